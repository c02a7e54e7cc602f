"""A local surrogate of a large table's likelihood: exact around a threshold, quadratic for the other rows.

Continuation at a threshold takes hundreds of tiny steps, and only the few rows next to it make them hard.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.families.life.censoring import Group
from cab_worker.families.life.lifetime import Lifetime
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import Derivatives
from cab_worker.numerics.newton import maximize
from cab_worker.shards import in_threads

_LARGE = 5000  # rows
# The rows kept exact are within so many bandwidths of a threshold, plus a margin of ln age to move in.
_BANDWIDTHS, _MARGIN = 12, 0.01
_FAITHFUL = 0.01  # in log-likelihood


def maximize_smoothed(
    likelihood: LifeLikelihood, points: Floats, box: Box, bandwidths: Sequence[float], iterations: int
) -> Floats:
    """Maximize the likelihood smoothed at each of the narrowing `bandwidths` in turn."""
    if likelihood.rows >= _LARGE and likelihood.sets == 1:
        ends = [_on_surrogates(likelihood, point, box, bandwidths, iterations) for point in points[:, None]]
        return np.concatenate(ends)
    for bandwidth in bandwidths:
        points = maximize(replace(likelihood, bandwidth=bandwidth), points, box, iterations).points
    return points


def _on_surrogates(
    likelihood: LifeLikelihood, point: Floats, box: Box, bandwidths: Sequence[float], iterations: int
) -> Floats:
    """A surrogate's maximum stands only if the whole table confirms it.

    The bandwidths that are small beside the margin all keep the same rows exact, so they share one surrogate.
    """
    # Between two failures nothing curves, and Newton would send a jump far beyond the exact rows.
    max_step = box.max_step.copy()
    max_step[likelihood.lifetime.jumps] = _MARGIN
    fine = [each for each in bandwidths if _BANDWIDTHS * each < _MARGIN]
    spells = [[each] for each in bandwidths if each not in fine] + ([fine] if fine else [])
    while spells:
        spell, reached = spells.pop(0), point
        surrogate = LocalSurrogate.of(replace(likelihood, bandwidth=spell[0]), point)
        for bandwidth in spell:
            surrogate = replace(surrogate, near=replace(surrogate.near, bandwidth=bandwidth))
            ascent = maximize(surrogate, reached, replace(box, max_step=max_step), iterations)
            reached = ascent.points
        smoothed = replace(likelihood, bandwidth=spell[-1])
        if abs(ascent.values[0] - smoothed.value(reached)[0]) < _FAITHFUL:
            point = reached
        elif len(spell) > 1:
            spells[:0] = [spell[:1], spell[1:]]
        else:
            point = maximize(smoothed, point, box, iterations).points
    return point


def _near_rows(lifetime: Lifetime, centre: Floats, reach: float, group: Group) -> Group:
    near = np.zeros(group.size, dtype=bool)
    for mode in range(lifetime.modes):
        for log_time in (group.log_time,) if group.plain else (group.log_time, group.log_upper):
            ages = lifetime.log_age(centre, group.exposure, log_time, mode)
            near |= (np.abs(ages - centre[:, lifetime.thresholds(mode)].T) < reach).any(axis=0)
    return group.take(rows=np.flatnonzero(near))


@dataclass(frozen=True)
class LocalSurrogate:
    near: LifeLikelihood
    centre: Floats  # (1, p)
    far: Derivatives  # of the other rows, at the centre

    @classmethod
    def of(cls, likelihood: LifeLikelihood, centre: Floats) -> Self:
        near = partial(_near_rows, likelihood.lifetime, centre, _BANDWIDTHS * likelihood.bandwidth + _MARGIN)
        groups = (Group.joined(in_threads(near, group.shards())) for group in likelihood.groups)
        exact = replace(likelihood, groups=tuple(group for group in groups if group.size))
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
