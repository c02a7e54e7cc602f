"""The studentized bootstrap interval, or bootstrap-t (Efron and Tibshirani 1993, chapter 12).

A probability has no scale on which its error is a pivot. So its interval holds the values that a studentized
test of its `contrast` accepts: for a reliability, that inverts the interval of the quantile.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.inference.delta_method import standard_errors
from cab_worker.inference.maximum_likelihood import Fit, Fits, best_maxima
from cab_worker.inference.resampling import tail_rank
from cab_worker.model.interface import Model
from cab_worker.model.quantity import Quantity
from cab_worker.numerics.box import Box
from cab_worker.numerics.matrices import inverse

# The replicates with no pivot count as beyond each end, while they fill no more than this share of a tail.
_UNDEFINED = 0.2
_FIRST_STEP = 0.5  # on the working scale
_TOLERANCE = 1e-7  # in standard errors
_ITERATIONS = 40


@dataclass(frozen=True)
class Estimates:
    points: Floats  # (m, p)
    covariances: Floats

    def of(self, quantity: Quantity, box: Box) -> tuple[Floats, Floats]:
        """The quantity's values and standard errors (m,)."""
        errors = standard_errors(quantity.function, self.points, self.covariances, box)
        return quantity.function(self.points), errors


def without_bounds(bounded: Fits[Model]) -> Estimates:
    """Refit, free of [bounds], the replicates that rest on one: it would cut off a tail of the pivot."""
    box, free = bounded.model.parameters.box, bounded.model.parameters.free
    points, covariances = bounded.points.copy(), bounded.covariances.copy()
    rows = np.flatnonzero((box.touches(points) & free).any(axis=1))
    if len(rows):
        solver = bounded.take(rows).solver
        wide = Box(np.where(free, -np.inf, box.lower), np.where(free, np.inf, box.upper), box.max_step)
        climbed = best_maxima(solver, [points[rows]], wide)[0]
        found = np.isfinite(climbed).all(axis=1)
        points[rows[found]] = climbed[found]
        covariances[rows[found]] = inverse(solver.likelihood.information(points[rows]), free)[found]
    return Estimates(points, covariances)


def pivots(quantities: Sequence[Quantity], truth: Floats, replicates: Estimates, box: Box) -> Floats:
    """(m, q): each replicate's error over its own standard error; NaN where it has none."""
    columns = []
    for quantity in quantities:
        values, errors = replicates.of(quantity, box)
        columns.append((values - quantity.function(truth[None])) / errors)
    ratios = np.column_stack(columns)
    return np.where(np.isfinite(ratios), ratios, np.nan)


def interval(value: float, error: float, pivot: Floats, tail: float) -> Floats:
    """The ends (2,), from the replicates' pivots (m,); NaN if too many have none."""
    known = np.sort(pivot[~np.isnan(pivot)])
    rank, undefined = tail_rank(len(pivot), tail), len(pivot) - len(known)
    if undefined > _UNDEFINED * rank:
        return np.full(2, np.nan)
    return value - error * known[[undefined - rank, rank - undefined - 1]]


def inverted(fit: Fit[Model], quantity: Quantity, replicates: Estimates, tail: float) -> Floats:
    """The ends (2,): the values of the quantity at which an end of its contrast's interval is 0."""
    real, box = Estimates(fit.point[None], fit.covariance[None]), fit.model.parameters.box

    def bound(end: int, tested: float) -> float:
        """An end of the contrast's interval, in standard errors, so that no unit matters."""
        assert quantity.contrast
        contrast = replace(quantity, function=partial(quantity.contrast, tested))
        value, error = real.of(contrast, box)
        pivot = pivots([contrast], fit.point, replicates, box)[:, 0]
        return float(interval(value[0] / error[0], 1, pivot, tail)[end])

    estimate = float(quantity.function(real.points)[0])
    return np.array([_nearest_zero(partial(bound, end), estimate, quantity.scale.reach) for end in (0, 1)])


def _nearest_zero(falling: Callable[[float], float], start: float, reach: float) -> float:
    """Find a zero by doubling steps, then the Illinois method; infinite if none is within ±`reach`."""
    near = far = float(np.clip(start, -reach, reach))
    at_near = at_far = falling(far)
    side, step = 1 if at_far > 0 else -1, _FIRST_STEP
    while side * at_far > 0:
        if side * far >= reach:
            return start if side * start >= reach else side * np.inf
        near, at_near, far = far, at_far, float(np.clip(far + side * step, -reach, reach))
        at_far, step = falling(far), 2 * step
    for _ in range(_ITERATIONS):
        if not abs(at_far) > _TOLERANCE:
            break
        between = far - at_far * (far - near) / (at_far - at_near)
        value = falling(between)
        near, at_near = (far, at_far) if value * at_far < 0 else (near, at_near / 2)
        far, at_far = between, value
    return np.nan if np.isnan(at_far) else far
