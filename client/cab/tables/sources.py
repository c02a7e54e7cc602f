"""Getting the cells out of a file, or out of an object in memory."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import pyarrow as pa

from cab.tables.sheet import Sheet
from cab.tables.size import read_within_size, require_size
from cab_shared import envelope
from cab_shared.arrow_arrays import from_texts
from cab_shared.campaign import Campaign
from cab_shared.durable import PathLike
from cab_shared.errors import InputError
from cab_shared.spec import Spec


class ArrowExportable(Protocol):
    """Arrow tables, and the DataFrames of pandas and Polars."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


TableSource = PathLike | Mapping[str, Any] | ArrowExportable

_PARQUET_MAGIC = b"PAR1"
_ARROW_STREAM_MAGIC = b"\xff\xff\xff\xff"
_WORKBOOK_MAGICS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_sheet(data: Any, spec: Spec) -> Sheet:
    if isinstance(data, str | os.PathLike):
        return _from_file(data, spec)
    if hasattr(data, "reset_index") and hasattr(data, "columns"):  # pandas, which may hold data in its index.
        named = all(name is not None and name not in data.columns for name in data.index.names)
        return _from_columns((data.reset_index() if named else data).items())
    if isinstance(data, Mapping):
        return _from_columns(data.items())
    if hasattr(data, "__arrow_c_stream__"):
        try:
            return Sheet(pa.table(data), "data")
        except (pa.ArrowException, TypeError) as error:
            raise InputError(
                f"data: it cannot be read as a table ({error}); pass a dict of columns"
            ) from None
    raise InputError(
        f"data: a {type(data).__name__} is not a table; "
        "pass a path, an Arrow table, a DataFrame or a dict of columns"
    )


def _from_file(path: PathLike, spec: Spec) -> Sheet:
    """The content tells the format: a file's name is often wrong."""
    content, name = read_within_size(path), str(path)
    if content.startswith((envelope.ARROW_MAGIC, _ARROW_STREAM_MAGIC)):
        table = envelope.read_arrow(content, name)
        if envelope.is_ours(table):
            return Sheet(Campaign.from_bytes(content, name).table, name, written_for_caboum=True)
        return Sheet(table, name)
    if content.startswith(_PARQUET_MAGIC):
        return Sheet(_read_parquet(content, name), name)
    if content.startswith(_WORKBOOK_MAGICS):
        from cab.tables.workbook import read_workbook

        return read_workbook(content, name, spec)
    from cab.tables.delimited import read_delimited

    return read_delimited(content, name, spec)


def _read_parquet(content: bytes, name: str) -> pa.Table:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        stated = file.metadata
        packed = sum(stated.row_group(group).total_byte_size for group in range(stated.num_row_groups))
        require_size(max(packed, 8 * stated.num_rows * stated.num_columns), f"{name}, unpacked,")
        table = file.read()
        table.validate(full=True)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError):
        raise envelope.damaged(name, "it is truncated or corrupt") from None
    return table


def _from_columns(columns: Iterable[tuple[Any, Any]]) -> Sheet:
    headings, arrays = [], []
    for heading, values in columns:
        if isinstance(values, str | bytes | Mapping | set) or not isinstance(values, Iterable):
            raise InputError(
                f"data: '{heading}' = {values!r:.80} is not a column; give a list, one value a test"
            )
        headings.append(str(heading))
        arrays.append(_as_array(values))
        if len(arrays[-1]) != len(arrays[0]):
            raise InputError(
                f"data: '{heading}' has {len(arrays[-1])} values but '{headings[0]}' has {len(arrays[0])}; "
                "give every column one value a test"
            )
    return Sheet(pa.Table.from_arrays(arrays, names=headings), "data")


def _as_array(values: Any) -> pa.Array:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if str(getattr(values, "dtype", "")).startswith("period"):  # Arrow keeps only their ordinals.
        values = [str(value) for value in values]
    if not hasattr(values, "__len__"):
        values = list(values)
    try:
        return pa.array(values)
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        # Mixed types: as text, so that the odd cell is found and named.
        if hasattr(values, "notna"):
            values = values.astype(object).where(values.notna(), None)
        return from_texts([None if value is None else str(value) for value in values])
