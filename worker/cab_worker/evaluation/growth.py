"""Growth laws fitted to simulated programmes, and their mission reliability against the true one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cab_shared.spec.growth import Prediction
from cab_worker.arrays import Floats
from cab_worker.evaluation.blocks import Block, Findings
from cab_worker.evaluation.summaries import Accuracy, Coverage, Mean, Median
from cab_worker.inference.fit import covariances
from cab_worker.inference.summary import parameter_quantities, tail_probability
from cab_worker.inference.wald import standard_errors
from cab_worker.models.growth.duane import duane
from cab_worker.models.growth.histories import failed, spans
from cab_worker.models.growth.model import Growth
from cab_worker.models.growth.questions import Mission
from cab_worker.models.interface import Quantity
from cab_worker.models.likelihood import Grade, Likelihood
from cab_worker.models.observations import Tests
from cab_worker.models.scales import LOGIT


@dataclass(frozen=True)
class ProgrammeStudy:
    truth: Growth
    point: Floats
    models: Sequence[Growth]
    tests: int  # in a programme
    missions: Sequence[Prediction]
    traces: int

    def true_values(self, model: Growth) -> Floats:
        """NaN for a parameter that means nothing in the truth: one on another clock, or a subsystem's q."""
        risk, programme = self.truth.risks[0], self.truth.spec.programme
        implied = ("theta",) if programme.subsystems else ("theta", "q")
        named = {f"{risk.mode}.{role}" if risk.mode else role: 1.0 for role in implied}
        named |= self.truth.parameters.named(self.point)
        if model.variant.pooled != self.truth.variant.pooled and programme.engines > 1:
            named = {}
        return np.array([named.get(name, np.nan) for name in model.parameters.names])

    def flown(self, asked: Prediction) -> Mission:
        return self.truth.answers.flight(asked)


def measure(study: ProgrammeStudy, block: Block) -> Findings:
    simulator = study.truth.simulator(study.point[None])
    tests, engines, design = simulator.histories(study.tests, block.seeds)
    failures, test_time = failed(tests).sum(-1) * 1.0, spans(tests).sum(-1)
    flights = [study.flown(asked) for asked in study.missions]
    reliabilities = [simulator.reliability(flight, design, test_time) for flight in flights]
    traced = range(min(study.traces - block.numbers.start, len(block.numbers)))
    found: dict[Any, Any] = {
        "programme": Mean.of(np.column_stack([failures, test_time])),
        "traces": tuple(study.truth.table(tests, engines, row) for row in traced),
    }
    for model in study.models:
        seen = tests if model.modes else {**tests, "cause": np.minimum(tests["cause"], 0)}
        points, covariance, radius = _estimates(model, seen)
        quantities = [
            *parameter_quantities(model),
            *(_fitted(model, flight, 1 + failures, test_time) for flight in flights),
        ]
        values = np.column_stack([each.function(points[:, None])[:, 0] for each in quantities])
        stride = model.parameters.box.stride
        errors = np.column_stack([standard_errors(each, points, covariance, stride) for each in quantities])
        reach = np.where(errors > 0, radius * errors, np.nan)[..., None] * [-1, 1]
        estimates, ends = _natural(quantities, values), _natural(quantities, values[..., None] + reach)
        truths = np.column_stack([np.tile(study.true_values(model), (len(points), 1)), *reliabilities])
        name = model.variant.name
        found["no_estimate", name] = int(np.isnan(points).any(axis=1).sum())
        found["truth", name] = Mean.of(truths)
        found["mean", name] = Mean.of(estimates)
        found["accuracy", name] = Accuracy.of(estimates, truths)
        found["coverage", name] = Coverage.of(np.where(np.isnan(truths)[..., None], np.nan, ends), truths)
        found |= {("median", name, j): Median.of(estimates[:, j]) for j in range(len(model.parameters))}
        for j, true in enumerate(reliabilities, len(model.parameters)):
            found["median", name, j] = Median.of((1 - estimates[:, j]) / (1 - true))
    return found


def entry(study: ProgrammeStudy, found: Findings, model: Growth, campaigns: int) -> dict[str, Any]:
    name, size = model.variant.name, len(model.parameters)

    def figures(j: int) -> dict[str, Any]:
        mean, truth = found["mean", name], found["truth", name].value[j]
        key, median = "median" if j < size else "median_risk_ratio", found["median", name, j]
        own = {"mean": mean.value[j], "mean_se": mean.error[j]}
        own |= {key: median.value, f"{key}_se": median.error}
        if np.isnan(truth):
            return own
        coverage = {key: {"wald": value} for key, value in found["coverage", name].figures(j).items()}
        return {"truth": truth, **own, **found["accuracy", name].figures(j), **coverage}

    parameters = {each: figures(j) for j, each in enumerate(model.parameters.names)}
    missions = [asked.model_dump(exclude_none=True) for asked in study.missions]
    return {
        "method": name,
        "tests": study.tests,
        "campaigns": campaigns,
        "no_estimate": found["no_estimate", name],
        **dict(zip(("failures", "test_time"), found["programme"].value, strict=True)),
        "parameters": {key: each for key, each in parameters.items() if "truth" in each},
        "other_medians": {key: each["median"] for key, each in parameters.items() if "truth" not in each},
        "quantiles": [],
        "predictions": [
            {"quantity": "reliability", **at, **figures(j)} for j, at in enumerate(missions, size)
        ],
    }


def _estimates(model: Growth, tests: Tests) -> tuple[Floats, Floats, float]:
    """Points, NaN where there is no estimate; their covariances; and a Wald interval's radius."""
    if model.law == "duane":
        points = duane(model.on_clock(tests))
        return points, np.zeros((len(points), 2, 2)), np.nan
    likelihood: Likelihood = model.likelihood(tests)
    ascent = likelihood.settle(likelihood.start(), model.parameters.box)
    covariance = covariances(likelihood, model.parameters, ascent.points)
    sound = ascent.converged & (
        likelihood.footing(ascent.points, model.parameters.box).grades == Grade.INTERIOR
    )
    sound &= ~np.isnan(covariance).any(axis=(1, 2))
    radius = likelihood.wald_radius(tail_probability(model.spec))
    return np.where(sound[:, None], ascent.points, np.nan), covariance, radius


def _fitted(model: Growth, flight: Mission, versions: Floats, test_times: Floats) -> Quantity:
    """A function of points (m, s, p), each set of which has its own programme."""
    age = test_times[:, None] if model.variant.pooled else flight.age
    mission = replace(flight, risks=model.risks, age=age, version=versions[:, None])
    return Quantity({}, mission.logit_reliability, LOGIT)


def _natural(quantities: Sequence[Quantity], values: Floats) -> Floats:
    columns = (np.clip(values[:, j], *each.limits) for j, each in enumerate(quantities))
    return np.stack([each.scale.natural(x) for each, x in zip(quantities, columns, strict=True)], axis=1)
