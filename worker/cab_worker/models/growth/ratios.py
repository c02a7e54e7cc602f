"""Statistics of where the failures fall in their systems' lives, for data sets (m, n).

Given their number, the failures of a Poisson process are spread evenly over its cumulative intensity. A final
failure that ends its system is at the end by design, and is left out.
"""

from collections.abc import Sequence

import numpy as np

from cab_worker.arrays import Floats, Mask
from cab_worker.models.growth.histories import at_system_end, failed, last_rows, only, recurrence
from cab_worker.models.growth.risks import Risk
from cab_worker.models.observations import Tests


def time_ratios(tests: Tests) -> Floats:
    """Each failure's age over its system's last; 0 is padding."""
    return _ratios(tests, tests["time"], failed(tests))


@np.errstate(all="ignore")
def unbiased_shape(ratios: Floats) -> Floats:
    """The power (m,) that makes the ratios uniform. For those of time, it is Crow's unbiased β."""
    count, total = (ratios > 0).sum(-1), -np.log(np.where(ratios > 0, ratios, 1)).sum(-1)
    return np.where((count > 1) & (total > 0), (count - 1) / total, np.nan)


@np.errstate(all="ignore")
def cramer_von_mises(risks: Sequence[Risk], tests: Tests, points: Floats) -> Floats:
    """Crow's statistic (m,), on ratios of fitted cumulative intensity. Under a power law it is Crow's own."""
    cumulative = (_cumulative(risk, tests, points) for risk in risks)
    ratios = np.hstack(
        [_ratios(tests, each, r.failures(tests)) for r, each in zip(risks, cumulative, strict=True)]
    )
    count = (ratios > 0).sum(-1, keepdims=True)
    falling = np.sort(ratios, axis=-1)[:, ::-1]
    even = 1 - (np.arange(ratios.shape[-1]) + 0.5) / count
    shape = unbiased_shape(ratios)
    gaps = np.where(falling > 0, falling ** shape[:, None] - even, 0)
    statistic = 1 / (12 * count[:, 0]) + np.square(gaps).sum(-1)
    return np.where(np.isnan(shape), np.nan, statistic)


def _cumulative(risk: Risk, tests: Tests, points: Floats) -> Floats:
    """Each system's fitted cumulative intensity, up to a factor."""
    if risk.roles == ("beta", "eta"):
        clock = tests[risk.clock]
        return np.asarray((clock / clock.max(-1, keepdims=True)) ** risk.values(points[:, None]).beta)
    return recurrence(1 - tests["first"], risk.hazards(tests, points))


@np.errstate(all="ignore")
def _ratios(tests: Tests, clock: Floats, failures: Mask) -> Floats:
    kept = failures & ~last_rows(tests) & (clock > 0)
    return only(kept, {"ratio": clock / at_system_end(tests, clock)})["ratio"]
