"""A genetic algorithm: tournaments, crossover gene by gene, and mutation of a few genes at a time.

It needs no notion of distance, so it carries integer and binary genes. It is also where elites from
different islands meet, and can trade the genes that each has right.
"""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.search.cube import latin_hypercube
from cab_worker.search.evaluator import Evaluator, Find
from cab_worker.search.genes import Space
from cab_worker.search.run import SearchRun

_POPULATION = 32
_CHILDREN = 64
_BLEND_RATE = 0.25  # children that lie on the line through their parents, to follow slanted valleys
_DECADES = 3  # mutations range from the whole axis down to 10**-_DECADES of it
_PATIENCE = 15


class GeneticAlgorithm(SearchRun):
    def __init__(
        self, allowance: int, elites: list[Find], evaluate: Evaluator, rng: np.random.Generator
    ) -> None:
        self._left = allowance
        self._points = latin_hypercube(_POPULATION, evaluate.space.size, rng)
        self._values = evaluate(self._points)
        self._admit(self._points[:0], self._values[:0])
        self.best = Find(self._points[0], float(self._values[0]))
        for elite in elites:
            self.welcome(elite)

    @property
    def spread(self) -> float:
        return float(np.abs(self._points[:4] - self._points[0]).max())

    def welcome(self, migrant: Find) -> None:
        self.independent = False
        self._admit(migrant.point[None], np.array([migrant.value]))

    def step(self, evaluate: Evaluator, rng: np.random.Generator) -> None:
        children = _mutate(self._cross(rng), evaluate.space, rng)
        self._admit(children, evaluate(children))
        self._note(Find(self._points[0], float(self._values[0])), evaluate)
        self._left -= len(children)
        self.finished = self._left <= 0 or self._stalled > _PATIENCE + evaluate.space.size // 2

    def _cross(self, rng: np.random.Generator) -> Floats:
        draws = rng.random((6, _CHILDREN))
        # The population is sorted, so a tournament of two goes to the smaller index.
        winners = (np.minimum(draws[:2], draws[2:4]) * len(self._points)).astype(np.intp)
        mothers, fathers = self._points.take(winners, 0)
        swapped = np.where(rng.random(mothers.shape) < 0.5, mothers, fathers)
        blended = mothers + (2 * draws[4, :, None] - 0.5) * (fathers - mothers)
        return np.where(draws[5, :, None] < _BLEND_RATE, blended, swapped)

    def _admit(self, points: Floats, values: Floats) -> None:
        """Keep the best, one for each value: clones cannot take over, and newcomers drift across plateaus."""
        distinct, first = np.unique(np.concatenate([values, self._values]), return_index=True)
        self._points = np.concatenate([points, self._points]).take(first[:_POPULATION], 0)
        self._values = distinct[:_POPULATION]


def offspring(elites: list[Find], count: int, rng: np.random.Generator) -> Floats:
    """(count, d) children of elites, for a local search to finish.

    That search would undo a small mutation, so each child has a whole stretch of genes drawn afresh, and
    some take another stretch from a second parent. Neighbouring genes often belong together.
    """
    points = np.array([elite.point for elite in elites])
    size = points.shape[1]
    mothers, fathers = points[(len(points) * rng.random((2, count)) ** 3).astype(np.intp)]
    places = (np.arange(size) - rng.integers(size, size=(2, count, 1))) % size
    crossed = places[0] < size * rng.uniform(-1, 0.5, (count, 1))
    redrawn = places[1] < size * rng.uniform(0.05, 0.3, (count, 1))
    return np.where(redrawn, rng.random((count, size)), np.where(crossed, fathers, mothers))


def _mutate(children: Floats, space: Space, rng: np.random.Generator) -> Floats:
    """Change one gene of each child on average: a real one at any scale, a discrete one by whole cells."""
    rows, axes = (rng.random(children.shape) < 1 / space.size).nonzero()
    steps = rng.standard_normal(len(rows)) * 10 ** (-_DECADES * rng.random(len(rows)) ** 2) / 2
    if space.discretes.size:
        widths = np.zeros(space.size)
        widths[space.discretes] = 1 / space.cells
        steps = np.copysign(np.maximum(np.abs(steps), widths[axes]), steps)
        leaving = (widths[axes] > 0) & (np.abs(children[rows, axes] + steps - 0.5) >= 0.5)
        steps[leaving] *= -1
    children[rows, axes] += steps
    return np.minimum(np.maximum(children, 0), 1)
