"""Notes: users' own columns that bear the name of one of the model's, and that the model must not read.

The mark is in the metadata of the Arrow field, so it follows the column through slices and files.
"""

from collections.abc import Collection

import pyarrow as pa

_KEY = b"note"


def is_note(field: pa.Field) -> bool:
    return _KEY in (field.metadata or {})


def as_notes(table: pa.Table, names: Collection[str]) -> pa.Table:
    """The table with those of its columns marked as notes."""
    fields = [
        field.with_metadata({**(field.metadata or {}), _KEY: b"true"}) if field.name in names else field
        for field in table.schema
    ]
    return pa.Table.from_arrays(table.columns, schema=pa.schema(fields))


def holds(table: pa.Table, name: str) -> bool:
    """Whether the table has that column for the model to read."""
    return name in table.column_names and not is_note(table.schema.field(name))
