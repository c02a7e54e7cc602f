"""A plan as the result gives it: the tests, what they buy, and their rivals."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cab_shared.entries import merged
from cab_worker.arrays import Floats
from cab_worker.inference.wald import standard_errors
from cab_worker.models.interface import Experiment, Notice
from cab_worker.models.observations import Tests
from cab_worker.models.scales import LOG
from cab_worker.numerics.matrices import inverse
from cab_worker.planning.design import Design
from cab_worker.planning.efficiency import efficiency
from cab_worker.planning.plan import Plan
from cab_worker.planning.space import Space


def account(plan: Plan, tests: Tests) -> dict[str, Any]:
    """`tests` are the real ones, (1, n)."""
    model, point = plan.aim.model, plan.aim.points[0]
    design = Design.of(plan.units())
    at, outlook = model.parameters.named(point), model.outlook(point, design.conditions)
    if plan.rule == "linear":  # planned with no value of the parameters at all
        at, outlook = {name: at[name] for name, p in zip(at, model.planned, strict=True) if not p}, {}
    log_det = float(replace(plan.aim, targets=None).score(plan.information())[0])
    summary = {
        "log_det": log_det,
        "criterion": model.spec.plan.criterion,
        "efficiency": efficiency(plan.aim, design) if np.isfinite(log_det) else None,
        "rule": plan.rule,
        "at": at,
        "conditions": _rows(model, design, **outlook),
        **_expected_errors(plan, design, tests),
    }
    return {"next_tests": model.named(plan.units()), "design": summary, "optima": list(_optima(plan))}


def cautions(plan: Plan) -> Iterator[Notice]:
    model, points, units = plan.aim.model, plan.aim.points, plan.units()
    yield from model.plan_cautions(points[0], units)
    if plan.rule == "given" and not Space.of(model, points).allows(units).all():
        yield Notice(
            "outside_ranges",
            "The given plan has tests that the spec's ranges or constraints do not allow. Its efficiency is "
            "against the best allowed plan, so it can exceed 1.",
        )


def _expected_errors(plan: Plan, design: Design, tests: Tests) -> dict[str, Any]:
    """From the real and the planned tests alone: virtual ones are not evidence."""
    model, points, parameters = plan.aim.model, plan.aim.points, plan.aim.model.parameters
    real = replace(plan.aim, information=model.information(points, tests))
    information = real.after(design.conditions[None], design.counts).information
    covariance = inverse(information, model.planned) * model.dispersion(points[0])
    errors = np.sqrt(np.diagonal(covariance[0])) * parameters.slopes(points[0])
    named = zip(parameters.names, errors, model.planned, strict=True)
    expected: dict[str, Any] = {"standard_errors": {name: error for name, error, planned in named if planned}}
    if probability := model.spec.plan.quantile or next(iter(model.spec.quantiles), None):
        quantile = model.quantile(probability)
        key = "se_log_quantile" if quantile.scale == LOG else "se_quantile"
        error = standard_errors(quantile, points, covariance, parameters.box.stride)[0]
        expected |= {"quantile": probability, key: error}
    return expected


def _optima(plan: Plan) -> Iterator[dict[str, Any]]:
    model = plan.aim.model
    for rank in range(len(plan.designs)):
        units = plan.units(rank)
        point = model.named(units)[0] if len(units) == 1 else {"conditions": _rows(model, Design.of(units))}
        yield {"objective": float(plan.aim.score(plan.information(rank))[0]), "point": point}


def _rows(model: Experiment, design: Design, **columns: Floats) -> list[dict[str, Any]]:
    return [
        merged(row, {"units": int(design.counts[i]), **{name: values[i] for name, values in columns.items()}})
        for i, row in enumerate(model.named(design.conditions))
    ]
