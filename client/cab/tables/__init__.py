"""Users' tables, in three steps: get the cells, find the model's columns, understand each cell.

Nothing is guessed and nothing is imported by halves: a cell that is not understood refuses the whole table,
by its file, row, column and value.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pyarrow as pa

from cab.tables.cells import as_text, kept, understand
from cab.tables.codes import CodeBook
from cab.tables.headings import find_columns
from cab.tables.sheet import Sheet
from cab.tables.sources import TableSource, open_sheet
from cab_shared.arrow_arrays import from_floats, from_texts
from cab_shared.columns import Column
from cab_shared.errors import InputError
from cab_shared.rows import STORED_TYPES, Origin, checked_rows
from cab_shared.spec import Spec

__all__ = ["TableSource", "append", "check_codes", "read_test", "read_tests", "reread"]


def read_tests(data: TableSource, spec: Spec) -> pa.Table:
    """A user's table, checked, under the model's column names and values."""
    return _interpret(open_sheet(data), spec)


def read_test(test: Mapping[str, object], spec: Spec) -> pa.Table:
    """One test, given by name and value."""
    cells = [from_texts([None if value is None else str(value) or None]) for value in test.values()]
    table = pa.Table.from_arrays(cells, names=list(test))
    return _interpret(Sheet(table, "the test to record", row_numbers=(), written_for_caboum=True), spec)


def reread(table: pa.Table, old: Spec, new: Spec, source: str) -> pa.Table:
    """Stored tests under a new spec, which may read a column that the old one only kept."""
    settled = {column.name for column in old.table_columns()} & set(table.column_names)
    return _interpret(Sheet(table, source, written_for_caboum=True), new, settled)


def check_codes(spec: Spec, source: str) -> None:
    """Refuse a faulty `[codes]` table with its spec, rather than on the day of the first test."""
    for column in spec.table_columns():
        CodeBook.of(column, spec, source)


def append(table: pa.Table, added: pa.Table, spec: Spec) -> pa.Table:
    """One table after the other. A column that one of them lacks is empty there, or at its default."""
    present = [*table.column_names, *added.column_names]
    declared = {column.name: column for column in spec.with_headings(present).table_columns()}
    names = dict.fromkeys([name for name in declared if name in present] + present)
    return _table({name: _joined(name, (table, added), declared.get(name)) for name in names})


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
    if isinstance(column.default, str):
        return from_texts([column.default] * length)
    return from_floats(np.full(length, float(column.default)), arrow_type)


def _interpret(sheet: Sheet, spec: Spec, settled: Collection[str] = ()) -> pa.Table:
    """`settled` columns already hold the model's values under the model's names."""
    sheet = sheet.tidied()
    spec = spec.with_headings(sheet.table.column_names)
    headings = find_columns(sheet, spec, settled)
    origin = Origin(sheet.name, sheet.row_numbers, headings)
    declared = [column for column in spec.table_columns() if column.name in headings]
    columns = {
        column.name: understand(
            sheet.table[headings[column.name]],
            CodeBook(column)
            if column.name in settled
            else _code_book(column, headings[column.name], sheet, spec),
            origin,
        )
        for column in declared
    }
    rows = checked_rows(spec, _table(columns), origin)
    for column in declared:
        if STORED_TYPES[column.kind] != pa.string():
            columns[column.name] = from_floats(rows[column.name], STORED_TYPES[column.kind])
    taken = {column.name for column in spec.table_columns()}
    for heading in sheet.table.column_names:
        if heading not in headings.values():
            name = heading
            while name in taken or (name != heading and name in sheet.table.column_names):
                name += " (ignored)"  # `[columns]` gave its name to another column.
            columns[name] = kept(sheet.table[heading])
    return _table(columns)


def _code_book(column: Column, heading: str, sheet: Sheet, spec: Spec) -> CodeBook:
    """Where codes give Caboum's own values another meaning, the heading tells which are in use."""
    book = CodeBook.of(column, spec, "spec")
    theirs = spec.columns.get(column.name, column.name)
    under_our_name = heading.casefold() == column.name.casefold()
    renamed = theirs.casefold() != column.name.casefold()
    if not (book.clashes and under_our_name):
        return book
    if sheet.written_for_caboum:
        return CodeBook(column)
    if renamed:
        raise InputError(
            f"{sheet.name}: [codes.{column.name}] changes the meaning of values under '{theirs}', but this "
            f"table has '{heading}' instead; head it '{theirs}' if it holds those codes, or use a spec "
            "without them"
        )
    return book


def _table(columns: Mapping[str, pa.Array | pa.ChunkedArray]) -> pa.Table:
    return pa.Table.from_arrays(list(columns.values()), names=list(columns))
