"""The parametric bootstrap: draw the tests again from the estimate, refit, and see how the answers move."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cab_shared.errors import InputError
from cab_worker.arrays import Floats
from cab_worker.inference import studentized
from cab_worker.inference.fit import Fit, best_climbs
from cab_worker.inference.intervals import Intervals, Question, listed
from cab_worker.inference.studentized import Estimates
from cab_worker.models.interface import Model, Notice, Quantity
from cab_worker.models.likelihood import Likelihood
from cab_worker.models.observations import Tests, take_sets
from cab_worker.numerics.matrices import inverse
from cab_worker.run import Run

_BLOCK = 50_000  # units in one task's replicates
_MOST_SETS = 125
_MOST_UNITS = 2_000_000
_STARTS = 4  # the estimate and its rivals
# With more failed replicates than this share, the rest are too select a sample to speak for all.
_TOLERATED = 0.2


@dataclass(frozen=True)
class Refits:
    """Replicates that have an estimate."""

    tests: Tests  # (m, n)
    points: Floats  # (m, p)
    covariances: Floats


# Figures (m, q) of each replicate. It travels to the farm, so it is a function or a partial one.
Measure = Callable[[Model, Refits], Floats]


def replicated(fit: Fit, measure: Measure, run: Run, label: str) -> Floats:
    """The figures of those of the spec's `replicates` that have an estimate."""
    total, units = fit.model.spec.replicates, int(fit.tests["count"].sum())
    if units > _MOST_UNITS:
        raise InputError(
            f"a bootstrap simulates each of the {units:,} units, and takes {_MOST_UNITS:,} at most; "
            "use Wald or profile intervals, which are accurate on so many"
        )
    size = int(np.clip(_BLOCK // units, 1, _MOST_SETS))
    sizes = [min(size, total - done) for done in range(0, total, size)]
    blocks = list(zip(sizes, run.seed(label).spawn(len(sizes)), strict=True))
    starts = np.array([maximum.point for maximum in fit.maxima[:_STARTS]])
    study = _Study(fit.model, fit.tests, starts, measure)
    parts = [figures for figures in run.engine.gather(_replicate, study, blocks, label) if len(figures)]
    return np.concatenate(parts) if parts else np.empty((0, 0))


def losses(fit: Fit, fitted: int, subject: str) -> tuple[bool, list[Notice]]:
    """Whether enough replicates were `fitted` to go on, and what to say of the others."""
    total = fit.model.spec.replicates
    enough = fitted >= (1 - _TOLERATED) * total
    outcome = f"the {subject} rests on the others" if enough else f"that is too many for a {subject}"
    message = f"{total - fitted:,} of {total:,} simulated data sets had no estimate; {outcome}."
    return enough, [Notice("failed_replicates", message)] if fitted < total else []


def bootstrap(question: Question) -> Intervals:
    """Studentized where the likelihood has one maximum, inside the bounds, and by percentiles elsewhere.

    The studentized interval is exact for a location-scale law without censoring.
    """
    fit, quantities, count = question.fit, question.quantities, len(question.quantities)
    regular = fit.likelihood.unimodal and not (fit.held & fit.model.parameters.free).any()
    measure = partial(_values_and_pivots, quantities, fit.point) if regular else partial(_values, quantities)
    figures = replicated(fit, measure, question.run, "bootstrap")
    enough, notices = losses(fit, len(figures), "bootstrap interval")
    unknown = np.full((count, 2), np.nan)
    if not enough:
        return Intervals(unknown, question.errors > 0, notices)
    if not studentized.tail_rank(len(figures), question.tail):
        message = f"At this confidence the bootstrap needs `replicates` = {1 / question.tail:.0f} or more."
        return Intervals(unknown, question.errors > 0, [Notice("few_replicates", message)])
    values = figures[:, :count]
    ends = _studentized(question, figures[:, count:]) if regular else unknown
    offered, percentile = (values != question.values).any(axis=0), np.isnan(ends).any(axis=1)
    ends[percentile] = _percentiles(values, question.tail)[percentile]
    if fit.likelihood.unimodal and (names := listed(quantities, percentile & offered)):
        cause = "too many replicates have no standard error" if regular else "the estimate rests on a bound"
        message = (
            f"The bootstrap interval of {names} is by percentiles, not studentized, because {cause}. "
            "It may cover less often than stated: compare it with the profile interval."
        )
        notices.append(Notice("percentile_bootstrap", message))
    return Intervals(ends, offered, notices, np.where(percentile, "percentile", "studentized").tolist())


def _percentiles(values: Floats, tail: float) -> Floats:
    """(q, 2): the order statistics that leave at most `tail` beyond them; NaN if any value is."""
    rank = studentized.tail_rank(len(values), tail)
    return np.where(np.isnan(values).any(axis=0), np.nan, np.sort(values, axis=0)[[rank - 1, -rank]]).T


def _studentized(question: Question, figures: Floats) -> Floats:
    """(q, 2), from what `_values_and_pivots` gives after the values; NaN where there is no pivot."""
    count, size = len(question.quantities), len(question.fit.point)
    pivots, points, covariances = np.split(figures, [count, count + size], axis=1)
    ends = np.full((count, 2), np.nan)
    for j, (quantity, value) in enumerate(zip(question.quantities, question.values, strict=True)):
        direct = studentized.interval(value, question.errors[j], pivots[:, j], question.tail)
        ends[j] = direct
        if quantity.contrast:
            replicates = Estimates(points, covariances.reshape(-1, size, size))
            ends[j] = studentized.inverted(question.fit, quantity, replicates, question.tail)
            if question.fit.likelihood.censored:
                # With few failures, the quantile's pivot fails near the end of the test; the logit holds.
                ends[j, 0] = np.fmin(ends[j, 0], direct[0])
    return ends


def _values(quantities: Sequence[Quantity], model: Model, refits: Refits) -> Floats:
    return np.column_stack([quantity.function(refits.points) for quantity in quantities])


def _values_and_pivots(quantities: Sequence[Quantity], truth: Floats, model: Model, refits: Refits) -> Floats:
    """Then, if a contrast is to be inverted, the points and their covariances."""
    free = studentized.without_bounds(model, refits.tests, Estimates(refits.points, refits.covariances))
    pivots = studentized.pivots(quantities, truth, free, model.parameters.box.stride)
    figures = [_values(quantities, model, refits), pivots]
    if any(quantity.contrast for quantity in quantities):
        figures += [free.points, free.covariances.reshape(len(pivots), -1)]
    return np.column_stack(figures)


@dataclass(frozen=True)
class _Study:
    model: Model
    tests: Tests
    starts: Floats  # the truth first
    measure: Measure


@np.errstate(all="ignore")
def _replicate(study: _Study, block: tuple[int, np.random.SeedSequence]) -> Floats:
    (sets, seed), model = block, study.model
    box = model.parameters.box
    tests = model.replicate(study.starts[0], study.tests, sets, np.random.default_rng(seed))
    likelihood = model.likelihood(tests)
    points, held = best_climbs(likelihood, _starts(likelihood, study.starts, sets), box)
    kept = np.flatnonzero(~np.isnan(points[:, 0]))
    if not len(kept):
        return np.empty((0, 0))
    covariances = inverse(likelihood.select(kept).information(points[kept]), ~held[kept])
    return study.measure(model, Refits(take_sets(tests, kept), points[kept], covariances))


def _starts(likelihood: Likelihood, maxima: Floats, sets: int) -> list[Floats]:
    """A replicate's own start, NaN if it has no estimate; and the real maxima, if it may have several."""
    own = likelihood.start()
    if likelihood.unimodal:
        return [own]
    return [own, *(np.tile(point, (sets, 1)) for point in maxima)]
