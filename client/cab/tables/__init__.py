"""Users' tables, in three steps: get the cells, find the model's columns, understand each cell.

Nothing is guessed and nothing is imported by halves: a cell that is not understood refuses the whole table,
by its file, row, column and value.
"""

from collections.abc import Mapping, Sequence

import pyarrow as pa

from cab.tables.cells import as_text
from cab.tables.codes import CodeBook
from cab.tables.ignored import ignored_column_doubts
from cab.tables.reading import Reading, fill_value, interpret, repeated, table_of
from cab.tables.sheet import Sheet
from cab.tables.sources import TableSource, open_sheet
from cab.tables.units import joint_units, stored_units, with_units
from cab_shared.arrow_arrays import from_texts
from cab_shared.columns import Column
from cab_shared.rows import STORED_TYPES
from cab_shared.spec import Spec

__all__ = [
    "Reading",
    "TableSource",
    "append",
    "check_codes",
    "ignored_column_doubts",
    "read_test",
    "read_tests",
    "reread",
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
    settled = {column.name for column in old.table_columns()} & set(table.column_names)
    reading = interpret(Sheet(table, source, written_for_caboum=True), new, settled)
    return with_units(reading.table, stored_units(table))


def check_codes(spec: Spec, source: str) -> None:
    """Refuse faulty `[codes]` and `[table.fill]` with their spec, not on the day of the first test."""
    for column in spec.table_columns():
        CodeBook.of(column, spec, source)
        if column.name in spec.table.fill:
            fill_value(column, spec, source)


def append(table: pa.Table, added: pa.Table, spec: Spec) -> pa.Table:
    """One table after the other. A column that one of them lacks is empty there, or at its default."""
    present = [*table.column_names, *added.column_names]
    declared = {column.name: column for column in spec.with_headings(present).table_columns()}
    names = dict.fromkeys([name for name in declared if name in present] + present)
    joined = table_of({name: _joined(name, (table, added), declared.get(name)) for name in names})
    return with_units(joined, joint_units(table, added))


def _joined(name: str, tables: Sequence[pa.Table], column: Column | None) -> pa.ChunkedArray:
    types = {table[name].type for table in tables if name in table.column_names}
    arrow_type = STORED_TYPES[column.kind] if column else types.pop() if len(types) == 1 else pa.string()
    chunks: list[pa.Array] = []
    for table in tables:
        if name not in table.column_names:
            chunks.append(_absent(column, arrow_type, table.num_rows))
        else:
            cells = as_text(table[name]) if arrow_type == pa.string() else table[name].cast(arrow_type)
            chunks += cells.chunks
    return pa.chunked_array(chunks, arrow_type)


def _absent(column: Column | None, arrow_type: pa.DataType, length: int) -> pa.Array:
    if column is None or column.default is None:
        return pa.nulls(length, arrow_type)
    return repeated(column.default, arrow_type, length)
