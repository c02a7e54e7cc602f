"""A few steps of the EM algorithm (Dempster, Laird and Rubin 1977) on a sum of Weibull terms.

The term that caused a failure is the missing datum. With the thresholds and the acceleration held, a step
costs far less than Newton's and needs no line search, so it can show which of thousands of starts are
worth a climb. It takes every failure for an exact one by this mode: the caller must check what it gives.
"""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.families.life.solver.ages import Ages
from cab_worker.numerics.box import Box

_STEPS = 8
_FAINT = -40.0  # a logarithm: single precision is enough here, but slow once it underflows
# With a shape of 1 a threshold is a second jump, which would outbid the maxima that may be estimates.
_LEAST_WEAR_SHAPE = np.log(1.1)


@np.errstate(all="ignore")
def refitted(likelihood: LifeLikelihood, points: Floats, mode: int, box: Box) -> Floats:
    """`points` with the lives and shapes of that mode's terms brought near their best."""
    own, terms = likelihood.lifetime.own(mode), likelihood.lifetime.laws[mode].terms
    ages, points = Ages.of(likelihood, points, mode), points.copy()
    ages = ages.of_those_that_can_fail(likelihood.lifetime.laws[mode], points[:, own])
    age = np.exp(ages.log_age - ages.last[:, None])
    starts, log_shapes, lower, upper = np.zeros((4, len(terms), len(points)))
    for k, (_, shape, threshold) in enumerate(terms):
        if threshold is not None:
            starts[k] = np.exp(points[:, own[threshold]] - ages.last)
        if shape is not None:
            j = own[shape]
            log_shapes[k], lower[k], upper[k] = points[:, j], box.lower[j], box.upper[j]
            if threshold is not None:
                lower[k] = np.clip(_LEAST_WEAR_SHAPE, box.lower[j], box.upper[j])
    lives = [own[term.life] for term in terms]
    log_spans = ages.last + np.log(1 - starts)
    log_rates = np.exp(log_shapes) * (log_spans - points[:, lives].T)
    excess = (age - starts[..., None]) / (1 - starts[..., None])
    new_rates, new_shapes = _iterate(ages, excess, 1 - starts, log_rates, log_shapes, (lower, upper))
    fitted = log_spans - new_rates * np.exp(-new_shapes)
    points[:, lives] = np.where(starts < 1, fitted, points[:, lives].T).T
    for term, log_shape in zip(terms, new_shapes, strict=True):
        if term.shape is not None:
            points[:, own[term.shape]] = log_shape
    return box.clip(points)


def _iterate(
    ages: Ages,
    excess: Floats,
    spans: Floats,
    log_rates: Floats,
    log_shapes: Floats,
    limits: tuple[Floats, Floats],
) -> tuple[Floats, Floats]:
    """Each term is H = rate × excess^shape, with `excess` (terms, m, n) the share of its span gone by."""
    single, started = np.float32, (excess > 0) & (spans[..., None] > 0)
    excess32 = np.where(started, excess, 1).astype(single)
    logs, pace = np.log(excess32), started / (excess32 * spans[..., None].astype(single))
    exposure = started * (ages.weight * np.exp(ages.log_risk)).astype(single)
    weighted_logs, failures = exposure * logs, ages.failures.astype(single)
    weighted_squares = weighted_logs * logs

    def powers_of(shapes: Floats) -> Floats:
        return np.exp(np.maximum(logs * shapes[..., None].astype(single), single(_FAINT)))

    powers = powers_of(shapes := np.exp(log_shapes))
    total = np.vecdot(powers, exposure)
    for _ in range(_STEPS):
        causes = powers * pace
        causes *= (shapes * np.exp(log_rates.clip(_FAINT, -_FAINT)))[..., None].astype(single)
        causes *= failures / (causes.sum(0) + np.exp(single(2 * _FAINT)))
        counts = causes.sum(-1) + np.exp(_FAINT)
        # One of Newton's steps on each shape, with its rate profiled out.
        mean = np.vecdot(powers, weighted_logs) / total
        variance = np.vecdot(powers, weighted_squares) / total - mean**2
        step = (1 + shapes * (np.vecdot(causes, logs) / counts - mean)) / (1 + shapes**2 * variance)
        log_shapes = np.clip(log_shapes + np.nan_to_num(step).clip(-1, 1), *limits)
        powers = powers_of(shapes := np.exp(log_shapes))
        total = np.vecdot(powers, exposure)
        log_rates = np.where(total > 0, np.log(counts / total), _FAINT)
    return log_rates, log_shapes
