"""The only door to the objective: it decodes, counts, holds the budget and remembers the best point."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from cab_shared.errors import InputError
from cab_worker.arrays import Floats
from cab_worker.search.problem import Problem

_Values = TypeVar("_Values", float, Floats)

ROUNDING = 1e-13  # relative differences under this are noise
_RIVAL_PRECISION = 1e-6  # of its distance from the record: a rival needs fewer digits than the best


@dataclass(frozen=True, eq=False)
class Find:
    point: Floats  # in the unit cube
    value: float

    def __lt__(self, other: "Find") -> bool:
        return self.value < other.value


class Evaluator:
    """Serves one task. Points beyond `limit` are not evaluated, and look infinitely bad."""

    def __init__(self, problem: Problem, limit: int, record: float = np.inf) -> None:
        self.problem, self.space = problem, problem.space
        self.left = limit
        self.evaluations = 0
        self.best = Find(np.full(self.space.size, 0.5), np.inf)
        self._record = record

    def __call__(self, points: Floats) -> Floats:
        """(n, d) points of the cube -> n values, each finite or +inf."""
        count = len(points)
        if count > self.left:
            refused = np.full(count - self.left, np.inf)
            return np.concatenate([self(points[: self.left]), refused])
        if not count:
            return np.empty(0)
        self.left -= count
        self.evaluations += count
        values = np.asarray(self.problem.objective(self.space.decode(points)), dtype=float)
        if values.shape != (count,):
            values = _as_vector(values, points.shape)
        values = np.where(np.isfinite(values), values, np.inf)
        lowest = values.argmin()
        if values[lowest] < self.best.value:
            self.best = Find(points[lowest].copy(), float(values[lowest]))
        return values

    def finds(self, points: Floats) -> list[Find]:
        """Evaluate (n, d) points, and return them best first."""
        return sorted(map(Find, points, self(points).tolist()))

    def improve(self, start: Find, rng: np.random.Generator) -> Find:
        """Run the problem's own local search, and keep `start` if that does worse."""
        assert self.problem.improve is not None
        x = self.problem.improve(self.space.decode(start.point[None])[0], rng)
        point = self.space.encode(x[None])
        value = float(self(point)[0])
        self.left = max(self.left - self.problem.improve_cost, 0)
        return Find(point[0], value) if value <= start.value else start

    def resolution(self, value: _Values) -> _Values:
        """The smallest gain worth pursuing from `value`, whatever the objective's unit."""
        record = min(self._record, self.best.value)
        resolution: _Values = ROUNDING * abs(value) + _RIVAL_PRECISION * (value - record)
        return resolution


def _as_vector(values: Floats, shape: tuple[int, ...]) -> Floats:
    if values.size != shape[0]:
        raise InputError(
            f"the objective was given points of shape {shape} and returned shape {values.shape}; "
            "it should return one value for each row, as (x**2).sum(axis=1) does"
        )
    return values.ravel()
