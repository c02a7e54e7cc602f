"""A column of cells as text."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cab.tables.sheet import MIXED, Sheet
from cab.tables.spelling import trimmed
from cab_shared.arrow_arrays import distinct, from_floats, from_texts
from cab_shared.columns import Rule
from cab_shared.rows import RowError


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


def distinct_texts(cells: pa.ChunkedArray) -> tuple[list[str], NDArray[np.intp]]:
    """The distinct cells, trimmed and with "" for an empty one, and the place of each row's among them."""
    texts, places = distinct(as_text(cells))
    return [trimmed(text or "") for text in texts], places


def refusal(sheet: Sheet, heading: str, broken: NDArray[np.bool_], complaint: str) -> RowError:
    """The error for the first of these cells, quoted as it is written."""
    cell = as_text(sheet.table[heading])[int(broken.argmax())].as_py()
    return sheet.origin.refuse(Rule(heading, broken, complaint), cell)


def forbid(sheet: Sheet, heading: str, broken: NDArray[np.bool_], complaint: str) -> None:
    """Refuse any of these cells that is a test's."""
    if (broken := broken & sheet.tested).any():
        raise refusal(sheet, heading, broken, complaint)


def spread(texts: Sequence[str | None], places: NDArray[np.intp]) -> pa.ChunkedArray:
    """The column that holds `texts[place]` in each row."""
    return pa.chunked_array([from_texts(texts).take(indices(places))])


def indices(places: NDArray[np.intp]) -> pa.Array:
    """For Arrow's `take`."""
    return from_floats(places.astype(np.float64), pa.int64())
