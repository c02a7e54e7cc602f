"""A likelihood's multistart, as the memetic islands see it."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.inference.blind_islands import POLISH_COST
from cab_worker.model.likelihood import Likelihood
from cab_worker.model.solver import (
    CLOSE_RIVAL,
    SAME,
    Breeding,
    Multistart,
    Solver,
    Status,
)
from cab_worker.numerics.box import Box
from cab_worker.numerics.newton import Ascent
from cab_worker.search import Optimum
from cab_worker.search.cube import latin_hypercube
from cab_worker.search.memetic import Breeder, Elite

ISLANDS = 4  # for which broods and budgets are sized
_RESTARTS = 4  # generations of fresh starts, where there is no breeding
_SPIKE_GAIN = 25.0  # what a part can gain in log-likelihood by closing on a few rows
_UNFINISHED = Status.NOT_IDENTIFIED - Status.EDGE  # the tier of such ends


class Climber(Breeder):
    cost, tolerance, close = POLISH_COST, SAME, CLOSE_RIVAL

    def __init__(self, multistart: Multistart, box: Box, weight: float) -> None:
        """Each row of the multistart's sample stands for `weight` rows."""
        self._sample, self._guesses, self._box = multistart.sample, multistart.guesses, box
        restarts = Breeding(self._afresh, max(multistart.count // ISLANDS, 2), 0, _RESTARTS)
        self._breeding = breeding = multistart.breeding or restarts
        self.brood, self.patience, self.handicap = breeding.brood, breeding.patience, _SPIKE_GAIN * weight
        self.batch = self.brood
        self.budget = ISLANDS * breeding.generations * self.brood * self.cost

    def spawn(self, count: int, rng: np.random.Generator) -> Floats:
        return self._guesses(latin_hypercube(count, len(self._box.max_step) + 1, rng))

    def cross(self, mothers: Floats, fathers: Floats, rng: np.random.Generator) -> Floats:
        return self._breeding.cross(mothers, fathers, rng)

    def shortlist(self, brood: Floats) -> Floats:
        return self._breeding.shortlist(brood) if self._breeding.shortlist else brood

    def descend(self, points: Floats) -> list[Elite]:
        finish = self._breeding.finish
        return self.elites(finish(points) if finish else self._sample.ascend(points, self._box))

    def elites(self, ascent: Ascent) -> list[Elite]:
        smoothed = self._sample.likelihood.jumps and not self._breeding.finish
        statuses = statuses_of(self._sample, ascent, self._box, smoothed)
        tiers = np.maximum(statuses - Status.EDGE, 0).tolist()
        niches = self._breeding.niches(ascent.points).tolist() if self._breeding.niches else repeat(0)
        return list(map(Elite, ascent.points, (-ascent.values).tolist(), tiers, niches))

    def _afresh(self, mothers: Floats, fathers: Floats, rng: np.random.Generator) -> Floats:
        return self.spawn(len(mothers), rng)


def as_ascent(optima: Sequence[Optimum], size: int) -> Ascent:
    """The inverse of `Climber.elites`, for points of that size."""
    points = np.reshape([each.x for each in optima], (len(optima), size))
    converged = np.array([isinstance(each, Elite) and each.tier < _UNFINISHED for each in optima], dtype=bool)
    return Ascent(points, -np.array([each.value for each in optima]), converged)


def statuses_of(solver: Solver[Likelihood], ascent: Ascent, box: Box, smoothed: bool) -> Ints:
    """What each ascent ended on. Of one that `smoothed` the jumps, all that can be told is that it ended."""
    statuses = Status.INTERIOR if smoothed else solver.convergence(ascent.points, box).statuses
    return np.where(ascent.converged, statuses, np.maximum(statuses, Status.NOT_IDENTIFIED))
