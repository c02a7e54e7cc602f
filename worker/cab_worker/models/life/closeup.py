"""A large table's likelihood near one point: exact for the rows around a threshold, quadratic for the rest.

Sharpening a threshold takes hundreds of tiny steps, and only the few rows next to it make them hard.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.models.life.surface import Surface
from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import Derivatives
from cab_worker.numerics.newton import maximize

_LARGE = 5000  # rows
# The rows kept exact are within so many blurs of a threshold, plus a margin of ln age for it to move in.
_BLURS, _MARGIN = 12, 0.01
_FAITHFUL = 0.01  # in log-likelihood


def sharpen(surface: Surface, points: Floats, box: Box, iterations: int) -> Floats:
    """Climb a blurred surface. A climb on a close-up stands only if the whole table confirms its value."""
    if surface.rows < _LARGE or surface.sets > 1:
        return maximize(surface, points, box, iterations).points
    # Between two failures nothing curves, and Newton would send a jump far beyond the exact rows.
    stride, ends = box.stride.copy(), []
    stride[surface.lifetime.jumps] = _MARGIN
    for point in points[:, None]:
        ascent = maximize(Closeup.of(surface, point), point, replace(box, stride=stride), iterations)
        if not abs(ascent.values[0] - surface.value(ascent.points)[0]) < _FAITHFUL:
            ascent = maximize(surface, point, box, iterations)
        ends.append(ascent.points)
    return np.concatenate(ends)


@dataclass(frozen=True)
class Closeup:
    near: Surface
    centre: Floats  # (1, p)
    far: Derivatives  # of the other rows, at the centre

    @classmethod
    def of(cls, surface: Surface, centre: Floats) -> Self:
        lifetime, groups = surface.lifetime, []
        for group in surface.groups:
            near = np.zeros(group.size, dtype=bool)
            for mode in range(lifetime.modes):
                places = [term.threshold for term in lifetime.law.terms if term.threshold is not None]
                for log_time in (group.log_time,) if group.plain else (group.log_time, group.log_upper):
                    ages = lifetime.log_age(centre, group.exposure, log_time, mode)
                    gaps = np.abs(ages - centre[:, lifetime.own(mode)][:, places].T)
                    near |= (gaps < _BLURS * surface.blur + _MARGIN).any(axis=0)
            if near.any():
                groups.append(group.take(rows=np.flatnonzero(near)))
        exact = replace(surface, groups=tuple(groups))
        pairs = zip(surface.derivatives(centre), exact.derivatives(centre), strict=True)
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
