"""Nelder and Mead's (1965) method on several simplexes in step, so that the objective is called on batches.

The coefficients adapt to the dimension, after Gao and Han (2012). Only the chosen axes move.
"""

import numpy as np

from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.search.cube import fold, unfold
from cab_worker.search.evaluator import Evaluator, Find
from cab_worker.search.run import SMALLEST_SPREAD


class Simplexes:
    """k simplexes along m axes: vertices (k, m + 1, m) and values (k, m + 1), each sorted best first."""

    def __init__(self, size: int, axes: Ints) -> None:
        self._axes = axes
        self._bases: Floats = np.empty((0, size))  # where each stands on the axes that do not move
        self._vertices: Floats = np.empty((0, len(axes) + 1, len(axes)))
        self._values: Floats = np.empty((0, len(axes) + 1))

    def __len__(self) -> int:
        return len(self._values)

    def add(self, start: Find, edge: float, evaluate: Evaluator, rng: np.random.Generator) -> None:
        count = len(self._axes)
        edges = np.diag(np.copysign(edge, rng.random(count) - 0.5))
        vertices = unfold(start.point[self._axes]) + np.concatenate([np.zeros((1, count)), edges])
        others = evaluate(self._place(vertices[1:], np.tile(start.point, (count, 1))))
        self._bases = np.concatenate([self._bases, start.point[None]])
        self._vertices = np.concatenate([self._vertices, vertices[None]])
        self._values = np.concatenate([self._values, np.append(start.value, others)[None]])
        self._sort()

    def step(self, evaluate: Evaluator) -> None:
        vertices, values = self._vertices, self._values
        count = len(self._axes)
        dimension = max(count, 2)
        centres = vertices[:, :-1].sum(axis=1) / count
        away = centres - vertices[:, -1]
        moved = centres + away
        scores = evaluate(self._place(moved, self._bases))

        leads = scores < values[:, 0]
        again = (leads | (scores >= values[:, -2])).nonzero()[0]
        failed = again[:0]
        if again.size:
            contraction = 0.75 - 0.5 / dimension
            contractions = np.where(scores < values[:, -1], contraction, -contraction)
            reach = np.where(leads, 1 + 2 / dimension, contractions)
            retried = (centres + reach[:, None] * away).take(again, 0)
            rescores = evaluate(self._place(retried, self._bases.take(again, 0)))
            better = rescores < np.minimum(scores, values[:, -1])[again]
            rows = again[better]
            moved[rows], scores[rows] = retried[better], rescores[better]
            failed = again[~(better | leads[again])]
        if failed.size:
            self._shrink(failed, evaluate)
            moved[failed], scores[failed] = vertices[failed, -1], values[failed, -1]
        vertices[:, -1], values[:, -1] = moved, scores
        self._sort()

    def converged(self, evaluate: Evaluator) -> Mask:
        lowest = self._values[:, 0]
        flat = self._values[:, -1] - lowest <= evaluate.resolution(lowest)
        return flat | (self.spreads() < SMALLEST_SPREAD)

    def spreads(self) -> Floats:
        return np.abs(self._vertices - self._vertices[:, :1]).max(axis=(1, 2))

    def remove(self, chosen: Mask) -> list[Find]:
        """Take out the chosen simplexes, and return the best vertex of each."""
        points = self._place(self._vertices[chosen, 0], self._bases[chosen])
        finds = list(map(Find, points, self._values[chosen, 0].tolist()))
        kept = ~chosen
        self._bases = self._bases[kept]
        self._vertices = self._vertices[kept]
        self._values = self._values[kept]
        return finds

    def _shrink(self, rows: Ints, evaluate: Evaluator) -> None:
        count = len(self._axes)
        best = self._vertices[rows, :1]
        shrunk = best + (1 - 1 / max(count, 2)) * (self._vertices[rows, 1:] - best)
        points = self._place(shrunk.reshape(-1, count), self._bases[rows].repeat(count, axis=0))
        self._vertices[rows, 1:], self._values[rows, 1:] = shrunk, evaluate(points).reshape(-1, count)

    def _place(self, vertices: Floats, bases: Floats) -> Floats:
        if len(self._axes) == bases.shape[1]:
            return fold(vertices)
        points = bases.copy()
        points[:, self._axes] = fold(vertices)
        return points

    def _sort(self) -> None:
        order = np.arange(len(self))[:, None], self._values.argsort(axis=1, kind="stable")
        self._vertices, self._values = self._vertices[order], self._values[order]
