"""A column of text as numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cab_worker.arrays import Floats


def places_among(column: NDArray[Any], words: Sequence[str | None]) -> Floats:
    """Each row's place among `words`, or -1.

    Texts compare slowly. But a campaign has one object for each distinct text, and addresses compare fast.
    """
    places = {word: place for place, word in enumerate(words)}
    addresses = np.frombuffer(column.astype(object, copy=False).tobytes(), np.intp)
    codes, left = np.zeros(len(column), dtype=np.int16), np.ones(len(column), dtype=bool)
    for _ in range(len(words) + 1):
        if left.any():
            same = addresses == addresses[first := left.argmax()]
            codes += same * np.int16(places.get(column[first], -1))
            left ^= same
    codes[left] = [places.get(text, -1) for text in column[left].tolist()]
    return codes.astype(float)
