"""Tests as numbers: one array a column, of shape (n,) for a campaign or (sets, n) for many at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cab_shared.results.records import Row
from cab_worker.arrays import Floats

# Always holds "count", the number of units that each row stands for.
Tests = Mapping[str, Floats]


def length(tests: Tests) -> int:
    return int(tests["count"].shape[-1])


def take_rows(tests: Tests, rows: Any) -> Tests:
    return {name: column[..., rows] for name, column in tests.items()}


def counted(tests: Tests) -> Tests:
    """One campaign, less the rows that count no unit."""
    return tests if tests["count"].all() else take_rows(tests, tests["count"] > 0)


def take_sets(tests: Tests, sets: Any) -> Tests:
    return {name: column[sets] for name, column in tests.items()}


def as_sets(tests: Tests) -> Tests:
    return {name: np.atleast_2d(column) for name, column in tests.items()}


def joined(first: Tests, second: Tests) -> Tests:
    return {name: np.concatenate([first[name], second[name]], axis=-1) for name in first}


def one_row_a_unit(tests: Tests) -> Tests:
    """Write each count of a single campaign out as rows."""
    units = take_rows(tests, np.repeat(np.arange(length(tests)), tests["count"].astype(np.intp)))
    return {**units, "count": np.ones(length(units))}


def as_records(columns: Mapping[str, NDArray[Any]]) -> list[Row]:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]
