"""The design summary: what a plan's tests buy, and the rival plans met on the way."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cab_shared.notice import Notice
from cab_shared.results.design import DesignSummary, OptimumEntry
from cab_shared.results.keys import merged
from cab_shared.results.records import Row
from cab_worker.arrays import Floats
from cab_worker.inference.delta_method import standard_errors
from cab_worker.model.plannable import Plannable
from cab_worker.numerics.matrices import inverse
from cab_worker.planning.design import Design
from cab_worker.planning.design_space import DesignSpace
from cab_worker.planning.efficiency import efficiency
from cab_worker.planning.plan import Plan
from cab_worker.stats.observations import Tests
from cab_worker.stats.scales import LOG


def design_summary(plan: Plan, tests: Tests) -> DesignSummary:
    """Summarize a plan that follows the real `tests` (1, n)."""
    model, point = plan.criterion.model, plan.criterion.points[0]
    design = Design.of(plan.units())
    at, outlook = model.parameters.named(point), model.outlook(point, design.conditions)
    if plan.rule == "linear":  # planned with no value of the parameters at all
        at, outlook = {name: at[name] for name, p in zip(at, model.planned, strict=True) if not p}, {}
    log_det = float(replace(plan.criterion, targets=None).score(plan.information())[0])
    errors, quantile = _expected_errors(plan, design, tests)
    return DesignSummary(
        log_det=log_det,
        criterion="requirement" if model.spec.aims_at_requirements else model.spec.plan.criterion,
        efficiency=efficiency(plan.criterion, design) if np.isfinite(log_det) else None,
        rule=plan.rule,
        at={**at},
        conditions=_rows(model, design, **outlook),
        standard_errors=errors,
        quantile=quantile,
    )


def cautions(plan: Plan) -> Iterator[Notice]:
    model, points, units = plan.criterion.model, plan.criterion.points, plan.units()
    yield from model.plan_cautions(points[0], units)
    if plan.rule == "given" and not DesignSpace.of(model, points).allows(units).all():
        yield Notice(
            "outside_ranges",
            "The given plan has tests that the spec's ranges or constraints do not allow. Its efficiency is "
            "against the best allowed plan, so it can exceed 1.",
        )


def _expected_errors(plan: Plan, design: Design, tests: Tests) -> tuple[Row, Row]:
    """The parameters' standard errors and a quantile's, from the real and planned tests: no virtual one."""
    model, points, parameters = plan.criterion.model, plan.criterion.points, plan.criterion.model.parameters
    real = replace(plan.criterion, information=model.information(points, tests))
    information = real.after(design.conditions[None], design.counts).information
    covariance = inverse(information, model.planned) * model.dispersion(points[0])
    errors = np.sqrt(np.diagonal(covariance[0])) * parameters.slopes(points[0])
    named = zip(parameters.names, errors, model.planned, strict=True)
    expected: Row = {}
    if probability := model.spec.plan.quantile or next(iter(model.spec.quantiles), None):
        quantile = model.quantile(probability)
        key = "se_log_quantile" if quantile.scale == LOG else "se_quantile"
        error = standard_errors(quantile.function, points, covariance, parameters.box)[0]
        expected = {"quantile": probability, key: error}
    return {name: error for name, error, planned in named if planned}, expected


def optima(plan: Plan) -> Iterator[OptimumEntry]:
    model = plan.criterion.model
    for rank in range(len(plan.designs)):
        units, score = plan.units(rank), float(plan.criterion.score(plan.information(rank))[0])
        if len(units) == 1:
            yield OptimumEntry(objective=score, point=model.named(units)[0])
        else:
            yield OptimumEntry(objective=score, batch=_rows(model, Design.of(units)))


def _rows(model: Plannable, design: Design, **columns: Floats) -> list[Row]:
    return [
        merged(row, {"units": int(design.counts[i]), **{name: values[i] for name, values in columns.items()}})
        for i, row in enumerate(model.named(design.conditions))
    ]
