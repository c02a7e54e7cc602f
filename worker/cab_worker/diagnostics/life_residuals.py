"""Cox-Snell residuals (Cox and Snell 1968): each unit's fitted cumulative hazard.

If the model is right, they follow the exponential law of mean 1, whatever the law and the conditions.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.diagnostics.nonparametric import kaplan_meier, turnbull
from cab_worker.models.life.evidence import FAILED, INTERVAL, LEFT, RIGHT
from cab_worker.models.life.lifetime import Lifetime
from cab_worker.models.life.replicas import cumulative_hazards
from cab_worker.models.life.stresses import Stresses
from cab_worker.models.observations import Tests

MANY_ROWS = 20_000  # past this, neighbouring rows are pooled
_STEPS = 2.0 ** -np.array([15, 8, 6, 4])  # in ln residual: the finest that leaves few enough rows is taken
_WIDEST_LOG = 30  # so that three ends on the finest grid make one 64-bit number
_BITS = 21


class Residuals(NamedTuple):
    """Each lies in (lower, upper], or is exact where the two are equal, and is known to exceed its entry."""

    lower: Floats
    upper: Floats
    entry: Floats
    units: Floats

    @classmethod
    def of(cls, lifetime: Lifetime, stresses: Stresses, points: Floats, tests: Tests) -> Self:
        def at(times: Floats) -> Floats:
            return cumulative_hazards(lifetime, stresses, points, tests, times)

        status, reached = tests["status"], at(tests["time"])
        upper = np.where(status == RIGHT, np.inf, reached)
        if (status == INTERVAL).any():
            upper = np.where(status == INTERVAL, at(tests["time_upper"]), upper)
        entry = at(tests["entry"]) if tests["entry"].any() else np.zeros(reached.shape)
        return cls(np.where(status == LEFT, 0, reached), upper, entry, tests["count"])

    def pooled(self) -> Self:
        """With neighbouring rows merged at their mean, so that neither their order nor counts matter."""
        ends = [self.lower, self.upper, self.entry][: 2 + bool(self.entry.any())]
        with np.errstate(divide="ignore"):
            logs = [np.log(end).clip(-_WIDEST_LOG, _WIDEST_LOG) + _WIDEST_LOG for end in ends]
        for step in _STEPS:
            # The first rows alone rule out most grids that are too fine.
            first = _cells([each[: 2 * MANY_ROWS] for each in logs], step)
            if step == _STEPS[-1] or len(np.unique(first, return_counts=True)[0]) <= MANY_ROWS:
                distinct, group = np.unique(_cells(logs, step), return_inverse=True)
                if len(distinct) <= MANY_ROWS:
                    break
        lower, upper, entry = (group_means(end, group, self.units) for end in self[:3])
        return type(self)(lower, upper, entry, np.bincount(group, self.units))

    def nonparametric(self, inspected: bool) -> tuple[Floats, Floats, Floats]:
        """Where the estimate of their distribution steps, its value there, and the exponential law's."""
        steps, observed = (turnbull if inspected else kaplan_meier)(*self)
        # With late entries, both are conditional on surviving to the first of them.
        return steps, observed, -np.expm1(self.entry.min() - steps)


def inspected(tests: Tests) -> bool:
    """Whether some failure is known only to lie in a span of time."""
    return bool(((tests["status"] != FAILED) & (tests["status"] != RIGHT)).any())


def group_means(values: Floats, group: Ints, units: Floats) -> Floats:
    means: Floats = np.bincount(group, values * units) / np.bincount(group, units)
    return means


def _cells(logs: Sequence[Floats], step: float) -> Ints:
    cells = np.zeros(len(logs[0]), dtype=np.int64)
    for each in logs:
        cells = cells << _BITS | (each / step).astype(np.int64)
    return cells
