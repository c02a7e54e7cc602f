"""A design's efficiency, bounded by the equivalence theorem (Kiefer and Wolfowitz 1960).

The best *approximate* design spreads the units in any proportions, whole or not. The score is concave in
those proportions, so at any of them the optimum is at most the score plus the steepest rise towards a
single condition (the equivalence theorem). The efficiency is taken against that ceiling, and so is a
guarantee rather than an estimate.
"""

from functools import partial

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.planning.criterion import Criterion
from cab_worker.planning.design import Design
from cab_worker.planning.design_space import DesignSpace
from cab_worker.stats.information import sensitivity_function, total_information

_GRID = 500
_ROUNDS = 12
_ITERATIONS = 40
_CLIMBED = 30
_NEGLIGIBLE = 1e-4
_CLOSE_ENOUGH = 1e-3


def efficiency(criterion: Criterion, design: Design) -> float:
    """The design's efficiency: the p-th root of a ratio of determinants, or a ratio of variances."""
    space, size = DesignSpace.of(criterion.model, criterion.points), design.counts.sum()
    dimensions = int(criterion.model.planned.sum()) if criterion.targets is None else 1
    own = space.at(space.coded(design.conditions[None]))[0]
    grid = space.at(space.grid(_GRID)[None])[0]
    places, counts = np.vstack([own, grid]), np.append(design.counts, np.full(len(grid), size / len(grid)))
    ceiling = np.inf
    for _ in range(_ROUNDS):
        roots = criterion.roots(places[None])[0]
        counts, information = _reweight(criterion, roots, counts * size / counts.sum())
        height = partial(_sensitivity_at, criterion, criterion.sensitivity(information))
        used = counts > _NEGLIGIBLE * counts.max()
        mean = counts @ height(places[None])[0]
        places, counts = places[used], counts[used]
        starts = np.vstack([places, grid])
        highest = np.argsort(-height(starts[None])[0])[:_CLIMBED]
        peaks = space.climb(starts[None, highest], height, shortest=1e-3)
        rise = size * height(peaks).max() - mean
        ceiling = min(ceiling, criterion.score(information)[0] + rise)
        if rise < _CLOSE_ENOUGH * dimensions:
            break
        places = np.vstack([places, peaks[0]])
        counts = np.append(counts, np.full(peaks.shape[1], size * min(rise / dimensions, 1) / _CLIMBED))
    reached = criterion.score_after(design.conditions, design.counts)
    return float(np.exp((reached - ceiling) / dimensions))


def _sensitivity_at(criterion: Criterion, sensitivity: Floats, conditions: Floats) -> Floats:
    return sensitivity_function(criterion.roots(conditions), sensitivity)


def _reweight(criterion: Criterion, roots: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The multiplicative algorithm: each place grows with what one more unit there is worth."""
    size, power = counts.sum(), 1 if criterion.targets is None else 0.5
    for _ in range(_ITERATIONS):
        information = criterion.information + total_information(roots, counts)
        worth = sensitivity_function(roots[None], criterion.sensitivity(information))[0]
        counts = counts * np.maximum(worth, 1e-300) ** power
        counts *= size / counts.sum()
    return counts, criterion.information + total_information(roots, counts)
