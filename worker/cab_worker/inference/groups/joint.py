"""The joint likelihood of independent groups that have some parameters in common."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.model.likelihood import Likelihood
from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import Derivatives
from cab_worker.numerics.newton import Ascent, Smooth, maximize


@dataclass(frozen=True)
class Sharing:
    """Between the points (..., k, p) of k groups and one joint point, which holds a shared parameter once."""

    places: Ints  # (k, p): of each group's parameters in the joint point

    @classmethod
    def of(cls, shared: Mask, groups: int) -> Self:
        own = np.arange(groups * len(shared)).reshape(groups, -1)
        return cls(np.unique(np.where(shared, own[0], own), return_inverse=True)[1].reshape(own.shape))

    @property
    def incidence(self) -> Floats:
        """(k, p, joint size): 1 where a group's parameter is that coordinate."""
        return np.eye(self.places.max() + 1)[self.places]

    def split(self, joint: Floats) -> Floats:
        return joint[..., self.places]

    def joined(self, points: Floats) -> Floats:
        """A shared parameter takes the mean of the groups' values."""
        incidence = self.incidence
        return np.tensordot(points, incidence, 2) / incidence.sum(axis=(0, 1))

    def box(self, own: Box) -> Box:
        parameter = np.unique(self.places, return_index=True)[1] % self.places.shape[1]
        return Box(own.lower[parameter], own.upper[parameter], own.max_step[parameter])


@dataclass(frozen=True)
class JointLikelihood(Likelihood):
    jumps = censored = False

    parts: Sequence[Smooth]
    sharing: Sharing
    rows: int = 0

    def value(self, points: Floats) -> Floats:
        pairs = zip(self.parts, self.sharing.places, strict=True)
        return np.sum([part.value(points[:, own]) for part, own in pairs], axis=0)

    def derivatives(self, points: Floats) -> Derivatives:
        count, size = points.shape
        sums = Derivatives(np.zeros(count), np.zeros((count, size)), np.zeros((count, size, size)))
        for part, own in zip(self.parts, self.sharing.places, strict=True):
            value, gradient, hessian = part.derivatives(points[:, own])
            sums.value[:] += value
            sums.gradient[:, own] += gradient
            sums.hessian[:, own[:, None], own] += hessian
        return sums

    def select(self, sets: Ints) -> Self:
        return replace(self, parts=[part.select(sets) for part in self.parts])


def joint_maxima(
    parts: Sequence[Smooth], shared: Mask, starts: Floats, box: Box, iterations: int, tolerance: float
) -> Ascent:
    """From `starts` (m, k, p) to points of that shape. `box` is one group's."""
    if not (shared & box.free).any():  # Many small problems are cheaper than one large one.
        apart = [maximize(part, starts[:, j], box, iterations, tolerance) for j, part in enumerate(parts)]
        return Ascent(
            np.stack([each.points for each in apart], axis=1),
            np.sum([each.values for each in apart], axis=0),
            np.all([each.converged for each in apart], axis=0),
        )
    sharing = Sharing.of(shared, len(parts))
    likelihood = JointLikelihood(parts, sharing)
    ascent = maximize(likelihood, sharing.joined(starts), sharing.box(box), iterations, tolerance)
    return replace(ascent, points=sharing.split(ascent.points))
