"""The checks of a fit of mu and sigma alone."""

from functools import partial

import numpy as np
from scipy.special import xlogy

from cab_worker.arrays import Floats, Ints
from cab_worker.families.one_shot.adequacy import REFITTED_LEVELS, Tally, add_lack_of_fit, add_outliers
from cab_worker.families.one_shot.model import OneShot
from cab_worker.families.one_shot.solver import ShotSolver
from cab_worker.inference.checks.adequacy import Adequacy
from cab_worker.inference.maximum_likelihood import Fit
from cab_worker.numerics.newton import maximize
from cab_worker.run import Run
from cab_worker.stats.observations import Tests


def assess(fit: Fit[OneShot], run: Run, row_numbers: Ints) -> Adequacy:
    model, adequacy = fit.model, Adequacy()
    tally = Tally.of(fit.tests, model.direction * fit.tests["level"])
    z = model.z(fit.point, tally.levels)
    log_chances = np.stack([model.link.log_cdf(-z), model.link.log_cdf(z)])
    add_outliers(adequacy, model, tally, row_numbers, log_chances, partial(_suprema, model, tally))
    densities = tally.counts.sum(axis=0) * np.exp(log_chances[1]) * model.link.slopes(z)[0]
    slopes = np.column_stack([densities, densities * z])[:, model.parameters.free]
    add_lack_of_fit(adequacy, model, tally, log_chances, slopes)
    return adequacy


def assess_without_estimate(model: OneShot, tests: Tests, row_numbers: Ints) -> Adequacy:
    """One shot far enough out reverses the trend, and is then the reason why there is no estimate."""
    adequacy = Adequacy()
    if model.shots(tests).overlap[0] and len(tests["count"]) <= REFITTED_LEVELS:
        tally = Tally.of(tests, model.direction * tests["level"])
        add_outliers(
            adequacy, model, tally, row_numbers, np.nan * tally.counts, partial(_suprema, model, tally)
        )
    return adequacy


def _suprema(model: OneShot, tally: Tally, counts: Floats) -> Floats:
    """The supremum of the log-likelihood of each set of counts (sets, 2, levels), reached or not."""
    outcomes, places = np.nonzero(tally.counts)
    kept = counts[:, outcomes, places]
    # An empty row stands as a copy of another, so that it cannot make an overlap.
    rows = np.where(kept > 0, np.arange(len(places)), kept.argmax(axis=1, keepdims=True))
    shots = {"level": tally.levels[places[rows]], "response": 1.0 * outcomes[rows], "count": kept}
    likelihood = model.likelihood(shots)
    if model.spec.fixed or model.spec.bounds:
        return maximize(likelihood, likelihood.rough_point(), model.parameters.box, iterations=40).values
    climbed = maximize(likelihood, ShotSolver(likelihood).start(), model.parameters.box).values
    # The limits: a flat curve on a reversed trend, and a step where there is no overlap.
    limits = np.where(likelihood.shots.overlap, _saturated(counts.sum(-1, keepdims=True)), _saturated(counts))
    return np.where(likelihood.estimable(), climbed, limits)


def _saturated(counts: Floats) -> Floats:
    """The log-likelihood of counts (sets, 2, groups), with a probability of its own for each group."""
    return xlogy(counts, counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)).sum(axis=(1, 2))
