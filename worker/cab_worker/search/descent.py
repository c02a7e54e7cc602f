"""From elites down to optima.

Elites go down by the problem's own local search if it has one, otherwise by the simplex. A simplex can
collapse short of an optimum, cannot move a discrete gene and only nears a bound, so its end is probed
along every axis, and it starts again from any better point.
"""

from dataclasses import dataclass

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.search.cube import NEAR, onto_faces
from cab_worker.search.evaluator import Evaluator, Find
from cab_worker.search.genes import Space
from cab_worker.search.simplex import Simplexes

_STRIDE = 5  # simplex steps between two tests of convergence


@dataclass(frozen=True, eq=False)
class Landing(Find):
    """Where a descent ended."""

    settled: bool  # on an optimum, not merely out of evaluations
    independent: bool  # it owes nothing to other runs, so it can confirm them


class Descent:
    """Takes `elites` down within `allowance` evaluations. Without `polish`, only the probes are left."""

    def __init__(
        self, elites: list[Find], edge: float, allowance: int, space: Space, polish: bool, independent: bool
    ) -> None:
        self._waiting = [elite for elite in elites if elite.value < np.inf]
        self._edge, self._left, self._independent = edge, allowance, independent
        self._polish = polish
        self._simplexes = Simplexes(space.size, space.reals)

    @property
    def finished(self) -> bool:
        return not self._waiting and not self._simplexes

    def step(self, evaluate: Evaluator, rng: np.random.Generator) -> list[Landing]:
        if self.finished:
            return []
        if self._polish and evaluate.problem.improve is not None:
            return [self._land(evaluate.improve(self._waiting.pop(0), rng), settled=True)]
        before = evaluate.left
        ends, self._waiting = self._waiting, []
        if self._polish and evaluate.space.reals.size:
            ends = self._crawl(ends, evaluate, rng)
        landings = [landing for end in ends if (landing := self._probe(end, evaluate))]
        self._left -= before - evaluate.left
        return landings + self._abandon() if self._left <= 0 or not evaluate.left else landings

    def _crawl(self, starts: list[Find], evaluate: Evaluator, rng: np.random.Generator) -> list[Find]:
        for start in starts:
            self._simplexes.add(start, self._edge, evaluate, rng)
        for _ in range(_STRIDE):
            self._simplexes.step(evaluate)
        converged = self._simplexes.converged(evaluate)
        return self._simplexes.remove(converged) if converged.any() and evaluate.left else []

    def _probe(self, end: Find, evaluate: Evaluator) -> Landing | None:
        """Land at `end` if no neighbour is better; otherwise queue that neighbour."""
        probes = _neighbours(end.point, evaluate.space)
        values = evaluate(probes)
        margin = evaluate.resolution(end.value)
        lowest = int(values.argmin())
        if values[lowest] < end.value - margin:
            self._waiting.append(Find(probes[lowest], float(values[lowest])))
            self._edge = max(self._edge, 10 * NEAR)
            return None
        if values[0] <= end.value + margin:
            end = Find(probes[0], float(values[0]))
        return self._land(end, settled=evaluate.left > 0)

    def _abandon(self) -> list[Landing]:
        landings = [self._land(end, settled=False) for end in self._waiting]
        self._waiting = []
        if self._simplexes:
            close = (self._simplexes.spreads() < NEAR).tolist()
            landings += map(self._land, self._simplexes.remove(np.ones(len(close), dtype=bool)), close)
        return landings

    def _land(self, end: Find, settled: bool) -> Landing:
        return Landing(end.point, end.value, settled, self._independent)


def _neighbours(point: Floats, space: Space) -> Floats:
    """First the point moved onto the bounds that it almost touches, then a step each way along each axis."""
    lengths = np.full(space.size, NEAR)
    lengths[space.discretes] = 1 / space.cells
    steps = np.diag(lengths)
    probes: Floats = np.concatenate([onto_faces(point)[None], point + steps, point - steps])
    return probes.clip(0, 1)


def basin_leaders(ranked: list[Find], count: int, evaluate: Evaluator) -> list[Find]:
    """From a sample given best first, the `count` points most likely to lead a basin each.

    Those are the farthest from any better point, and first of all if there is a ridge halfway to it.
    """
    points, values = np.array([find.point for find in ranked]), np.array([find.value for find in ranked])
    better = np.tri(len(points), k=-1, dtype=bool)
    distances = np.where(better, np.square(points[:, None] - points).sum(axis=2), np.inf)
    lonely = (-distances.min(axis=1)).argsort(kind="stable")[1 : 6 * count]  # the first is the best of all
    halfway = (points[lonely] + points[distances[lonely].argmin(axis=1)]) / 2
    parted = evaluate(halfway) > values[lonely]
    return [ranked[row] for row in sorted([0, *lonely[parted], *lonely[~parted]][:count])]
