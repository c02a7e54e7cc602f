"""A column of cells as text."""

import pyarrow as pa

from cab.tables.sheet import MIXED
from cab_shared.arrow_arrays import from_texts


def kept(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column that the model ignores: its type is kept if every format can hold it, and is else text."""
    plain = (pa.types.is_integer, pa.types.is_boolean, pa.types.is_date, pa.types.is_timestamp)
    return cells if cells.type == pa.float64() or any(is_a(cells.type) for is_a in plain) else as_text(cells)


def as_text(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Numbers get the shortest digits that read back the same."""
    if cells.type == MIXED:
        numbers, texts = cells.flatten()
        return texts.fill_null(numbers.cast(pa.string()))
    try:
        return cells.cast(pa.string())
    except pa.ArrowException:  # Lists, records, raw bytes.
        return pa.chunked_array(
            [from_texts([None if cell is None else str(cell) for cell in cells.to_pylist()])]
        )
