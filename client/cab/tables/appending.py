"""One stored table after another."""

from collections.abc import Sequence

import pyarrow as pa

from cab.tables.cells import as_text
from cab.tables.reading import note_name, repeated, table_of
from cab.tables.units import joint_units, with_units
from cab_shared.arrow_arrays import to_floats
from cab_shared.columns import VALID, Column
from cab_shared.notes import as_notes, holds, is_note
from cab_shared.rows import STORED_TYPES
from cab_shared.spec import Spec


def append(table: pa.Table, added: pa.Table, spec: Spec) -> pa.Table:
    """One table after the other. A column that one of them lacks is empty there, or at its default.

    A note stays a note, and a column that the model reads stays so. Only a no-test overrules that.
    """
    columns = spec.with_headings([*table.column_names, *added.column_names]).table_columns()
    if VALID.name in _notes(table) and holds(added, VALID.name) and (to_floats(added[VALID.name]) == 0).any():
        table = _set_aside(table, VALID.name)
    for column in columns:
        if column.name in _notes(added) and holds(table, column.name):
            added = _set_aside(added, column.name)
    present, notes = [*table.column_names, *added.column_names], _notes(table) | _notes(added)
    declared = {column.name: column for column in columns if column.name not in notes}
    names = dict.fromkeys([name for name in declared if name in present] + present)
    joined = table_of({name: _joined(name, (table, added), declared.get(name)) for name in names})
    return as_notes(with_units(joined, joint_units(table, added)), notes)


def _notes(table: pa.Table) -> set[str]:
    return {field.name for field in table.schema if is_note(field)}


def _set_aside(table: pa.Table, name: str) -> pa.Table:
    """With that note under another name."""
    field = table.schema.field(name).with_name(note_name(name, table.column_names))
    return table.set_column(table.column_names.index(name), field, table[name])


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
