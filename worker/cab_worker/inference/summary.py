"""A fit as the `estimate` of a result: every quantity with its intervals, and the warnings due."""

import operator
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cab_shared.spec import Spec
from cab_worker.arrays import Floats
from cab_worker.inference.fit import Fit
from cab_worker.inference.intervals import LIKELIHOOD_INTERVALS, Makers, Question, listed
from cab_worker.inference.wald import standard_errors
from cab_worker.models.interface import Bracket, Model, Notice, Quantity
from cab_worker.models.likelihood import Grade
from cab_worker.models.observations import Tests, length, take_rows
from cab_worker.models.scales import LOG
from cab_worker.run import Run

# Past this many distinct rows Wald is as good as the profile, and much cheaper.
_PROFILE_ROWS = 20_000
_MISLEADING = 3  # times further than Wald's, that an end of a profile interval lies
_CLOSE_RIVAL = 2.0  # in log-likelihood

Entry = dict[str, Any]


def tail_probability(spec: Spec) -> float:
    """The probability left beyond each end of an interval."""
    return (1 - spec.confidence) / (1 if spec.sided == "one" else 2)


def parameter_quantities(model: Model) -> list[Quantity]:
    parameters, box = model.parameters, model.parameters.box
    return [
        Quantity({"name": name}, operator.itemgetter((..., j)), scale, (box.lower[j], box.upper[j]))
        for j, (name, scale) in enumerate(zip(parameters.names, parameters.scales, strict=True))
    ]


@np.errstate(over="ignore", invalid="ignore")
def summarize(
    fit: Fit, run: Run, makers: Makers = LIKELIHOOD_INTERVALS
) -> tuple[dict[str, Any], list[Notice]]:
    model, parameters = fit.model, fit.model.parameters
    quantities = _quantities(model)
    entries, notices = _entries(fit, quantities, run, makers)
    if bracket := model.bracket(fit.tests, tail_probability(model.spec)):
        _add_bracket(entries, quantities, bracket)
    estimate = _estimate(model, entries, fit.reported(fit.maxima[0]), fit.solver)
    named, answers = estimate["parameters"], entries[len(parameters) :]
    for name, held in zip(parameters.names, fit.held & parameters.free, strict=True):
        if held:
            named[name]["on_bound"] = True
    for entry, quantity in zip(answers, quantities[len(parameters) :], strict=True):
        if model.extrapolates(fit.tests, quantity, entry["estimate"]):
            entry["extrapolated"] = True
    model.amend(estimate, fit.tests, fit.point)
    notices += _flags(named, answers, quantities[len(parameters) :])
    return estimate, [*model.cautions(fit.tests, fit.point, fit.covariance), *_doubts(fit), *notices]


@np.errstate(over="ignore", invalid="ignore")
def summarize_bracket(model: Model, bracket: Bracket) -> dict[str, Any]:
    """Bounds alone, for tests that have no estimate."""
    quantities = _quantities(model)
    entries: list[Entry] = [{**quantity.label, "estimate": None, "se": None} for quantity in quantities]
    _add_bracket(entries, quantities, bracket)
    return _estimate(model, entries, np.nan, bracket.name)


def _quantities(model: Model) -> list[Quantity]:
    return [*parameter_quantities(model), *map(model.quantile, model.spec.quantiles), *model.predictions()]


def _estimate(model: Model, entries: list[Entry], log_likelihood: float, solver: str) -> dict[str, Any]:
    parameters, quantiles = model.parameters, len(model.spec.quantiles)
    named = {entry.pop("name"): entry for entry in entries[: len(parameters)]}
    for name, value in parameters.fixed.items():
        named[name] |= {"estimate": value, "fixed": True}
    answers = entries[len(parameters) :]
    return {
        "log_likelihood": log_likelihood,
        "aic": 2 * int(parameters.free.sum()) - 2 * log_likelihood,
        "solver": solver,
        "parameters": named,
        "quantiles": answers[:quantiles],
        "predictions": answers[quantiles:],
        "statistics": {},
    }


def _add_bracket(entries: list[Entry], quantities: Sequence[Quantity], bracket: Bracket) -> None:
    for entry, quantity in zip(entries, quantities, strict=True):
        ends = np.sort(quantity.function(bracket.points))
        entry[bracket.name] = quantity.scale.natural(ends).tolist() if ends[0] < ends[1] else None


def _doubts(fit: Fit) -> Iterator[Notice]:
    if fit.maxima[0].grade == Grade.LIMIT:
        yield Notice(
            "no_interior_maximum",
            "The likelihood has no interior maximum: without the limits on its shapes it would rise further, "
            "or without end. This estimate rests on such a limit; a simpler law may suit the tests better.",
        )
    if ridges := [m for m in fit.set_aside if m.grade == Grade.ADRIFT]:
        yield Notice(
            "higher_ridge",
            f"The log-likelihood reaches {ridges[0].log_likelihood:.6g} on a ridge or a slope with no single "
            "maximum, so this estimate is only a local one. The law may have more parameters than the "
            "tests can determine.",
        )
    if spikes := [m for m in fit.set_aside if m.grade != Grade.ADRIFT]:
        yield Notice(
            "spike_set_aside",
            f"The log-likelihood reaches {spikes[0].log_likelihood:.6g} on a spike, where a term "
            "closes on a few failures or a shape rests on its limit. Spikes were set aside, and the "
            "estimate is the best of the other maxima.",
        )
    if close := [m for m in fit.maxima[1:] if fit.log_likelihood - m.log_likelihood < _CLOSE_RIVAL]:
        yield Notice(
            "rival_maxima",
            f"The likelihood has {len(close) + 1} maxima that the tests cannot tell apart (see `optima`). "
            "Standard errors and Wald intervals describe the best one only.",
        )


