"""Arrow arrays to and from NumPy, through their buffers.

pyarrow's own converters import pandas wherever it is installed, which takes longer than a whole plan.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


def to_floats(column: pa.ChunkedArray) -> NDArray[np.float64]:
    """A numeric or boolean column, with NaN where it is null."""
    if column.type not in (pa.float64(), pa.int64()):
        column = column.cast(pa.float64(), safe=False)
    dtype = np.int64 if column.type == pa.int64() else np.float64
    floats = np.empty(len(column))
    start = 0
    for chunk in filter(len, column.chunks):
        validity, values = chunk.buffers()
        part = floats[start : start + len(chunk)]
        part[:] = np.frombuffer(values, dtype, len(chunk), 8 * chunk.offset)
        if chunk.null_count:
            valid = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")
            part[valid[chunk.offset : chunk.offset + len(chunk)] == 0] = np.nan
        start += len(chunk)
    return floats


def to_texts(column: pa.ChunkedArray, empty: str | None = None) -> NDArray[np.object_]:
    """A column of text as Python strings, with `empty` where it is null."""
    texts, indices = distinct(column)
    return np.array([empty if text is None else text for text in texts], dtype=object)[indices]


def distinct(column: pa.ChunkedArray) -> tuple[list[Any], NDArray[np.intp]]:
    """The distinct values of a column, None included, and the place of each row's value among them."""
    encoded = column.dictionary_encode(null_encoding="encode").chunks  # They share one dictionary.
    parts = [each.indices for each in encoded if len(each)]
    if not parts:
        return [], np.empty(0, np.intp)
    places = [np.frombuffer(part.buffers()[1], np.int32, len(part), 4 * part.offset) for part in parts]
    return encoded[-1].dictionary.to_pylist(), np.concatenate(places, dtype=np.intp)


def from_floats(floats: NDArray[np.float64], arrow_type: pa.DataType) -> pa.Array:
    """An array of float64 or int64, null where `floats` is NaN."""
    empty = np.isnan(floats)
    values = np.where(empty, 0, floats).astype(np.int64 if arrow_type == pa.int64() else np.float64)
    return pa.Array.from_buffers(arrow_type, len(floats), [_validity(empty), pa.py_buffer(values)])


def from_texts(texts: Sequence[str | None]) -> pa.Array:
    encoded = [(text or "").encode(errors="replace") for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    empty = np.array([text is None for text in texts], dtype=bool)
    buffers = [_validity(empty), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def is_numeric(arrow_type: pa.DataType) -> bool:
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean)
    return any(is_kind(arrow_type) for is_kind in kinds)


def _validity(empty: NDArray[np.bool_]) -> pa.Buffer | None:
    return pa.py_buffer(np.packbits(~empty, bitorder="little")) if empty.any() else None
