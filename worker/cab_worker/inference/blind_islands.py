"""A likelihood searched by the general islands, which know nothing of it but a region."""

from dataclasses import dataclass

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.model.likelihood import Likelihood
from cab_worker.model.solver import (
    Region,
    Solver,
)
from cab_worker.numerics.box import Box
from cab_worker.numerics.newton import maximize
from cab_worker.run import Run
from cab_worker.search import Problem, Real

POLISH_COST = 200  # evaluations
_BLOCK = 1 << 18  # points times rows, evaluated at once


@dataclass(frozen=True)
class _Deviance:
    likelihood: Likelihood
    region: Region
    box: Box

    def points(self, coordinates: Floats) -> Floats:
        return self.box.clip(self.region.points(coordinates))

    def coordinates(self, points: Floats) -> Floats:
        return np.clip(self.region.coordinates(points), self.region.lower, self.region.upper)

    @np.errstate(all="ignore")
    def __call__(self, coordinates: Floats) -> Floats:
        blocks = min(len(coordinates), 1 + len(coordinates) * self.likelihood.rows // _BLOCK)
        parts = np.array_split(self.points(coordinates), blocks)
        return -np.concatenate([self.likelihood.value(points) for points in parts])

    def polish(self, point: Floats) -> Floats:
        if self.region.polish:
            return self.region.polish(point, self.box)
        return maximize(self.likelihood, point[None], self.box).points[0]

    @np.errstate(all="ignore")
    def improve(self, coordinates: Floats, rng: np.random.Generator) -> Floats:
        polished = self.polish(self.points(coordinates[None])[0])
        return self.coordinates(polished[None])[0]


def blind_islands(solver: Solver[Likelihood], box: Box, run: Run, budget: int) -> Floats:
    """The distinct maxima (m, p), best first, within `budget` evaluations a parameter."""
    deviance = _Deviance(solver.likelihood, solver.region(), box)
    ends = zip(deviance.region.lower, deviance.region.upper, strict=True)
    genes = [Real(lower, upper, log=deviance.region.log) for lower, upper in ends]
    problem = Problem(deviance, genes, improve=deviance.improve, improve_cost=POLISH_COST)
    outcome = run.search(problem, budget * len(genes), "fit")
    found = deviance.points(np.array([outcome.x, *(optimum.x for optimum in outcome.optima[1:])]))
    return np.array([*map(deviance.polish, found)])
