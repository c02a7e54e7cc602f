"""The parametric bootstrap interval (Davison and Hinkley 1997, chapter 5): studentized, or by percentiles."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from cab_shared.notice import Notice
from cab_worker.arrays import Floats
from cab_worker.inference.intervals import studentized
from cab_worker.inference.intervals.interface import IntervalRequest, Intervals
from cab_worker.inference.intervals.studentized import Estimates
from cab_worker.inference.maximum_likelihood import Fit, Fits
from cab_worker.inference.resampling import few_replicates, losses, percentiles, replicated, tail_rank
from cab_worker.model.interface import Model
from cab_worker.model.quantity import Quantity, names_of


def bootstrap(request: IntervalRequest[Model]) -> Intervals:
    return request.one_by_one(_of_one_fit)


def _of_one_fit(fit: Fit[Model], request: IntervalRequest[Model]) -> Intervals:
    """Studentized where the likelihood has one maximum, inside the bounds, and by percentiles elsewhere.

    The studentized interval is exact for a location-scale law without censoring.
    """
    quantities, count = request.quantities, len(request.quantities)
    regular = fit.solver.unimodal and not (fit.held & fit.model.parameters.free).any()
    measure = partial(_values_and_pivots, quantities, fit.point) if regular else partial(_values, quantities)
    figures = replicated(fit, measure, request.run, "bootstrap")
    enough, notices = losses(fit, len(figures), "bootstrap interval")
    unknown = np.full((1, count, 2), np.nan)
    if not enough:
        return Intervals(unknown, request.errors > 0, notices)
    if not tail_rank(len(figures), request.tail):
        return Intervals(unknown, request.errors > 0, [few_replicates(request.tail)])
    values = figures[:, :count]
    ends = _studentized(fit, request, figures[:, count:]) if regular else unknown[0]
    offered, percentile = (values != request.values).any(axis=0), np.isnan(ends).any(axis=1)
    ends[percentile] = percentiles(values, request.tail)[percentile]
    if fit.solver.unimodal and (names := names_of(quantities, percentile & offered)):
        cause = "too many replicates have no standard error" if regular else "the estimate rests on a bound"
        message = (
            f"The bootstrap interval of {names} is by percentiles, not studentized, because {cause}. "
            "It may cover less often than stated: compare it with the profile interval."
        )
        notices.append(Notice("percentile_bootstrap", message))
    methods = np.where(percentile, "percentile", "studentized").tolist()
    return Intervals(ends[None], offered[None], notices, [methods])


def _studentized(fit: Fit[Model], request: IntervalRequest[Model], figures: Floats) -> Floats:
    """(q, 2), from what `_values_and_pivots` gives after the values; NaN where there is no pivot."""
    count, size = len(request.quantities), len(fit.point)
    pivots, points, covariances = np.split(figures, [count, count + size], axis=1)
    ends = np.full((count, 2), np.nan)
    for j, (quantity, value) in enumerate(zip(request.quantities, request.values[0], strict=True)):
        direct = studentized.interval(value, request.errors[0, j], pivots[:, j], request.tail)
        ends[j] = direct
        if quantity.contrast:
            replicates = Estimates(points, covariances.reshape(-1, size, size))
            ends[j] = studentized.inverted(fit, quantity, replicates, request.tail)
            if fit.likelihood.censored:
                # With few failures, the quantile's pivot fails near the end of the test; the logit holds.
                ends[j, 0] = np.fmin(ends[j, 0], direct[0])
    return ends


def _values(quantities: Sequence[Quantity], refits: Fits[Model]) -> Floats:
    return np.column_stack([quantity.function(refits.points) for quantity in quantities])


def _values_and_pivots(quantities: Sequence[Quantity], truth: Floats, refits: Fits[Model]) -> Floats:
    """The values and the pivots; then, if a contrast is to be inverted, the points and their covariances."""
    free = studentized.without_bounds(refits)
    pivots = studentized.pivots(quantities, truth, free, refits.model.parameters.box)
    figures = [_values(quantities, refits), pivots]
    if any(quantity.contrast for quantity in quantities):
        figures += [free.points, free.covariances.reshape(len(pivots), -1)]
    return np.column_stack(figures)
