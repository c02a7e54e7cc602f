"""Parametric resampling: draw the tests again from the estimate and refit them, in seeded blocks."""

import operator
from collections.abc import Callable
from functools import partial

import numpy as np

from cab_shared.errors import InputError
from cab_shared.notice import Notice
from cab_worker.arrays import Floats
from cab_worker.inference.maximum_likelihood import Fit, Fits, ModelType, fit_batch
from cab_worker.run import Run
from cab_worker.stats.observations import Tests

_BLOCK = 50_000  # units in one task's replicates
_MOST_SETS = 125
_MOST_UNITS = 2_000_000
_STARTS = 4  # the estimate and its rivals
# With more failed replicates than this share, the rest are too select a sample to speak for all.
_TOLERATED = 0.2
# Figures (m, q) of each replicate. It travels to the farm, so it is a function or a partial one.
Measure = Callable[[Fits[ModelType]], Floats]


def replicated(fit: Fit[ModelType], measure: Measure[ModelType], run: Run, label: str) -> Floats:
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
    task = partial(_replicate, fit.model, fit.tests, starts, measure)
    parts = [figures for figures in run.engine.gather(operator.call, task, blocks, label) if len(figures)]
    return np.concatenate(parts) if parts else np.empty((0, 0))


def losses(fit: Fit[ModelType], fitted: int, subject: str) -> tuple[bool, list[Notice]]:
    """Whether enough replicates were `fitted` to go on, and what to say of the others."""
    total = fit.model.spec.replicates
    enough = fitted >= (1 - _TOLERATED) * total
    outcome = f"the {subject} rests on the others" if enough else f"that is too many for a {subject}"
    message = f"{total - fitted:,} of {total:,} simulated data sets had no estimate; {outcome}."
    return enough, [Notice("failed_replicates", message)] if fitted < total else []


def tail_rank(size: int, tail: float) -> int:
    """The order statistic, counted from 1, that leaves at most `tail` beyond it; 0 if there is none."""
    return int(tail * (size + 1) + 1e-9)


def percentiles(draws: Floats, tail: float) -> Floats:
    """The order statistics (q, 2) of draws (r, q) that leave at most `tail` beyond; NaN if any draw is."""
    rank = tail_rank(len(draws), tail)
    return np.where(np.isnan(draws).any(axis=0), np.nan, np.sort(draws, axis=0)[[rank - 1, -rank]]).T


def few_replicates(tail: float) -> Notice:
    message = f"At this confidence the bootstrap needs `replicates` = {1 / tail:.0f} or more."
    return Notice("few_replicates", message)


@np.errstate(all="ignore")
def _replicate(
    model: ModelType,
    real: Tests,
    maxima: Floats,
    measure: Measure[ModelType],
    block: tuple[int, np.random.SeedSequence],
) -> Floats:
    """Draw and refit one block. The truth is the first of the `maxima`."""
    sets, seed = block
    fits = fit_batch(model, model.replicate(maxima[0], real, sets, np.random.default_rng(seed)), list(maxima))
    kept = np.flatnonzero(~np.isnan(fits.points[:, 0]))
    return measure(fits.take(kept)) if len(kept) else np.empty((0, 0))
