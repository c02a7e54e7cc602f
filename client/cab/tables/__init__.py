"""Users' tables, in three steps: get the cells, find the model's columns, understand each cell.

Nothing is guessed and nothing is imported by halves: a cell that is not understood refuses the whole table,
by its file, row, column and value.
"""

from collections.abc import Iterator, Mapping

import pyarrow as pa

from cab.tables.appending import append
from cab.tables.codes import CodeBook
from cab.tables.headings import may_be_a_note, named
from cab.tables.ignored import ignored_column_doubts
from cab.tables.reading import Reading, fill_value, interpret
from cab.tables.returns.changes import check_keys, record_doubts, spec_change_doubts, without_derived
from cab.tables.sheet import Sheet
from cab.tables.sources import TableSource, open_sheet
from cab.tables.units import stored_units, with_units
from cab_shared.arrow_arrays import from_texts
from cab_shared.notes import holds
from cab_shared.notice import Notice
from cab_shared.spec import Spec

__all__ = [
    "Reading",
    "TableSource",
    "append",
    "check_codes",
    "ignored_column_doubts",
    "read_test",
    "read_tests",
    "record_doubts",
    "reread",
    "spec_change_doubts",
]


def read_tests(data: TableSource, spec: Spec) -> Reading:
    return interpret(open_sheet(data, spec), spec)


def read_test(test: Mapping[str, object], spec: Spec) -> pa.Table:
    """One test, given by name and value."""
    cells = [from_texts([None if value is None else str(value) or None]) for value in test.values()]
    table = pa.Table.from_arrays(cells, names=list(test))
    return interpret(Sheet(table, "the test to record", row_numbers=(), written_for_caboum=True), spec).table


def reread(table: pa.Table, old: Spec, new: Spec, source: str) -> pa.Table:
    """Stored tests under a new spec, which may read a column that the old one only kept."""
    table = without_derived(table, old, new, source)
    settled = {column.name for column in old.table_columns() if holds(table, column.name)}
    kept = [name for name in table.column_names if name not in settled]
    # What the old spec could have read and did not, the new one reads only if it says so.
    late = [column.name for column in old.table_columns() if may_be_a_note(column, old)]
    notes = frozenset(heading for name in late for heading in named(name, kept))
    reading = interpret(Sheet(table, source, written_for_caboum=True, notes=notes), new, settled)
    return with_units(reading.table, stored_units(table) | stored_units(reading.table))


def unapplied_mappings(table: pa.Table, old: Spec, new: Spec) -> Iterator[Notice]:
    """Where a new spec maps one of the model's columns, already recorded, to a column that was only kept."""
    settled = {column.name for column in old.table_columns() if holds(table, column.name)}
    kept = [name for name in table.column_names if name not in settled]
    for name, wanted in new.columns.items():
        if name in settled and old.columns.get(name) != wanted and named(wanted, kept):
            yield Notice(
                "unused_column",
                f"[columns] gives {wanted!r:.80} for '{name}', but the tests already recorded keep their own "
                f"'{name}'. To read them anew, make a new campaign from your table.",
            )


def check_codes(spec: Spec, source: str) -> None:
    """Refuse faulty `[codes]` and `[table]` with their spec, not on the day of the first test."""
    check_keys(spec, source)
    for column in spec.table_columns():
        CodeBook.of(column, spec, source)
        if column.name in spec.table.fill:
            fill_value(column, spec, source)
