"""Crow's unbiased β and Cramér-von Mises statistic (MIL-HDBK-189), for data sets (m, n).

Given their number, the failures of a Poisson process are spread evenly over its cumulative intensity. A final
failure that ends its system is at the end by design, and is left out.
"""

from collections.abc import Sequence

import numpy as np

from cab_worker.arrays import Floats, Mask
from cab_worker.families.growth.histories import (
    at_system_end,
    failed,
    has_gaps,
    last_rows,
    only,
    recurrence,
    watched_time,
)
from cab_worker.families.growth.risks import Risk
from cab_worker.stats.observations import Tests


def time_ratios(tests: Tests) -> Tests:
    """Each failure's `ratio` of its system's watched time to the whole, with its `count`; 0 is padding."""
    return _ratios(tests, watched_time(tests), failed(tests))


@np.errstate(all="ignore")
def unbiased_shape(ratios: Tests) -> Floats:
    """The power (m,) that makes the ratios uniform. For those of time, it is Crow's unbiased β."""
    counts = ratios["count"]
    count, total = counts.sum(-1), -np.vecdot(counts, np.log(np.where(counts > 0, ratios["ratio"], 1)))
    return np.where((count > 1) & (total > 0), (count - 1) / total, np.nan)


@np.errstate(all="ignore")
def cramer_von_mises(risks: Sequence[Risk], tests: Tests, points: Floats) -> Floats:
    """Crow's statistic (m,), on ratios of fitted cumulative intensity. Under a power law it is Crow's own."""
    parts = [_ratios(tests, _cumulative(risk, tests, points), risk.failures(tests)) for risk in risks]
    ratios = {name: np.hstack([part[name] for part in parts]) for name in parts[0]}
    shape, order = unbiased_shape(ratios), np.argsort(-ratios["ratio"], axis=-1)
    falling, counts = (np.take_along_axis(ratios[name], order, axis=-1) for name in ("ratio", "count"))
    total = counts.sum(-1)
    even = 1 - (counts.cumsum(-1) - counts / 2) / total[:, None]
    # The second term is 1/(12 n), plus the spread of tied failures' ranks about their middle.
    statistic = np.vecdot(counts, np.square(falling ** shape[:, None] - even))
    statistic += np.vecdot(counts, np.square(counts)) / (12 * total**2)
    return np.where(np.isnan(shape), np.nan, statistic)


def _cumulative(risk: Risk, tests: Tests, points: Floats) -> Floats:
    """Each system's fitted cumulative intensity, up to a factor."""
    if risk.roles == ("beta", "eta") and not has_gaps(tests):
        clock = tests[risk.clock]
        return np.asarray((clock / clock.max(-1, keepdims=True)) ** risk.values(points[:, None]).beta)
    return recurrence(1 - tests["first"], risk.hazards(tests, points))


@np.errstate(all="ignore")
def _ratios(tests: Tests, clock: Floats, failures: Mask) -> Tests:
    counts = tests["count"] - last_rows(tests)
    kept = failures & (counts > 0) & (clock > 0)
    return only(kept, {"ratio": clock / at_system_end(tests, clock), "count": counts})
