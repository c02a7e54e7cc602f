"""The systems' histories as arrays (..., n), one entry a stretch of running.

Each system's rows are together and in order. The columns are `first` (1 on a system's first row), `time` and
`cycles` at the end of the stretch, `version`, `cause` (the place of the failure's mode, or NO_FAILURE) and
`place` (the row's in the table). Data sets of unequal lengths are padded with systems that never ran, whose
`count` is 0.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cab_worker.arrays import Floats, Mask
from cab_worker.models.observations import Tests

NO_FAILURE = -1.0
PADDING = {"first": 1.0, "cause": NO_FAILURE, "version": 1.0}  # and 0 elsewhere


def failed(tests: Tests) -> Mask:
    return tests["cause"] > NO_FAILURE


def last_rows(tests: Tests) -> Mask:
    return np.roll(tests["first"] > 0, -1, axis=-1)


def before(values: Floats, first: NDArray[Any]) -> Floats:
    """Each row's predecessor's value, and 0 at the start of a system."""
    return np.where(first, 0, np.roll(values, 1, axis=-1))


def spans(tests: Tests, clock: str = "time") -> Floats:
    return tests[clock] - before(tests[clock], tests["first"])


def in_table_order(tests: Tests, values: Floats) -> Floats:
    return np.take_along_axis(values, np.argsort(tests["place"], axis=-1, kind="stable"), axis=-1)


def pooled(tests: Tests) -> Tests:
    """As one system whose age is the running time of them all, and whose failures have one cause."""
    if not (tests["first"] * tests["count"])[..., 1:].any():
        return {**tests, "cause": np.minimum(tests["cause"], 0)}
    place = np.broadcast_to(np.arange(tests["count"].shape[-1], dtype=float), tests["count"].shape)
    return {
        **tests,
        "first": (place == 0) * 1.0,
        "time": np.cumsum(in_table_order(tests, spans(tests)), axis=-1),
        "cause": np.minimum(in_table_order(tests, tests["cause"]), 0),
        "version": in_table_order(tests, tests["version"]),
        "place": place,
    }


def at_system_end(tests: Tests, values: Floats) -> Floats:
    """For each row, the value on its system's last."""
    size = values.shape[-1]
    ends = np.where(last_rows(tests), np.arange(size), size)
    return np.take_along_axis(values, np.minimum.accumulate(ends[..., ::-1], axis=-1)[..., ::-1], axis=-1)


def packed(sets: NDArray[Any], size: int, columns: Tests) -> Tests:
    """Rows that come set after set, each with its number among the `size` sets, as padded arrays."""
    lengths = np.bincount(sets, minlength=size)
    filled = np.arange(max(lengths.max(), 1)) < lengths[:, None]
    arrays = {name: np.full(filled.shape, PADDING.get(name, 0.0)) for name in columns}
    for name, array in arrays.items():
        array[filled] = columns[name]
    return arrays


def only(kept: Mask, columns: Tests) -> Tests:
    """The `kept` entries of arrays (sets, n)."""
    return packed(np.nonzero(kept)[0], len(kept), {name: each[kept] for name, each in columns.items()})


def merged(tests: Tests, kept: Mask) -> Tests:
    """With stretches joined to the next, except those `kept` and those that end a system or a version."""
    kept = kept | last_rows(tests) | (tests["version"] != np.roll(tests["version"], -1, axis=-1))
    joined = only(kept & (tests["count"] > 0), {**tests, "last": last_rows(tests) * 1.0})
    first = (np.roll(joined["last"], 1, axis=-1) > 0) | (joined["count"] == 0)
    first[..., 0] = True
    return {name: first * 1.0 if name == "first" else joined[name] for name in tests}


def recurrence(factors: Floats, terms: Floats) -> Floats:
    """y[i] = factors[i] y[i - 1] + terms[i] along the last axis, from y[-1] = 0.

    Pairs of steps make a recurrence half as long, so the work is linear and the depth logarithmic.
    """
    factors, terms = np.broadcast_arrays(factors, terms)
    size, values = terms.shape[-1], terms.copy()
    if size > 1:
        even, odd = np.s_[..., : size - 1 : 2], np.s_[..., 1::2]
        values[odd] = recurrence(factors[odd] * factors[even], factors[odd] * terms[even] + terms[odd])
        values[..., 2::2] += factors[..., 2::2] * values[..., 1 : size - 1 : 2]
    return values
