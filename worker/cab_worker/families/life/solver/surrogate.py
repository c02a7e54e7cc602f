"""A local surrogate of a large table's likelihood: exact around a threshold, quadratic for the other rows.

Continuation at a threshold takes hundreds of tiny steps, and only the few rows next to it make them hard.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import Derivatives
from cab_worker.numerics.newton import maximize

_LARGE = 5000  # rows
# The rows kept exact are within so many bandwidths of a threshold, plus a margin of ln age to move in.
_BANDWIDTHS, _MARGIN = 12, 0.01
_FAITHFUL = 0.01  # in log-likelihood


def maximize_smoothed(likelihood: LifeLikelihood, points: Floats, box: Box, iterations: int) -> Floats:
    """Maximize a smoothed likelihood. A surrogate's maximum stands only if the whole table confirms it."""
    if likelihood.rows < _LARGE or likelihood.sets > 1:
        return maximize(likelihood, points, box, iterations).points
    # Between two failures nothing curves, and Newton would send a jump far beyond the exact rows.
    max_step, ends = box.max_step.copy(), []
    max_step[likelihood.lifetime.jumps] = _MARGIN
    for point in points[:, None]:
        surrogate = LocalSurrogate.of(likelihood, point)
        ascent = maximize(surrogate, point, replace(box, max_step=max_step), iterations)
        if not abs(ascent.values[0] - likelihood.value(ascent.points)[0]) < _FAITHFUL:
            ascent = maximize(likelihood, point, box, iterations)
        ends.append(ascent.points)
    return np.concatenate(ends)


@dataclass(frozen=True)
class LocalSurrogate:
    near: LifeLikelihood
    centre: Floats  # (1, p)
    far: Derivatives  # of the other rows, at the centre

    @classmethod
    def of(cls, likelihood: LifeLikelihood, centre: Floats) -> Self:
        lifetime, groups = likelihood.lifetime, []
        for group in likelihood.groups:
            near = np.zeros(group.size, dtype=bool)
            for mode in range(lifetime.modes):
                for log_time in (group.log_time,) if group.plain else (group.log_time, group.log_upper):
                    ages = lifetime.log_age(centre, group.exposure, log_time, mode)
                    gaps = np.abs(ages - centre[:, lifetime.thresholds(mode)].T)
                    near |= (gaps < _BANDWIDTHS * likelihood.bandwidth + _MARGIN).any(axis=0)
            if near.any():
                groups.append(group.take(rows=np.flatnonzero(near)))
        exact = replace(likelihood, groups=tuple(groups))
        pairs = zip(likelihood.derivatives(centre), exact.derivatives(centre), strict=True)
        return cls(exact, centre, Derivatives(*(whole - part for whole, part in pairs)))

    def value(self, points: Floats) -> Floats:
        return self.near.value(points) + self._expanded(points).value

    def derivatives(self, points: Floats) -> Derivatives:
        pairs = zip(self.near.derivatives(points), self._expanded(points), strict=True)
        return Derivatives(*(near + far for near, far in pairs))

    def select(self, sets: Ints) -> Self:
        return self

    def _expanded(self, points: Floats) -> Derivatives:
        (value, gradient, hessian), step = self.far, points - self.centre
        turn = step @ hessian[0]
        return Derivatives(value + np.vecdot(step, gradient + turn / 2), gradient + turn, hessian)
