"""Continuation: a likelihood with thresholds is maximized smoothed, at narrower and narrower bandwidths.

As the bandwidth shrinks, the maximum closes in on the best side of the jumps around it.
"""

from collections.abc import Sequence

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.life.laws.law import NO_THRESHOLD
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.families.life.solver.ages import Ages
from cab_worker.families.life.solver.convergence import Irregularities
from cab_worker.families.life.solver.surrogate import maximize_smoothed
from cab_worker.numerics.box import Box
from cab_worker.numerics.newton import Ascent, maximize

# Widths of ln age over which thresholds are rounded off.
WIDE_BANDWIDTH = 0.03
FINE_BANDWIDTHS = (1e-3, 3e-4, 1e-4, 2e-5, 3e-6, 3e-7, 3e-8, 3e-9)
BANDWIDTHS = (1e-2, 3e-3, *FINE_BANDWIDTHS)
_SMOOTHED_ITERATIONS = 12
_LIFT = 0.1


@np.errstate(all="ignore")
def follow(
    likelihood: LifeLikelihood, points: Floats, box: Box, bandwidths: Sequence[float] = FINE_BANDWIDTHS
) -> Ascent:
    """Maximize by continuation. A threshold that ends at 0 is stuck on a log scale, so is tried again."""
    ascent = _local_maximum(likelihood, points, box, bandwidths)
    lifted = _lifted(likelihood, ascent.points, box)
    if len(rows := np.flatnonzero(((lifted != ascent.points) & np.isfinite(lifted)).any(axis=1))):
        part = likelihood.select(rows)
        again = _local_maximum(part, lifted[rows], box, bandwidths)
        features = Irregularities.of(part, again.points, box)
        won = again.converged & (again.values > ascent.values[rows]) & ~(features.spike | features.on_limit)
        ascent.points[rows[won]], ascent.values[rows[won]] = again.points[won], again.values[won]
        ascent.converged[rows[won]] = True
    return ascent


def _lifted(likelihood: LifeLikelihood, points: Floats, box: Box) -> Floats:
    """Where a wear-out term among others starts at 0, turn a little of its life into a threshold."""
    lifetime, lifted = likelihood.lifetime, points.copy()
    for mode, law in enumerate(lifetime.laws):
        for life, shape, threshold in law.terms:
            if len(law.terms) > 1 and shape is not None and threshold is not None:
                i, j = lifetime.own(mode)[life], lifetime.own(mode)[threshold]
                rows = (points[:, j] == NO_THRESHOLD) & (box.upper[j] > NO_THRESHOLD)
                lifted[rows, j] = points[rows, i] + np.log(_LIFT)
                lifted[rows, i] += np.log1p(-_LIFT)
    return box.clip(lifted)


def _local_maximum(
    likelihood: LifeLikelihood, points: Floats, box: Box, bandwidths: Sequence[float]
) -> Ascent:
    points = feasible(likelihood, points, box)
    rough = np.isfinite(points).all(axis=1)
    if not likelihood.lifetime.jumps:
        ascent = maximize(likelihood, points, box, iterations=80)
        points, rough = ascent.points, rough & ~ascent.converged
    rows = np.flatnonzero(rough)
    if len(rows) and any(map(likelihood.lifetime.thresholds, range(likelihood.lifetime.modes))):
        part = likelihood.select(rows)
        points[rows] = maximize_smoothed(part, points[rows], box, bandwidths, _SMOOTHED_ITERATIONS)
    points = ordered(likelihood, feasible(likelihood, points, box), box)
    features = Irregularities.of(likelihood, points, box)
    points = np.where(features.at_zero, NO_THRESHOLD, points)
    held = box.holding(features.stuck | features.vanished, points)
    return maximize(likelihood, points, held, iterations=30)


@np.errstate(all="ignore")
def feasible(likelihood: LifeLikelihood, points: Floats, box: Box) -> Floats:
    """Move a lone term's threshold before the first failure, where the likelihood is finite."""
    lifetime, points = likelihood.lifetime, points.copy()
    for mode, law in enumerate(lifetime.laws):
        for j in lifetime.thresholds(mode) if len(law.terms) == 1 else ():
            first = Ages.of(likelihood, points, mode).first_certain_failure
            points[:, j] = np.where(points[:, j] >= first, 2 * first - points[:, j] - 1e-9, points[:, j])
    return box.clip(points)


def ordered(likelihood: LifeLikelihood, points: Floats, box: Box) -> Floats:
    """Order two interchangeable Weibull terms by rising shape, if the bounds allow."""
    lifetime = likelihood.lifetime
    for mode, law in enumerate(lifetime.laws):
        plain = [(life, shape) for life, shape, start in law.terms if shape is not None and start is None]
        if len(plain) != 2:
            continue
        first, second = ([lifetime.own(mode)[j] for j in term] for term in plain)
        swapped = points.copy()
        swapped[:, first + second] = points[:, second + first]
        wanted = (points[:, first[1]] > points[:, second[1]]) & (box.clip(swapped) == swapped).all(1)
        points = np.where(wanted[:, None], swapped, points)
    return points
