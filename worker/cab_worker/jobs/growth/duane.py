"""Duane's line as an estimate. It has no likelihood, so its only intervals are simulated."""

from typing import Any

import numpy as np

from cab_shared.errors import NoAnswerError
from cab_shared.spec.growth import Variant
from cab_worker.arrays import Floats
from cab_worker.diagnostics.adequacy import ALARM
from cab_worker.diagnostics.growth import assess, trend
from cab_worker.evaluation.blocks import Block, Findings, replicate
from cab_worker.inference.fit import fit
from cab_worker.inference.summary import parameter_quantities, tail_probability
from cab_worker.jobs.fit import add_omitted_covariates
from cab_worker.jobs.job import Job
from cab_worker.models.growth.duane import drawn_ranks, duane, duane_draws
from cab_worker.models.growth.histories import failed, failure_counts
from cab_worker.models.growth.model import Growth
from cab_worker.models.interface import Notice, Quantity
from cab_worker.models.observations import Tests, as_sets

_BLOCK = 500_000  # simulated failures


def line(model: Growth, tests: Tests) -> Floats:
    point: Floats = duane(model.on_clock(as_sets(tests)))[0]
    if np.isnan(point).any():
        if not failed(tests).any():
            model.require_estimable(tests)
        raise NoAnswerError("Duane's line needs failures at two different times after the start; test on")
    return point


def add_line(job: Job, model: Growth) -> None:
    spec, point, failures = model.spec, line(model, job.tests), int(failure_counts(job.tests).sum())
    size, tail = max(_BLOCK // len(drawn_ranks(failures)), 1), tail_probability(spec)
    draws = np.concatenate(
        replicate(job.run, "bootstrap", _draws, (point, failures), spec.replicates, size)[0]
    )
    rank = int(tail * (len(draws) + 1) + 1e-9)

    def entry(quantity: Quantity) -> dict[str, Any]:
        ends = np.sort(quantity.function(draws))[[rank - 1, -rank]]
        return {
            **quantity.label,
            "estimate": quantity.scale.natural(quantity.function(point[None]))[0],
            "se": None,
            "bootstrap": quantity.scale.natural(ends) if rank else None,
        }

    predictions = model.predictions()
    estimate: dict[str, Any] = {
        "log_likelihood": None,
        "aic": None,
        "solver": "least squares",
        "parameters": {each.pop("name"): each for each in map(entry, parameter_quantities(model))},
        "quantiles": [],
        "predictions": [*map(entry, predictions)],
        "statistics": {"growth_rate": -np.expm1(point[0])},
    }
    for each in (*estimate["parameters"].values(), *estimate["predictions"]):
        each["bootstrap_method"] = "pivotal" if rank else None
    for quantity, answer in zip(predictions, estimate["predictions"], strict=True):
        if model.extrapolates(job.tests, quantity, answer["estimate"]):
            answer["extrapolated"] = True
    model.amend(estimate, job.tests, point)
    job.answers |= {"estimate": estimate, "history": [*map(entry, model.answers.history(model.headline()))]}
    job.notices += model.cautions(job.tests, point, np.cov(draws.T))
    if beyond := [each["quantity"] for each in estimate["predictions"] if each.get("extrapolated")]:
        message = (
            f"Extrapolated beyond what the tests can show: the {', the '.join(dict.fromkeys(beyond))}. Such "
            "values assume that the line stays straight, and their intervals do not allow for a bend."
        )
        job.notices.append(Notice("extrapolation", message))
    if not rank:
        message = f"At this confidence the bootstrap needs `replicates` = {1 / tail:.0f} or more."
        job.notices.append(Notice("few_replicates", message))
    if set(spec.intervals or ()) - {"bootstrap"}:
        message = "Duane's line has no likelihood, and so no Wald or profile interval: these are simulated."
        job.notices.append(Notice("no_likelihood", message))
    _add_adequacy(job, model)
    add_omitted_covariates(job, model, point)


def _add_adequacy(job: Job, model: Growth) -> None:
    """The line is straight if the process is a power law, so its checks are those of Crow-AMSAA."""
    spec = model.spec.model_copy(update={"fixed": {}, "bounds": {}, "intervals": None})
    try:
        found = fit(Growth.supposed(spec, Variant("crow-amsaa"), ()), job.tests, job.run)
    except NoAnswerError:
        adequacy = trend(model, job.tests)
    else:
        adequacy = assess(found, job.run, ALARM)
    job.answers["adequacy"] = adequacy.checks
    job.notices += [notice for notice in adequacy.notices if notice.code == "poor_fit"]


def _draws(fitted: tuple[Floats, int], block: Block) -> Findings:
    return {0: (duane_draws(*fitted, len(block.numbers), block.generator()),)}
