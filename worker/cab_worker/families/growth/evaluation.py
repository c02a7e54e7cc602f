"""Growth laws fitted to simulated programmes, and their mission reliability against the true one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cab_shared.results.evaluation import Evaluation, Performance
from cab_shared.results.records import Row
from cab_shared.spec.growth import GrowthPrediction
from cab_worker.arrays import Floats
from cab_worker.evaluation.blocks import Findings, Replications
from cab_worker.evaluation.summaries import Accuracy, Coverage, Mean, Median
from cab_worker.families.growth.duane import duane
from cab_worker.families.growth.histories import failed, spans
from cab_worker.families.growth.model import Growth
from cab_worker.families.growth.questions import Mission
from cab_worker.inference.intervals.interface import IntervalRequest
from cab_worker.inference.intervals.wald import wald
from cab_worker.inference.maximum_likelihood import fit_batch
from cab_worker.model.quantity import Quantity, natural_values, within_limits
from cab_worker.run import own_run
from cab_worker.stats.observations import Tests
from cab_worker.stats.scales import LOGIT


@dataclass(frozen=True)
class ProgrammeStudy:
    truth: Growth
    point: Floats
    models: Sequence[Growth]
    tests: int  # in a programme
    missions: Sequence[GrowthPrediction]
    traces: int

    def true_values(self, model: Growth) -> Floats:
        """The true parameters; NaN for one on another clock than the truth's, or a subsystem's q."""
        risk, programme = self.truth.risks[0], self.truth.spec.programme
        implied = ("theta",) if programme.subsystems else ("theta", "q")
        named = {f"{risk.mode}.{role}" if risk.mode else role: 1.0 for role in implied}
        named |= self.truth.parameters.named(self.point)
        if model.variant.pooled != self.truth.variant.pooled and programme.engines > 1:
            named = {}
        return np.array([named.get(name, np.nan) for name in model.parameters.names])


def measure(study: ProgrammeStudy, block: Replications) -> Findings:
    simulator = study.truth.simulator(study.point[None])
    tests, engines, design = simulator.histories(study.tests, block.seeds)
    failures, test_time = failed(tests).sum(-1) * 1.0, spans(tests).sum(-1)
    flights = [study.truth.answers.flight(asked) for asked in study.missions]
    reliabilities = [simulator.reliability(flight, design, test_time) for flight in flights]
    traced = range(min(study.traces - block.numbers.start, len(block.numbers)))
    found: dict[Any, Any] = {
        "programme": Mean.of(np.column_stack([failures, test_time])),
        "traces": tuple(study.truth.table(tests, engines, row) for row in traced),
    }
    for model in study.models:
        seen = tests if model.modes else {**tests, "cause": np.minimum(tests["cause"], 0)}
        missions = [_fitted(model, flight, 1 + failures, test_time) for flight in flights]
        quantities = [*model.parameter_quantities(), *missions]
        points, values, ends = _with_wald(model, seen, quantities)
        estimates, ends = (natural_values(quantities, within_limits(quantities, x)) for x in (values, ends))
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


def entry(study: ProgrammeStudy, found: Findings, model: Growth, campaigns: int) -> Evaluation:
    name, size = model.variant.name, len(model.parameters)
    truths = found["truth", name].value

    def performance(j: int, about: Row) -> Performance:
        mean, median = found["mean", name], found["median", name, j]
        key = "median" if j < size else "median_risk_ratio"
        figures = {"mean": mean.value[j], "mean_se": mean.error[j]}
        figures |= {key: median.value, f"{key}_se": median.error}
        coverage = {key: {"wald": value} for key, value in found["coverage", name].figures(j).items()}
        figures |= found["accuracy", name].figures(j)
        return Performance(about=about, truth=truths[j], figures=figures, by_interval=coverage)

    parameters = list(enumerate(model.parameters.names))
    missions = ({"quantity": "reliability", **q.model_dump(exclude_none=True)} for q in study.missions)
    return Evaluation(
        method=name,
        tests=study.tests,
        campaigns=campaigns,
        no_estimate=found["no_estimate", name],
        means=dict(zip(("failures", "test_time"), found["programme"].value, strict=True)),
        parameters={key: performance(j, {}) for j, key in parameters if not np.isnan(truths[j])},
        other_medians={key: found["median", name, j].value for j, key in parameters if np.isnan(truths[j])},
        predictions=[performance(j, about) for j, about in enumerate(missions, size)],
    )


def _with_wald(model: Growth, tests: Tests, quantities: Sequence[Quantity]) -> tuple[Floats, Floats, Floats]:
    """The points, NaN where there is no estimate; the quantities' values (m, q); and their Wald intervals."""
    if not model.variant.has_likelihood:
        points = duane(model.on_clock(tests))
        values = np.column_stack([each.function(points[:, None])[:, 0] for each in quantities])
        return points, values, np.full((*values.shape, 2), np.nan)
    fits = fit_batch(model, tests)
    request = IntervalRequest.of(replace(fits, points=fits.estimates), quantities, own_run())
    return fits.estimates, request.values, wald(request).ends


def _fitted(model: Growth, flight: Mission, versions: Floats, test_times: Floats) -> Quantity:
    """A function of points (m, s, p), each set of which has its own programme."""
    age = test_times[:, None] if model.variant.pooled else flight.age
    mission = replace(flight, risks=model.risks, age=age, version=versions[:, None])
    return Quantity({}, mission.logit_reliability, LOGIT)
