"""The hypothesis that groups agree in some parameters, and its likelihood ratio."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cab_worker.arrays import Floats, Mask
from cab_worker.inference.groups.joint import joint_maxima
from cab_worker.model.interface import Model
from cab_worker.model.likelihood import Likelihood
from cab_worker.model.roles import Roles
from cab_worker.numerics.newton import Ascent, Smooth
from cab_worker.stats.observations import Tests

_ITERATIONS, _TOLERANCE = 200, 1e-10


class Maxima(NamedTuple):
    """Each group's point (k, p), with and without the hypothesis, and the log-likelihoods there."""

    null: Floats
    null_value: float
    wide: Floats
    wide_value: float

    @property
    def ratio(self) -> float:
        return float(np.maximum(2 * (self.wide_value - self.null_value), 0))


@dataclass(frozen=True)
class Hypothesis:
    model: Model
    roles: Roles
    tests: Sequence[Tests]  # of each group
    tested: Mask  # the free parameters that it says are the same in every group
    given: Mask  # those that are the same whether it holds or not

    def likelihood(self, tests: Tests) -> Likelihood:
        return (self.roles.likelihood or self.model.likelihood)(tests)

    @cached_property
    def parts(self) -> list[Likelihood]:
        return [*map(self.likelihood, self.tests)]

    def maxima(self, starts: Floats) -> Maxima:
        """The best that any of `starts` (s, k, p) leads to; NaN where there is no finite supremum."""
        null = self._best(self.given | self.tested, starts)
        return Maxima(*null, *self._best(self.given, np.concatenate([null[0][None], starts])))

    def ascend(
        self, parts: Sequence[Smooth], shared: Mask, starts: Floats, iterations: int, tolerance: float
    ) -> Ascent:
        """A parameter may run off to infinity, so long as the likelihood levels out on the way."""
        ascent = joint_maxima(parts, shared, starts, self.model.parameters.box, iterations, tolerance)
        reached = (ascent.converged | self.roles.bounded) & np.isfinite(ascent.values)
        return Ascent(ascent.points, np.where(reached, ascent.values, np.nan), reached)

    def signs(self, points: Floats) -> Floats:
        """With two groups and one parameter tested, whether the second's is the larger; else 0."""
        if len(self.tests) > 2 or self.tested.sum() > 1:
            return np.zeros(points.shape[:-2])
        own = points[..., self.tested.argmax()]
        return np.where(own[..., 1] < own[..., 0], -1.0, 1.0)

    def _best(self, shared: Mask, starts: Floats) -> tuple[Floats, float]:
        ascent = self.ascend(self.parts, shared, starts, _ITERATIONS, _TOLERANCE)
        best = np.nan_to_num(ascent.values, nan=-np.inf).argmax()
        return ascent.points[best], float(ascent.values[best])
