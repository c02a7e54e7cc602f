"""A user's table as it came, whatever its format."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cab.tables.spelling import trimmed
from cab_shared.arrow_arrays import from_floats, from_texts
from cab_shared.columns import Rows, Rule
from cab_shared.notes import is_note
from cab_shared.notice import Notice
from cab_shared.rows import Origin, enforce, require_distinct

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
    # The headings that those were worked out from.
    consumed: tuple[str, ...] = ()
    # Columns known by their cells or by their place in a layout: name -> heading.
    claimed: Mapping[str, str] = field(default_factory=dict)
    # Headings that only look like those of the model's late columns.
    notes: frozenset[str] = frozenset()
    # Which rows are no-tests, if any is: their cells may hold anything.
    no_tests: NDArray[np.bool_] | None = None
    # The encoding, where neither the file nor the spec gave it.
    guessed_encoding: str | None = None
    # The unit of ages that were worked out from dates or periods.
    age_unit: str | None = None

    @property
    def headings(self) -> list[str]:
        return list(self.table.column_names)

    @property
    def origin(self) -> Origin:
        return Origin(self.name, self.row_numbers)

    @property
    def tested(self) -> NDArray[np.bool_]:
        return np.ones(len(self.table), dtype=bool) if self.no_tests is None else ~self.no_tests

    @property
    def tests(self) -> pa.Table:
        """The table without its no-tests."""
        return self.table if self.no_tests is None else self.taking(np.flatnonzero(self.tested)).table

    def enforce(self, rules: Iterable[Rule], rows: Rows) -> None:
        """Refuse the first test that breaks a rule. No-tests obey none."""
        enforce((replace(rule, broken=rule.broken & self.tested) for rule in rules), rows, self.origin)

    def noting(self, facts: Iterable[str] = (), doubts: Iterable[Notice] = ()) -> Self:
        return replace(self, facts=(*self.facts, *facts), doubts=(*self.doubts, *doubts))

    def with_note(self, heading: str, reason: Exception) -> Self:
        fault = str(reason).removeprefix(self.name).lstrip(",: ").partition("\n")[0].partition(";")[0]
        return replace(self, notes=self.notes | {heading}).noting([f"{heading!r} is only a note ({fault})"])

    def with_cells(self, heading: str, cells: pa.Array | pa.ChunkedArray) -> Self:
        """With other cells under that heading, or with one more column."""
        if heading in self.headings:
            return replace(self, table=self.table.set_column(self.headings.index(heading), heading, cells))
        return replace(self, table=self.table.append_column(heading, cells))

    def without(self, headings: Collection[str]) -> Self:
        return replace(self, table=self.table.drop_columns([h for h in self.headings if h in headings]))

    def making_way(self, names: Collection[str]) -> Self:
        """With the columns that bear these names set aside under others."""
        headings = [ignored_name(h, self.headings) if h in names else h for h in self.headings]
        return replace(self, table=self.table.rename_columns(headings))

    def rewritten(
        self, columns: Mapping[str, NDArray[Any]], blamed: Mapping[str, str], mapped: Iterable[str]
    ) -> Self:
        """With the model's `columns` in place of the `blamed` ones, of which the `mapped` stay."""
        consumed = tuple(dict.fromkeys(blamed.values()))
        sheet = replace(self, table=self.table.drop_columns(list(set(consumed) - set(mapped))))
        require_distinct([*sheet.headings, *columns], self.name)
        for name, values in columns.items():
            is_text = values.dtype.kind in "OU"
            cells = from_texts(values.tolist()) if is_text else from_floats(values, pa.float64())
            sheet = sheet.with_cells(name, cells)
        return replace(sheet, derived={**self.derived, **blamed}, consumed=(*self.consumed, *consumed))

    def tidied(self) -> Self:
        """With a distinct heading on every column, and without the blank columns that spreadsheets add."""
        columns, headings = [], []
        for number, (heading, cells) in enumerate(zip(self.headings, self.table.columns, strict=True), 1):
            if trimmed(heading) or cells.null_count < len(cells):
                columns.append(cells)
                headings.append(trimmed(heading) or f"column {number}")
        require_distinct(headings, self.name)
        notes = self.notes | {trimmed(each.name) for each in self.table.schema if is_note(each)}
        return replace(self, table=pa.Table.from_arrays(columns, names=headings), notes=notes)

    def taking(self, rows: NDArray[np.intp]) -> Self:
        """These rows, which keep their numbers."""
        numbers = np.asarray(self.row_numbers)[rows] if self.row_numbers else rows + 1
        table = self.table.take(from_floats(rows.astype(np.float64), pa.int64()))
        no_tests = None if self.no_tests is None else self.no_tests[rows]
        return replace(self, table=table, row_numbers=numbers.tolist(), no_tests=no_tests)


def ignored_name(name: str, taken: Collection[str]) -> str:
    """A free name for an ignored column whose own has gone to one of the model's."""
    name += " (ignored)"
    return ignored_name(name, taken) if name in taken else name


def spec_line(table: str, /, **settings: object) -> str:
    """A remedy, as lines to paste in the spec."""
    lines = (
        f"{key if key.isascii() and key.replace('_', '').isalnum() else json.dumps(key, ensure_ascii=False)}"
        f" = {json.dumps(value, ensure_ascii=False)}"
        for key, value in settings.items()
    )
    return "".join(f"\n    {line}" for line in (f"[{table}]", *lines)) + "\n"
