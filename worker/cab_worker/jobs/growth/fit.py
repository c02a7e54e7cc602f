"""The fit of a growth model: its answers, their history over the programme, and the laws side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cab_shared.errors import NoAnswerError
from cab_worker.inference.fit import Fit, fit
from cab_worker.inference.summary import tail_probability
from cab_worker.inference.wald import standard_errors
from cab_worker.jobs.fit import add_adequacy, add_estimate
from cab_worker.jobs.growth.duane import add_line, line
from cab_worker.jobs.job import Job
from cab_worker.models.growth.histories import has_gaps
from cab_worker.models.growth.model import Growth
from cab_worker.models.interface import Notice, Quantity

_INDISTINCT = 2.0  # in AIC


def fit_job(job: Job) -> None:
    models = [model for model in (job.model, *job.rivals) if isinstance(model, Growth)]
    model = _side_by_side(job, models) if job.rivals else models[0]
    job.model, job.rivals = model, ()
    if model.law == "duane":
        add_line(job, model)
        return
    found = add_estimate(job)
    if not isinstance(found, Fit):
        raise reworded(found)
    named = model.parameters.named
    job.answers["optima"] = [{"objective": m.log_likelihood, "point": named(m.point)} for m in found.maxima]
    job.answers["history"] = [_with_wald(each, found) for each in model.answers.history(model.headline())]
    add_adequacy(job, found)


def reworded(refusal: NoAnswerError) -> NoAnswerError:
    """Here a likelihood has only one way to be unbounded."""
    if refusal.code != "unbounded":
        return refusal
    return NoAnswerError(
        "the likelihood rises without limit as q goes to 0, because a system fails twice at one age; merge "
        'the tied failures, keep q from 0 under [bounds], or use repair = "minimal"',
        refusal.code,
    )


def _with_wald(quantity: Quantity, found: Fit) -> dict[str, Any]:
    point, model = found.point[None], found.model
    error = standard_errors(quantity, point, found.covariance[None], model.parameters.box.stride)[0]
    radius = found.likelihood.wald_radius(tail_probability(model.spec))
    estimate, *ends = quantity.scale.natural(quantity.function(point) + radius * np.array([0, -error, error]))
    return {**quantity.label, "estimate": estimate, "wald": ends if error > 0 else None}


def _side_by_side(job: Job, models: Sequence[Growth]) -> Growth:
    """The best by AIC of the laws that can be compared with the first to have a likelihood."""
    entries, refusals = {}, {}
    for model in models:
        try:
            entries[model] = _scores(model, job)
        except NoAnswerError as refusal:
            refusals[model] = reworded(refusal)
    if not entries:
        raise refusals[models[0]]
    likely = [model for model in entries if model.law != "duane"]
    ranked = [model for model in likely if _comparable(model, likely[0])]
    ranked.sort(key=lambda model: entries[model]["aic"])
    for model, entry in entries.items():
        if model in ranked:
            entry["delta_aic"] = entry["aic"] - entries[ranked[0]]["aic"]
        else:
            entry["remark"] = f"not ranked: {'another clock' if model in likely else 'no likelihood'}"
    ranking = [entries[model] for model in dict.fromkeys([*ranked, *entries])]
    for model, cause in refusals.items():
        ranking.append({**dict.fromkeys(ranking[0]), **model.variant._asdict(), "remark": "no estimate"})
        job.notices.append(Notice("law_not_fitted", f"No estimate under {model.variant.name}: {cause}."))
    if close := [model.variant.name for model in ranked[1:] if entries[model]["delta_aic"] < _INDISTINCT]:
        message = (
            f"The tests hardly favour {ranked[0].variant.name} over {', '.join(close)}. The intervals do not "
            "allow for the choice of law."
        )
        job.notices.append(Notice("close_laws", message))
    job.answers["ranking"] = ranking
    return (ranked or list(entries))[0]


def _comparable(model: Growth, other: Growth) -> bool:
    """A lone system's age is the pooled time, if it was always watched."""
    lone = len(model.answers.systems) == 1 and not has_gaps(model.answers.tests)
    same_clock = lone or model.variant.pooled == other.variant.pooled
    return same_clock and model.modes == other.modes


def _scores(model: Growth, job: Job) -> dict[str, Any]:
    if model.law == "duane":
        point, log_likelihood = line(model, job.tests), np.nan
    else:
        found = fit(model, job.tests, job.run)
        point, log_likelihood = found.point, found.log_likelihood
    size, answer = int(model.parameters.free.sum()), next(model.answers.quantities(model.headline()))
    return {
        **model.variant._asdict(),
        "parameters": size,
        "log_likelihood": log_likelihood,
        "aic": 2 * size - 2 * log_likelihood,
        "delta_aic": None,
        answer.label["quantity"]: answer.scale.natural(answer.function(point[None]))[0],
        "remark": None,
    }
