"""How a model declares its table: the columns, and the rules that its rows obey."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

# One array a declared column: float64 for numbers (NaN where empty), object for words and text.
Rows = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Column:
    """A column that a model reads.

    `number` is a finite real, `whole` an integer, `flag` 0 or 1, `word` one of `words`, `text` any.
    """

    name: str
    kind: Literal["number", "whole", "flag", "word", "text"]
    # A column that is not required may be absent; it, and its empty cells, then read as `default`.
    required: bool = True
    default: float | str | None = None
    words: tuple[str, ...] = ()
    # Format version 1 gave this name no meaning, so users' own text may stand under it: see `notes`.
    late: bool = False


@dataclass(frozen=True)
class Rule:
    """A requirement on a column, and the rows that break it."""

    column: str
    broken: NDArray[np.bool_]
    # Follows the row and its value in the message: what is wrong, then the remedy.
    complaint: str


COUNT = Column("count", "whole", required=False, default=1)
MAX_COUNT = 10**9
# 0 marks a no-test: a row that stays in the record, and out of every calculation.
VALID = Column("valid", "flag", required=False, default=1, late=True)


def count_rule(rows: Rows) -> Rule:
    counts = rows["count"]
    complaint = f"a count is a number of units, from 0 to {MAX_COUNT:,}"
    return Rule("count", (counts < 0) | (counts > MAX_COUNT), complaint)


def one_of(column: str, rows: Rows, words: tuple[str, ...], source: str) -> Rule:
    """The rule that a cell is empty, or one of the `words` that the spec lists under `source`."""
    known = np.logical_or.reduce([rows[column] == word for word in (None, *words)])
    return Rule(column, ~known, f"it is not in {source} ({', '.join(words)}); correct it, or add it there")
