"""Telling optima apart.

While the islands run, only repeats are dropped, which costs no evaluation. At the end the rest are put
to the test: two optima are one when no point between them is worse than both.
"""

import math
from collections.abc import Iterable

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.search.cube import NEAR, onto_faces
from cab_worker.search.evaluator import ROUNDING, Evaluator, Find
from cab_worker.search.problem import Optimum, Problem

_SAME_VALUE = 1e-9  # relative
# From the worse optimum to the better. Dense at first, since a shallow basin is often a small one.
_BETWEEN = np.array([0.01, 0.05, 0.2, 0.4, 0.6, 0.85])[:, None]
_NEIGHBOURS = 2  # the better optima that each one is tested against, nearest first


def coincide(one: Find, other: Find) -> bool:
    """Whether one adds nothing to the other: it is the same place, a mirror image or the same plateau."""
    same_value = math.isclose(one.value, other.value, rel_tol=_SAME_VALUE)
    return same_value or bool(np.abs(one.point - other.point).max() < NEAR)


def sorting_cost(count: int) -> int:
    """The evaluations to set aside for listing `count` optima."""
    return 2 * count * _NEIGHBOURS * len(_BETWEEN)


def shortlist(problem: Problem, finds: Iterable[Find], count: int) -> list[Find]:
    """The candidates for a list of `count` optima, best first, without repeats."""
    ranked = sorted(finds)
    if not ranked:
        return []
    places = _places(problem, ranked)
    rows: list[int] = []
    for row, find in enumerate(ranked):
        repeat = (np.abs(places[rows] - places[row]).max(axis=1) < NEAR).any()
        # A plateau offers any number of points, which must not crowd out the rivals.
        crowded = len(rows) >= count and math.isclose(
            ranked[rows[-count]].value, find.value, rel_tol=_SAME_VALUE
        )
        if not (repeat or crowded):
            rows.append(row)
    return [ranked[row] for row in rows[: 4 * count]]


def list_optima(best: Find, candidates: list[Find], count: int, evaluate: Evaluator) -> list[Optimum]:
    """Up to `count` distinct optima, led by the best point ever evaluated."""
    problem = evaluate.problem
    (landed,) = evaluate.finds(onto_faces(best.point[None]))
    if not _beats(best, landed):  # a point a hair from a bound can beat the bound by rounding alone
        best = landed
    rivals = [find for find in candidates if not find < best]
    finds = _distinct(shortlist(problem, [best, *rivals], count), count, evaluate)
    if _beats(evaluate.best, best):  # the test itself met a better point, which stands for its basin
        distances = np.square(_places(problem, finds) - evaluate.best.point).sum(axis=1)
        del finds[distances.argmin()]
        finds.insert(0, evaluate.best)
    x = problem.canonical_values(np.array([find.point for find in finds]))
    return [Optimum(row, find.value) for row, find in zip(x, finds, strict=True)]


def _distinct(candidates: list[Find], count: int, evaluate: Evaluator) -> list[Find]:
    """Up to `count` of a shortlist, each parted from its better neighbours by a ridge."""
    places = _places(evaluate.problem, candidates)
    rows = [0]
    for row, find in enumerate(candidates[1:], start=1):
        offsets = places[rows] - places[row]
        nearest = offsets[np.square(offsets).sum(axis=1).argsort(kind="stable")[:_NEIGHBOURS]]
        between = places[row] + _BETWEEN * nearest[:, None]
        if len(rows) == count or evaluate.left < len(nearest) * len(_BETWEEN):
            break
        ridges = evaluate(between.reshape(-1, evaluate.space.size)).reshape(len(nearest), -1).max(axis=1)
        if ridges.min() > find.value + _SAME_VALUE * abs(find.value):
            rows.append(row)
    return [candidates[row] for row in rows]


def _places(problem: Problem, finds: list[Find]) -> Floats:
    """Points of the cube that can be compared: parts in order, discrete genes in mid-cell."""
    return problem.space.encode(problem.canonical_values(np.array([find.point for find in finds])))


def _beats(one: Find, other: Find) -> bool:
    return one.value + ROUNDING * abs(one.value) < other.value
