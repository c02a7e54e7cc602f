"""The checks of a regression: those of any one-shot fit, and likelihood ratios on how factors act."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from cab_shared.notice import Notice
from cab_worker.arrays import Floats, Ints
from cab_worker.families.one_shot.adequacy import (
    REFITTED_LEVELS,
    Tally,
    add_lack_of_fit,
    add_outliers,
    inflation,
)
from cab_worker.families.one_shot.regression.likelihood import log_chances
from cab_worker.families.one_shot.regression.model import ShotRegression
from cab_worker.families.one_shot.regression.predictor import Predictor
from cab_worker.families.one_shot.regression.solver import RegressionSolver, climb
from cab_worker.inference.checks.adequacy import ALARM, Adequacy, verdict
from cab_worker.inference.maximum_likelihood import Fit
from cab_worker.numerics.box import Box
from cab_worker.run import Run
from cab_worker.stats.observations import Tests, length

_MOST_SETTINGS, _SHOTS_A_SETTING = 30, 6  # for each to have a median of its own


def assess(fit: Fit[ShotRegression], run: Run, row_numbers: Ints) -> Adequacy:
    model, adequacy = fit.model.source, Adequacy()
    solver = model.solver(fit.tests)
    tally, logs = _add_outliers(adequacy, model, solver, fit.tests, row_numbers)
    best, box, columns = solver.maxima.coefficients[:, 0], solver.coding.box, solver.predictor.columns[0]
    rates = model.link.slopes(solver.predictor.z(best)[0, tally.firsts])[0]
    slopes = np.vstack([rates * columns[:, tally.firsts], -np.ones(len(rates))]) * np.exp(logs[1])
    add_lack_of_fit(
        adequacy, model, tally, logs, (slopes * tally.counts.sum(axis=0))[~box.touches(best)[0]].T
    )
    if model.factors.names:
        _add_stress_law(adequacy, model, solver, fit.tests)
        _add_common_spread(adequacy, model, solver)
    return adequacy


def assess_without_estimate(model: ShotRegression, tests: Tests, row_numbers: Ints) -> Adequacy:
    adequacy = Adequacy()
    if 0 < length(tests) <= REFITTED_LEVELS and np.ptp(tests["response"]):
        _add_outliers(adequacy, model, model.solver(tests), tests, row_numbers)
    return adequacy


def _add_outliers(
    adequacy: Adequacy, model: ShotRegression, solver: RegressionSolver, tests: Tests, row_numbers: Ints
) -> tuple[Tally, Floats]:
    """Return the shots by level, with ln of the fitted chance of each outcome there."""
    tally, best, predictor = (
        Tally.of(tests, solver.ranks[0]),
        solver.maxima.coefficients[:, 0],
        solver.predictor,
    )
    z, loss = predictor.z(best)[0, tally.firsts], best[0, -1:] if predictor.duds else None
    logs = np.stack([log_chances(model.link, sign, z, loss) for sign in (-1, 1)])

    def suprema(counts: Floats) -> Floats:
        outcomes, places = np.nonzero(tally.counts)
        cells = replace(
            predictor, columns=predictor.columns[..., tally.firsts[places]], sign=2.0 * outcomes - 1
        )
        box = solver.coding.select(np.zeros(len(counts), dtype=int)).box
        return climb(cells.counting(counts[:, outcomes, places]), box).values[:, 0]

    add_outliers(adequacy, model, tally, row_numbers, logs, suprema)
    return tally, logs


def _add_stress_law(
    adequacy: Adequacy, model: ShotRegression, solver: RegressionSolver, tests: Tests
) -> None:
    """Against one median a setting; or, where few shots share a setting, against curved laws."""
    covariates = solver.likelihood.design[0, 2:]
    settings, places = np.unique(covariates, axis=1, return_inverse=True)
    if settings.shape[1] <= min(_MOST_SETTINGS, tests["count"].sum() / _SHOTS_A_SETTING):
        extra, rival = np.eye(settings.shape[1])[:, places], "a median of its own at each setting"
    else:
        extra, rival = np.square(covariates - covariates.mean(axis=1, keepdims=True)), "a curved law"
    check = adequacy.checks["stress_law"] = _likelihood_ratio(model, solver, extra)
    if check["p_value"] < ALARM:
        names = " and ".join(axis.name for axis in model.factors.axes)
        message = (
            f"The thresholds do not shift with {names} as the spec says: {rival} fits better "
            f"(p = {check['p_value']:.2g}). Answers at any conditions may be off. Try another `law` for a "
            'factor, or law = "category", or fit each setting apart.'
        )
        adequacy.notices.append(Notice("stress_law_misfit", message))


def _add_common_spread(adequacy: Adequacy, model: ShotRegression, solver: RegressionSolver) -> None:
    if not model.parameters.free[1]:
        return
    columns = solver.predictor.columns[0]
    extra = columns[0] * columns[1:][solver.coding.free > 0]
    check = adequacy.checks["common_spread"] = _likelihood_ratio(model, solver, extra)
    if check["p_value"] < ALARM:
        names = " or ".join(axis.name for axis in model.factors.axes)
        message = (
            f"The spread of the thresholds changes with {names} (p = {check['p_value']:.2g}), where the "
            "model has one sigma. Its tail levels and probabilities do not hold. Try another `law`, or fit "
            "each setting apart."
        )
        adequacy.notices.append(Notice("poor_fit", message))


def _likelihood_ratio(model: ShotRegression, solver: RegressionSolver, extra: Floats) -> dict[str, Any]:
    """Of the fit against one whose z has those `extra` columns too."""
    predictor, box = solver.predictor, solver.coding.box
    added, ratio, p_value = _new_columns(predictor, box, extra), np.nan, np.nan
    if len(added):
        wider = replace(predictor, columns=np.concatenate([predictor.columns, added[None]], axis=1))
        places = [-1] * len(added)
        lower, upper = np.insert(box.lower, places, -np.inf, 1), np.insert(box.upper, places, np.inf, 1)
        highest = climb(wider, Box(lower, upper, np.full(lower.shape[1], np.inf))).values[0, 0]
        ratio = 2 * max(float(highest - solver.maxima.values[0, 0]), 0)
        p_value = float(chdtrc(len(added), ratio / inflation(model, predictor.count.sum(), len(added))))
    return {
        "likelihood_ratio": ratio,
        "degrees_of_freedom": len(added),
        "p_value": p_value,
        "verdict": verdict(p_value),
    }


def _new_columns(predictor: Predictor, box: Box, extra: Floats) -> Floats:
    """A basis of what the `extra` columns add to the free ones."""
    own = predictor.columns[0, box.free[0, :-1]]
    extra = extra / np.maximum(np.linalg.norm(extra, axis=1, keepdims=True), 1e-300)
    left = extra - np.linalg.lstsq(own.T, extra.T)[0].T @ own
    _, sizes, basis = np.linalg.svd(left, full_matrices=False)
    return basis[sizes > 1e-7] * np.sqrt(own.shape[1])
