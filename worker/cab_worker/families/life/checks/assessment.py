"""The adequacy of a life model: its residuals, its laws of life and of stress, and its common shape."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from cab_shared.notice import Notice
from cab_worker.arrays import Floats, Ints
from cab_worker.families.life.analysis import LifeAnalysis
from cab_worker.families.life.censoring import RIGHT, dead, grouped
from cab_worker.families.life.checks.life_law import add_life_law
from cab_worker.families.life.checks.pooled_residuals import pooled_residuals
from cab_worker.families.life.checks.stress_law import add_stress_law
from cab_worker.families.life.laws.location_scale import LocationScale
from cab_worker.families.life.lifetime import Lifetime
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.families.life.pooling import pooled_tests
from cab_worker.families.life.replicas import levels
from cab_worker.families.life.residuals import Residuals
from cab_worker.families.life.separation import separation_check
from cab_worker.families.life.solver.solver import LifeSolver
from cab_worker.families.life.stresses import Stresses
from cab_worker.inference.checks.adequacy import SIGNIFICANCE, Adequacy
from cab_worker.inference.checks.bootstrap_test import add_goodness_of_fit
from cab_worker.inference.maximum_likelihood import Fit
from cab_worker.model.solver import Status
from cab_worker.numerics.box import Box
from cab_worker.run import Run
from cab_worker.stats.observations import Tests, as_sets, counted, length, take_rows

_PLOTTED = 400
_GRID = 100
_MAX_LEVELS = 40


def assess(fit: Fit[LifeAnalysis], run: Run, row_numbers: Ints) -> Adequacy:
    model, adequacy = fit.model, Adequacy()
    fit = _of_working_units(fit) if model.spec.dead_on_arrival else fit
    tests = counted(fit.tests)
    level = levels(model.stresses, tests) if model.stresses.factors else np.zeros(length(tests), np.intp)
    if level.any() or not model.stresses.factors:
        tests, level = pooled_tests(tests, level)
    residuals = pooled_residuals(model.lifetime, model.stresses, fit.point, tests)
    _add_residuals(adequacy, residuals)
    add_life_law(adequacy, model, fit, tests, residuals)
    if model.stresses.factors:
        add_stress_law(adequacy, model, fit, tests, level)
        _add_common_shape(adequacy, model, tests, level)
    if model.has_mechanisms:
        adequacy.checks["mechanisms"] = separation_check(model.standings(fit.tests, fit.point))
    asked = model.spec.goodness_of_fit
    if asked or (asked is None and "bootstrap" in (model.spec.intervals or ())):
        add_goodness_of_fit(adequacy, fit, "cramer_von_mises", cramer_von_mises, run)
    return adequacy


def _of_working_units(fit: Fit[LifeAnalysis]) -> Fit[LifeAnalysis]:
    """The share that was dead on arrival always fits, and tells nothing of the lives of the others."""
    lifetime, held = fit.model.lifetime, fit.held.copy()
    held[lifetime.own(0)[-1]] = True
    maxima = tuple(replace(each, point=lifetime.none_dead(each.point)) for each in fit.maxima)
    return replace(fit, tests=take_rows(fit.tests, ~dead(fit.tests)), maxima=maxima, held=held)


def cramer_von_mises(model: LifeAnalysis, tests: Tests, points: Floats) -> Floats:
    """n ∫(G - u)² du, where G is the distribution of the units' fitted F(life), given what was seen of each.

    With no censoring this is the usual statistic, on a grid. A censored unit spreads evenly over its span.
    """
    residuals = Residuals.of(model.lifetime, model.stresses, points, tests)
    lower, upper = (-np.expm1(residuals.entry - end) for end in (residuals.lower, residuals.upper))
    count, width = tests["count"], np.maximum(upper - lower, 1e-300)
    # Beyond all that was seen, the gap only closes in a straight line.
    seen = np.where(tests["status"] == RIGHT, lower, upper).max(-1, keepdims=True)
    shares = np.append((np.arange(_GRID) + 0.5) / _GRID, 1)
    gaps = [np.vecdot(count, np.clip((u - lower) / width, 0, 1) - u) for u in np.multiply.outer(shares, seen)]
    integral = np.mean(np.square(gaps[:-1]), axis=0) * seen[:, 0] + gaps[-1] ** 2 * (1 - seen[:, 0]) / 3
    return integral / count.sum(-1)


def _add_residuals(adequacy: Adequacy, pooled: Residuals) -> None:
    name = "turnbull" if pooled.spanned.any() else "kaplan-meier"
    residuals, observed, fitted = pooled.nonparametric
    if not len(residuals):
        return
    shown = np.unique(np.linspace(0, len(residuals) - 1, _PLOTTED).astype(int))
    adequacy.checks["residuals"] = {"estimator": name, "largest_gap": np.abs(observed - fitted).max()}
    series = {"residual": residuals[shown], "probability": observed[shown], "fitted": fitted[shown]}
    adequacy.series["residuals"] = {"estimator": name, **series}


def _add_common_shape(adequacy: Adequacy, model: LifeAnalysis, tests: Tests, level: Ints) -> None:
    """A shape for each stress level against one for all, every level having its own life either way."""
    law = model.lifetime.laws[0]
    if not (isinstance(law, LocationScale) and len(law.roles) > 1 and model.parameters.free[1]):
        return
    if model.lifetime.modes > 1 or model.stresses.profiles or not 0 < level.max() < _MAX_LEVELS:
        return
    box = Box(np.full(2, -np.inf), np.full(2, np.inf), model.parameters.box.max_step[:2])
    alone, points, values = [], [], []
    for rows in (take_rows(tests, level == each) for each in range(level.max() + 1)):
        likelihood = LifeLikelihood(Lifetime.of(law), grouped(as_sets(rows), Stresses(), 1), 1)
        solver = LifeSolver(likelihood, box)
        ascent = solver.maximize(solver.start(), box)
        if ascent.converged[0] and solver.convergence(ascent.points, box).statuses[0] == Status.INTERIOR:
            alone.append(likelihood)
            points.append(ascent.points[0])
            values.append(ascent.values[0])
    if len(alone) < 2:
        return
    common = _with_common_shape(alone, np.array(points), box)
    statistic, freedom = max(2 * (sum(values) - common), 0), len(alone) - 1
    p_value = float(chdtrc(freedom, statistic))
    adequacy.checks["common_shape"] = {
        "levels": len(alone),
        "levels_left_out": int(level.max()) + 1 - len(alone),
        "likelihood_ratio": statistic,
        "degrees_of_freedom": freedom,
        "p_value": p_value,
    }
    if p_value < SIGNIFICANCE:
        message = (
            f"The stress levels do not seem to share one {model.parameters.names[1]} (p = {p_value:.2g}): "
            "the failure mechanism may change with stress, which would make extrapolation unsafe. Examine "
            "the failures at each level, and leave out those levels that fail another way."
        )
        adequacy.notices.append(Notice("shapes_differ", message))


def _with_common_shape(levels: list[LifeLikelihood], points: Floats, box: Box) -> float:
    """The highest log-likelihood, with an indicator as the covariate of each level but the first."""
    lifetime = levels[0].lifetime.widened(len(levels) - 1)
    groups = tuple(
        replace(group, covariates=np.broadcast_to(indicator[:, None], (1, len(indicator), group.size)))
        for likelihood, indicator in zip(levels, np.eye(len(levels))[:, 1:], strict=True)
        for group in likelihood.groups
    )
    endless = np.full(lifetime.size, np.inf)
    box = Box(-endless, endless, np.append(box.max_step, endless[2:]))
    start = np.concatenate([points[0, :1], [points[:, 1].mean()], points[0, 0] - points[1:, 0]])
    ascent = LifeSolver(LifeLikelihood(lifetime, groups, 1), box).maximize(start[None], box)
    return float(ascent.values[0]) if ascent.converged[0] else np.nan
