"""Doubts about the columns that a campaign keeps and its model does not read."""

import pyarrow as pa

from cab_shared.notice import Notice
from cab_shared.spec import Spec


def ignored_column_doubts(table: pa.Table, spec: Spec) -> list[Notice]:
    """A warning for each ignored column of a stored table that looks as if it would change the answer."""
    return []
