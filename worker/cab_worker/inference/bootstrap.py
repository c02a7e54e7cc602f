"""The parametric bootstrap: draw the tests again from the estimate, refit, and see how the answers move."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cab_shared.errors import InputError
from cab_worker.arrays import Floats
from cab_worker.inference.fit import Fit, best_climbs
from cab_worker.inference.intervals import Intervals, Question
from cab_worker.inference.wald import standard_errors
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
    """Studentized where the likelihood has one smooth maximum, and by percentiles elsewhere.

    The studentized interval is exact for a location-scale law without censoring.
    """
    fit, count = question.fit, len(question.quantities)
    figures = replicated(fit, partial(_values_and_errors, question.quantities), question.run, "bootstrap")
    enough, notices = losses(fit, len(figures), "bootstrap interval")
    if not enough:
        return Intervals(np.full((count, 2), np.nan), question.errors > 0, notices)
    if question.tail * (len(figures) + 1) < 1:
        message = f"At this confidence the bootstrap needs `replicates` = {1 / question.tail:.0f} or more."
        return Intervals(
            np.full((count, 2), np.nan), question.errors > 0, [Notice("few_replicates", message)]
        )
    values, errors = figures[:, :count], figures[:, count:]
    ends = _tails(values, question.tail)
    studentized = (question.errors > 0) & (errors > 0).all(axis=0) & fit.likelihood.unimodal
    pivots = _tails((values - question.values) / errors, question.tail)[:, ::-1]
    ends = np.where(studentized[:, None], question.values[:, None] - question.errors[:, None] * pivots, ends)
    return Intervals(ends, (values != question.values).any(axis=0), notices)


def _tails(values: Floats, tail: float) -> Floats:
    """(q, 2): the order statistics that leave at most `tail` beyond them; NaN if any value is."""
    rank = int(tail * (len(values) + 1) + 1e-9)
    return np.where(np.isnan(values).any(axis=0), np.nan, np.sort(values, axis=0)[[rank - 1, -rank]]).T


def _values_and_errors(quantities: Sequence[Quantity], model: Model, refits: Refits) -> Floats:
    points, stride = refits.points, model.parameters.box.stride
    errors = [standard_errors(quantity, points, refits.covariances, stride) for quantity in quantities]
    return np.column_stack([*(quantity.function(points) for quantity in quantities), *errors])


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
