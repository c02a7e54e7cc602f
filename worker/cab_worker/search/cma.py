"""CMA-ES (Hansen and Ostermeier 2001): a Gaussian cloud that learns the shape of the valley it is in.

The mean follows the better half of each sample; the covariance stretches towards good steps and shrinks
from bad ones; the scale grows while successive steps agree. The constants are those of Hansen's tutorial
(2016), with a Cholesky factor in place of the symmetric square root, which costs several times more.
"""

import math

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.search.cube import fold, unfold
from cab_worker.search.evaluator import Evaluator, Find
from cab_worker.search.run import SMALLEST_SPREAD, SearchRun


class _Rates:
    """The weights of the ranked sample and the learning rates, for `count` points of `size` genes."""

    def __init__(self, count: int, size: int) -> None:
        raw = math.log((count + 1) / 2) - np.log(np.arange(1, count + 1))
        good, bad = np.maximum(raw, 0), np.minimum(raw, 0)
        mass, bad_mass = float(good.sum() ** 2 / (good @ good)), float(bad.sum() ** 2 / (bad @ bad))
        self.mass = mass
        self.path = (4 + mass / size) / (size + 4 + 2 * mass / size)
        self.scale = (mass + 2) / (size + mass + 5)
        self.damping = 1 + self.scale + 2 * max(0, math.sqrt((mass - 1) / (size + 1)) - 1)
        self.rank_one = 2 / ((size + 1.3) ** 2 + mass)
        self.rank_many = min(0.95 - self.rank_one, 2 * (mass - 1.75 + 1 / mass) / ((size + 2) ** 2 + mass))
        bad_total = min(
            1 + self.rank_one / self.rank_many,
            1 + 2 * bad_mass / (mass + 2),
            (1 - self.rank_one - self.rank_many) / (size * self.rank_many),  # keeps the covariance positive
        )
        self.good: Floats = good / good.sum()
        self.bad: Floats = -bad / bad.sum() * bad_total * size
        self.decay = 1 - self.rank_one - self.rank_many * (1 - bad_total)
        self.random_length = math.sqrt(size) * (1 - 1 / (4 * size) + 1 / (21 * size**2))
        self.patience = 30 + 300 * size // count


class CovarianceAdaptation(SearchRun):
    def __init__(self, centre: Floats, scale: float, count: int, independent: bool) -> None:
        size = len(centre)
        self.best, self.independent = Find(centre, np.inf), independent
        self._mean, self._scale = unfold(centre), scale
        self._rates = _Rates(count, size)
        self._covariance: Floats = np.eye(size)
        self._root: Floats = np.eye(size)
        self._path: Floats = np.zeros(size)
        self._scale_path: Floats = np.zeros(size)
        self._lowest_median = np.inf

    @property
    def spread(self) -> float:
        return self._scale * math.sqrt(self._covariance.trace())

    def step(self, evaluate: Evaluator, rng: np.random.Generator) -> None:
        normals = rng.standard_normal((len(self._rates.good), len(self._mean)))
        steps = normals @ self._root.T
        points = fold(self._mean + self._scale * steps)
        values = evaluate(points)
        order = values.argsort(kind="stable")
        lowest, median = float(values[order[0]]), float(values[order[len(order) // 2]])
        self._note(Find(points[order[0]], lowest), evaluate)
        if median < self._lowest_median:  # one lucky point must not hide the progress of the cloud
            self._lowest_median, self._stalled = median, 0
        self._adapt(normals.take(order, 0), steps.take(order, 0))
        try:
            self._root = np.linalg.cholesky(self._covariance)
        except np.linalg.LinAlgError:  # thinner than rounding can hold
            self.finished = True
            return
        self.finished = (
            median - lowest <= evaluate.resolution(lowest)
            or self._stalled > self._rates.patience
            or not SMALLEST_SPREAD < self.spread < 1e3
        )

    def _adapt(self, normals: Floats, steps: Floats) -> None:
        """Learn from a sample ranked best first: its standard normal draws, and the steps that they gave."""
        rates = self._rates
        shift = rates.good @ steps
        self._mean = self._mean + self._scale * shift
        self._scale_path = _extend(self._scale_path, rates.good @ normals, rates.scale, rates.mass)
        length = math.sqrt(self._scale_path @ self._scale_path) / rates.random_length
        # While the scale is catching up, a long path says nothing of the shape.
        if length < 1.4 + 2 / (len(shift) + 1):
            self._path = _extend(self._path, shift, rates.path, rates.mass)
        weights = rates.rank_many * (rates.good + rates.bad / np.vecdot(normals, normals))
        self._covariance = (
            rates.decay * self._covariance
            + rates.rank_one * self._path[:, None] * self._path
            + (steps.T * weights) @ steps
        )
        self._scale *= math.exp(min(rates.scale / rates.damping * (length - 1), 1))


def _extend(path: Floats, step: Floats, rate: float, mass: float) -> Floats:
    """A fading sum of steps, scaled to keep its variance if they are random."""
    return (1 - rate) * path + math.sqrt(rate * (2 - rate) * mass) * step
