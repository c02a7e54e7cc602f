"""A user's table as it came, whatever its format."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import pyarrow as pa

from cab_shared.rows import require_distinct


@dataclass(frozen=True)
class Sheet:
    table: pa.Table
    name: str
    # As in `Origin`.
    row_numbers: Sequence[int] | None = None
    # A typed test, or a campaign's rows: under Caboum's own names, these hold Caboum's own values.
    written_for_caboum: bool = False

    def tidied(self) -> Self:
        """With a distinct heading on every column, and without the blank columns that spreadsheets add."""
        columns, headings = [], []
        for number, (heading, cells) in enumerate(
            zip(self.table.column_names, self.table.columns, strict=True), 1
        ):
            if heading.strip() or cells.null_count < len(cells):
                columns.append(cells)
                headings.append(heading.strip() or f"column {number}")
        require_distinct(headings, self.name)
        return replace(self, table=pa.Table.from_arrays(columns, names=headings))
