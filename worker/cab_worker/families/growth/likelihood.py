"""The likelihood of non-homogeneous Poisson processes (Crow 1974), one for each competing risk."""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.families.growth.risk_likelihood import RiskLikelihood
from cab_worker.model.likelihood import Likelihood
from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import Derivatives

_BLOCK = 1 << 15  # points times rows, evaluated at once
# At q = 0 a curvature may be infinite, which would pass for a maximum: derivatives are taken just inside.
_LEAST_Q = 1e-8


class GrowthLikelihood(Likelihood):
    jumps = censored = False

    def __init__(self, risks: Sequence[RiskLikelihood], box: Box) -> None:
        self.risks, self.box = risks, box
        self.sets = len(risks[0].totals["count"])
        self.roles = np.array([role for each in risks for role in each.risk.roles])
        self.free_q = (self.roles == "q") & box.free

    @property
    def rows(self) -> int:
        return sum(each.size for each in self.risks)

    def value(self, points: Floats) -> Floats:
        return np.concatenate([sum(each.value(at) for each in part) for part, at in self._blocks(points)])

    def derivatives(self, points: Floats) -> Derivatives:
        inside = np.where(self.free_q, np.maximum(points, _LEAST_Q), points)
        blocks = [_summed(part, at) for part, at in self._blocks(inside)]
        value, gradient, hessian = map(np.concatenate, zip(*blocks, strict=True))
        if len(moved := np.flatnonzero((inside > points).any(axis=1))):
            value[moved] = self.select(moved).value(points[moved])
        return Derivatives(value, gradient, hessian)

    def select(self, sets: Ints) -> Self:
        if self.sets == 1:
            return self
        return type(self)([each.select(sets) for each in self.risks], self.box)

    def _blocks(self, points: Floats) -> Iterator[tuple[Sequence[RiskLikelihood], Floats]]:
        size = max(_BLOCK // self.rows, 1)
        for rows in (slice(first, first + size) for first in range(0, max(len(points), 1), size)):
            whole = self.sets == 1 or len(points) <= size
            yield self.risks if whole else [each.select(rows) for each in self.risks], points[rows]


def _summed(risks: Sequence[RiskLikelihood], points: Floats) -> Derivatives:
    value, gradient = np.zeros(len(points)), np.zeros(points.shape)
    hessian = np.zeros((*points.shape, points.shape[1]))
    for each in risks:
        own, columns = each.derivatives(points), each.risk.columns
        value += own.value
        gradient[:, columns], hessian[:, columns, columns] = own.gradient, own.hessian
    return Derivatives(value, gradient, hessian)
