"""A user's table as it came, whatever its format."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cab.tables.spelling import trimmed
from cab_shared.arrow_arrays import from_floats
from cab_shared.notice import Notice
from cab_shared.rows import Origin, require_distinct

# A workbook's column of both numbers and texts: each cell has one or the other.
MIXED = pa.struct([("number", pa.float64()), ("text", pa.string())])


@dataclass(frozen=True)
class Sheet:
    table: pa.Table
    name: str
    # As in `Origin`.
    row_numbers: Sequence[int] | None = None
    # A typed test, or a campaign's rows: under Caboum's own names, these hold Caboum's own values.
    written_for_caboum: bool = False
    # What was found out about the file, for its user to check.
    facts: tuple[str, ...] = ()
    doubts: tuple[Notice, ...] = ()
    separator: str | None = None
    # A workbook's failed formulas and merged cells are read as empty.
    blanks_are_doubtful: bool = False
    # Columns that were worked out from others, and hold the model's values: name -> the heading to blame.
    derived: Mapping[str, str] = field(default_factory=dict)

    @property
    def headings(self) -> list[str]:
        return list(self.table.column_names)

    @property
    def origin(self) -> Origin:
        return Origin(self.name, self.row_numbers)

    def tidied(self) -> Self:
        """With a distinct heading on every column, and without the blank columns that spreadsheets add."""
        columns, headings = [], []
        for number, (heading, cells) in enumerate(zip(self.headings, self.table.columns, strict=True), 1):
            if trimmed(heading) or cells.null_count < len(cells):
                columns.append(cells)
                headings.append(trimmed(heading) or f"column {number}")
        require_distinct(headings, self.name)
        return replace(self, table=pa.Table.from_arrays(columns, names=headings))

    def taking(self, rows: NDArray[np.intp]) -> Self:
        """These rows, which keep their numbers."""
        numbers = np.asarray(self.row_numbers)[rows] if self.row_numbers else rows + 1
        table = self.table.take(from_floats(rows.astype(np.float64), pa.int64()))
        return replace(self, table=table, row_numbers=numbers.tolist())


def spec_line(table: str, /, **settings: object) -> str:
    """A remedy, as lines to paste in the spec."""
    lines = (
        f"{key if key.isascii() and key.replace('_', '').isalnum() else json.dumps(key, ensure_ascii=False)}"
        f" = {json.dumps(value, ensure_ascii=False)}"
        for key, value in settings.items()
    )
    return "".join(f"\n    {line}" for line in (f"[{table}]", *lines)) + "\n"
