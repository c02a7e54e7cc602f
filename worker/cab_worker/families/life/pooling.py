"""Grouping of a large table: rows that are nearly equal are merged at their mean.

The checks then cost little, and do not depend on the order of the rows or on the use of counts.
"""

from collections.abc import Sequence

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.families.life.censoring import CUTOFF, NONE, truncated
from cab_worker.stats.observations import Tests, length, take_rows

MANY_ROWS = 20_000  # a smaller table is left as it is
_TIME_CELLS = 4096


def pooled_tests(tests: Tests, level: Ints, most: int = MANY_ROWS) -> tuple[Tests, Ints]:
    """Merge a large table's rows. With each row's level. The rows of a level must share their conditions."""
    if length(tests) <= most:
        return tests, level
    times = [name for name in ("time", "time_upper", "entry") if (tests[name] > 0).any()]
    times += [CUTOFF] if truncated(tests).any() else []
    kinds = [level, tests["status"].astype(np.intp), tests["mode"].astype(np.intp) - NONE]
    group = groups([*kinds, *(_time_cells(tests[name], min(most, _TIME_CELLS)) for name in times)])
    rows = np.empty(group.max() + 1, dtype=np.intp)
    rows[group] = np.arange(len(group))
    means = {name: group_means(tests[name], group, tests["count"]) for name in times}
    return {**take_rows(tests, rows), **means, "count": group_sums(tests["count"], group)}, level[rows]


def groups(codes: Sequence[Ints]) -> Ints:
    """A number, from 0, for each distinct row of these columns of whole numbers."""
    none: Ints = np.zeros(len(codes[0]), dtype=np.intp)
    group = none
    for column in (column for column in codes if column.any()):
        group = column if group is none else group * (column.max() + 1) + column
        if group.max() < 8 * len(group):  # counting is far faster than sorting
            group = (np.cumsum(np.bincount(group) > 0) - 1)[group]
        else:
            group = np.unique(group, return_inverse=True)[1]
    return group


def group_sums(values: Floats, group: Ints, size: int = 0) -> Floats:
    return np.asarray(np.bincount(group, values, size), dtype=float)


def group_means(values: Floats, group: Ints, units: Floats) -> Floats:
    return group_sums(values * units, group) / group_sums(units, group)


def _time_cells(times: Floats, count: int) -> Ints:
    """Even in ln time; 0 for a time that is 0 or absent."""
    given = (times > 0) & (times < np.inf)
    logs = np.log(times[given])
    cells = np.zeros(len(times), dtype=np.intp)
    cells[given] = 1.5 + (logs - logs.min()) * (count / (np.ptp(logs) or 1))
    return cells
