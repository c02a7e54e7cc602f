"""A fit as the `estimate` of a result: every quantity with its intervals, and the warnings due."""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cab_shared.spec import Spec
from cab_worker.arrays import Floats
from cab_worker.inference.entries import Entry, entries_at_limit, entries_of
from cab_worker.inference.fit import Fit
from cab_worker.inference.intervals import LIKELIHOOD_INTERVALS, Makers, listed
from cab_worker.models.interface import Bracket, Limit, Model, Notice, Quantity
from cab_worker.models.likelihood import Grade
from cab_worker.models.observations import Tests
from cab_worker.numerics.differences import Function
from cab_worker.run import Run

_CLOSE_RIVAL = 2.0  # in log-likelihood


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
    model, size = fit.source, len(fit.source.parameters)
    quantities, tail = _quantities(model), tail_probability(model.spec)
    if fit.limit:
        entries, notices = entries_at_limit(fit, fit.limit, _at_limit(fit.limit), tail, run, makers)
    else:
        entries, notices = entries_of(fit, quantities, tail, run, makers)
    if bracket := model.bracket(fit.tests, tail):
        _add_bracket(entries, quantities, bracket)
    estimate = _estimate(model, entries, fit.reported(fit.maxima[0]), fit.solver)
    named, answers, fitted = estimate["parameters"], entries[size:], fit.model.parameters
    for name, held in zip(fitted.names, fit.held & fitted.free, strict=True):
        if held and named[name]["estimate"] is not None:
            named[name]["on_bound"] = True
    for entry, quantity in zip(answers, quantities[size:], strict=True):
        if model.reads_outside(fit.tests, quantity, fit.point):
            entry["extrapolated"] = True
    extrapolated = _extrapolation(model, fit.tests, answers, quantities[size:], "profile")
    fit.model.amend(estimate, fit.tests, fit.point)
    notices += [*_flags(named, answers, quantities[size:]), *extrapolated]
    return estimate, [*fit.model.cautions(fit.tests, fit.point, fit.covariance), *_doubts(fit), *notices]


@np.errstate(over="ignore", invalid="ignore")
def summarize_bracket(model: Model, tests: Tests, bracket: Bracket) -> tuple[dict[str, Any], list[Notice]]:
    """Bounds alone, for tests that have no estimate."""
    quantities, size = _quantities(model), len(model.parameters)
    entries: list[Entry] = [{**quantity.label, "estimate": None, "se": None} for quantity in quantities]
    _add_bracket(entries, quantities, bracket)
    notices = _extrapolation(model, tests, entries[size:], quantities[size:], bracket.name)
    return _estimate(model, entries, np.nan, bracket.name), notices


def _quantities(model: Model) -> list[Quantity]:
    return [*parameter_quantities(model), *map(model.quantile, model.spec.quantiles), *model.predictions()]


def _at_limit(limit: Limit) -> list[Quantity]:
    """The source's quantities, as functions of the limit's points."""
    parameters = [
        replace(each, function=partial(_of_source, each.function, limit))
        for each in parameter_quantities(limit.source)
    ]
    return [*parameters, *_quantities(limit.model)[len(limit.model.parameters) :]]


def _of_source(function: Function, limit: Limit, points: Floats) -> Floats:
    return function(limit.source_points(points))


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


def _flags(named: dict[str, Entry], answers: list[Entry], quantities: Sequence[Quantity]) -> Iterator[Notice]:
    for name, entry in named.items():
        if entry.get("on_bound"):
            yield Notice(
                "on_bound",
                f"{name} rests on its bound or on a jump, at {entry['estimate']:.6g}: it has no standard "
                "error, and the other standard errors take it as known.",
            )
    lost = [entry["estimate"] is not None and not np.isfinite(entry["estimate"]) for entry in answers]
    if names := listed(quantities, lost):
        yield Notice("no_value", f"At this estimate there is no finite value for {names}.")


def _extrapolation(
    model: Model, tests: Tests, answers: list[Entry], quantities: Sequence[Quantity], kind: str
) -> list[Notice]:
    """Flag the answers that are extrapolated. One with no estimate is judged by its bound of that `kind`."""
    for entry, quantity in zip(answers, quantities, strict=True):
        ends = [end for end in entry.get(kind) or () if quantity.scale.lowest < end < quantity.scale.highest]
        judged = ends if entry["estimate"] is None else [entry["estimate"]]
        if judged and model.extrapolates(tests, quantity, judged[0]):
            entry["extrapolated"] = True
    names = listed(quantities, [entry.get("extrapolated") for entry in answers])
    message = (
        f"Extrapolated beyond what the tests can show: {names}. Such values rest on the shape of the "
        "model, and their intervals do not allow for a wrong one."
    )
    return [Notice("extrapolation", message)] if names else []
