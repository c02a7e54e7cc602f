"""L-SHADE (Tanabe and Fukunaga 2014): differential evolution with success history and a shrinking population.

Each member moves towards one of the best, plus the difference of two others. The step lengths and
crossover rates that gave gains are remembered and tried again. The population shrinks as its allowance
is spent: wide at first, quick at the end. After Tanabe and Fukunaga (2014).
"""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.search.cube import latin_hypercube
from cab_worker.search.evaluator import Evaluator, Find
from cab_worker.search.run import SMALLEST_SPREAD, SearchRun

_MEMORY = 6
_SMALLEST_POPULATION = 12
_LEADING_SHARE = 0.11
_LANDING_RATE = 0.1  # of the moves that leave the cube, those that stop on its face and not halfway to it
_PATIENCE = 150


class DifferentialEvolution(SearchRun):
    def __init__(self, allowance: int, evaluate: Evaluator, rng: np.random.Generator) -> None:
        size = evaluate.space.size
        self._allowance, self._spent = allowance, 0
        self._first_count = max(min(18 * size, allowance // (100 + 15 * size)), 2 * _SMALLEST_POPULATION)
        points = latin_hypercube(self._first_count, size, rng)
        self._keep(points, evaluate(points), self._first_count)
        self.best = Find(self._points[0], float(self._values[0]))
        self._retired = points[:0]  # beaten parents, which keep the differences diverse
        self._lengths, self._rates = np.full(_MEMORY, 0.5), np.full(_MEMORY, 0.5)
        self._slot = 0

    @property
    def spread(self) -> float:
        return float(np.abs(self._points - self._points[0]).max())

    def step(self, evaluate: Evaluator, rng: np.random.Generator) -> None:
        parents, values = self._points, self._values
        trials, lengths, rates = self._breed(rng)
        scores = evaluate(trials)
        won = (scores < values).nonzero()[0]
        if won.size:
            self._learn(lengths[won], rates[won], values[won] - scores[won])
            self._retired = np.concatenate([parents[won], self._retired])[: 2 * len(parents)]

        self._spent += len(trials)
        left = 1 - self._spent / self._allowance
        count = _SMALLEST_POPULATION + round((self._first_count - _SMALLEST_POPULATION) * max(left, 0))
        self._keep(np.where((scores <= values)[:, None], trials, parents), np.minimum(scores, values), count)
        lowest = float(self._values[0])
        self._note(Find(self._points[0], lowest), evaluate)
        self.finished = (
            left <= 0
            or self._values[count // 2] - lowest <= evaluate.resolution(lowest)
            or self._stalled > _PATIENCE
            or (self._slot == 0 and self.spread < SMALLEST_SPREAD)
        )

    def _breed(self, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """A trial point for each member, with the step length and the crossover rate that made it."""
        parents = self._points
        count, size = parents.shape
        pool = np.concatenate([parents, self._retired])
        draws = rng.random((7, count))
        leaders = max(2, round(_LEADING_SHARE * count))
        ranges = np.array([[_MEMORY], [leaders], [count], [len(pool)], [size]])
        slots, leader, first, second, forced = (draws[:5] * ranges).astype(np.intp)

        # Cauchy around the remembered length, folded to be positive.
        lengths = np.minimum(np.abs(self._lengths[slots] + 0.1 * np.tan(np.pi * draws[5])), 1)
        rates = np.minimum(np.maximum(self._rates[slots] + 0.1 * rng.standard_normal(count), 0), 1)
        moves = parents.take(leader, 0) - parents + parents.take(first, 0) - pool.take(second, 0)
        crossed = rng.random((count, size)) < rates[:, None]
        crossed[np.arange(count), forced] = True
        trials = parents + lengths[:, None] * moves * crossed
        inside = np.minimum(np.maximum(trials, 0), 1)
        halfway = (inside != trials) & (draws[6] > _LANDING_RATE)[:, None]
        return np.where(halfway, (inside + parents) / 2, inside), lengths, rates

    def _learn(self, lengths: Floats, rates: Floats, gains: Floats) -> None:
        weights = np.fmin(gains / gains.max(), 1)  # an infinite gain gives NaN, then 1
        for memory, winners in ((self._lengths, lengths), (self._rates, rates)):
            total = weights @ winners
            memory[self._slot] = weights @ (winners * winners) / total if total else 0
        self._slot = (self._slot + 1) % _MEMORY

    def _keep(self, points: Floats, values: Floats, count: int) -> None:
        order = values.argsort(kind="stable")[:count]
        self._points: Floats = points.take(order, 0)
        self._values: Floats = values[order]