def _entries(
    fit: Fit, quantities: Sequence[Quantity], run: Run, makers: Makers
) -> tuple[list[Entry], list[Notice]]:
    point, box = fit.point[None], fit.model.parameters.box
    values = np.concatenate([quantity.function(point) for quantity in quantities])
    errors = np.concatenate([standard_errors(q, point, fit.covariance[None], box.stride) for q in quantities])
    tail = tail_probability(fit.model.spec)
    errors[(errors == 0) | np.isnan(fit.likelihood.wald_radius(tail))] = np.nan
    entries: list[Entry] = [
        {**q.label, "estimate": float(q.scale.natural(value)), "se": float(error * q.scale.slope(value))}
        for q, value, error in zip(quantities, values, errors, strict=True)
    ]
    notices: list[Notice] = []
    question = Question(fit, quantities, values, errors, tail, run)
    reaches = {}
    for kind in (kind for kind in _interval_kinds(fit.model.spec, fit.tests) if kind in makers):
        intervals = makers[kind](question)
        reaches[kind] = np.nan_to_num(np.abs(intervals.ends - values[:, None]), posinf=0).max(axis=1)
        for entry, quantity, ends, offered in zip(
            entries, quantities, intervals.ends, intervals.offered, strict=True
        ):
            entry[kind] = _natural(quantity, np.clip(ends, *quantity.limits)) if offered else None
        for entry, method in zip(entries, intervals.methods, strict=False):
            entry[f"{kind}_method"] = method if entry[kind] else None
        notices += intervals.notices
        if names := listed(quantities, np.isinf(intervals.ends).any(axis=1) & intervals.offered):
            message = f"The tests do not bound the {kind} interval of {names}: more tests are needed."
            notices.append(Notice("unbounded_interval", message))
        if names := listed(quantities, np.isnan(intervals.ends).any(axis=1) & intervals.offered):
            message = f"An end of the {kind} interval of {names} could not be found, and is left open."
            notices.append(Notice("interval_not_found", message))
    if {"wald", "profile"} <= reaches.keys() and (
        names := listed(quantities, reaches["profile"] > _MISLEADING * reaches["wald"])
    ):
        message = (
            f"The Wald interval of {names} is far shorter than the profile's on one side: do not quote it."
        )
        notices.append(Notice("wald_misleads", message))
    return entries, notices


def _interval_kinds(spec: Spec, tests: Tests) -> Sequence[str]:
    if spec.intervals is not None:
        return spec.intervals
    return ("wald",) if _has_many_distinct_rows(tests) else ("wald", "profile")


def _has_many_distinct_rows(tests: Tests) -> bool:
    if length(tests) <= _PROFILE_ROWS:
        return False
    if length(tests) > 2 * _PROFILE_ROWS and _has_many_distinct_rows(
        take_rows(tests, slice(2 * _PROFILE_ROWS))
    ):
        return True
    # Rows with different random projections differ; a sort of whole rows would cost more than the fit.
    weights = np.random.default_rng(0).uniform(1, 2, len(tests))
    columns = zip(weights, tests.values(), strict=True)
    digest = sum(weight * np.nan_to_num(column, posinf=0, neginf=0) for weight, column in columns)
    return len(np.unique(digest)) > _PROFILE_ROWS


def _natural(quantity: Quantity, ends: Floats) -> list[float]:
    """A positive quantity's interval that reaches down to 0 is unbounded; a probability's just ends there."""
    natural = quantity.scale.natural(ends)
    return [
        float(end)
        for end in (np.where(np.isinf(ends), np.nan, natural) if quantity.scale.name == LOG.name else natural)
    ]


def _flags(named: dict[str, Entry], answers: list[Entry], quantities: Sequence[Quantity]) -> Iterator[Notice]:
    for name, entry in named.items():
        if entry.get("on_bound"):
            yield Notice(
                "on_bound",
                f"{name} rests on its bound or on a jump, at {entry['estimate']:.6g}: it has no standard "
                "error, and the other standard errors take it as known.",
            )
    if names := listed(quantities, [not np.isfinite(entry["estimate"]) for entry in answers]):
        yield Notice("no_value", f"At this estimate there is no finite value for {names}.")
    if names := listed(quantities, [entry.get("extrapolated", False) for entry in answers]):
        yield Notice(
            "extrapolation",
            f"Extrapolated beyond what the tests can show: {names}. Such values rest on the shape of the "
            "model, and their intervals do not allow for a wrong one.",
        )
