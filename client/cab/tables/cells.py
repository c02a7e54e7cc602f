"""Turning a column of a user's cells into the values that the model reads."""

from contextlib import suppress

import numpy as np
import pyarrow as pa

from cab.tables.codes import CodeBook
from cab_shared.arrow_arrays import distinct, from_floats, from_texts
from cab_shared.columns import Rule
from cab_shared.rows import STORED_TYPES, Origin


def understand(cells: pa.ChunkedArray, book: CodeBook, origin: Origin) -> pa.ChunkedArray | pa.Array:
    """Float64 or text, null where a cell is empty."""
    column = book.column
    if column.kind in ("number", "whole") and not book.codes:
        if pa.types.is_integer(cells.type) or cells.type == pa.float64():
            return cells
        with suppress(pa.ArrowInvalid):  # A clean column, at Arrow's speed.
            return as_text(cells).cast(pa.float64())

    texts, indices = distinct(as_text(cells))
    blank = np.array([text is None or not text.strip() for text in texts], dtype=bool)
    values = [None if empty else book.meaning(text) for text, empty in zip(texts, blank, strict=True)]
    broken = (np.array([value is None for value in values], dtype=bool) & ~blank)[indices]
    if broken.any():
        raise origin.refuse(Rule(column.name, broken, book.complaint()), texts[indices[broken.argmax()]])
    if STORED_TYPES[column.kind] != pa.string():
        return from_floats(np.array(values, dtype=np.float64)[indices], pa.float64())
    words = [column.default if value is None else value for value in values]
    words_array = from_texts([None if word is None else str(word) for word in words])
    return words_array.take(from_floats(indices.astype(np.float64), pa.int64()))


def kept(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column that the model ignores: its type is kept if every format can hold it, and is else text."""
    plain = (pa.types.is_integer, pa.types.is_boolean, pa.types.is_date, pa.types.is_timestamp)
    return cells if cells.type == pa.float64() or any(is_a(cells.type) for is_a in plain) else as_text(cells)


def as_text(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Numbers get the shortest digits that read back the same."""
    try:
        return cells.cast(pa.string())
    except pa.ArrowException:  # Lists, records, raw bytes.
        return pa.chunked_array(
            [from_texts([None if cell is None else str(cell) for cell in cells.to_pylist()])]
        )
