"""Builds a result's `estimate`, whatever gave the numbers: a fit, a bound, a line, a posterior."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from cab_shared.notice import Notice
from cab_shared.results.estimate import Entry, Estimate, Interval
from cab_worker.arrays import Floats
from cab_worker.model.interface import Model
from cab_worker.model.quantity import Quantity, names_of
from cab_worker.stats.observations import Tests, length
from cab_worker.stats.scales import Scale


def entry_of(quantity: Quantity, value: float | None, error: float = np.nan) -> Entry:
    """The entry for a value and its standard error on the working scale. None stands for no estimate."""
    if value is None:
        return Entry(about=dict(quantity.label))
    working, scale = np.array(value), quantity.scale
    estimate, se = float(scale.natural(working)), float(error * scale.slope(working))
    return Entry(about=dict(quantity.label), estimate=estimate, se=se)


def interval_of(quantity: Quantity, ends: Floats) -> Interval:
    """The interval for its ends (2,) on the working scale."""
    return Interval(*quantity.scale.natural(ends).tolist())


def entries_at(point: Floats, quantities: Sequence[Quantity], ends: Mapping[str, Floats]) -> list[Entry]:
    """The entries at a point that has no covariance, with intervals (q, 2) by kind."""
    entries = [entry_of(quantity, quantity.function(point[None])[0]) for quantity in quantities]
    for j, (entry, quantity) in enumerate(zip(entries, quantities, strict=True)):
        entry.intervals = {kind: interval_of(quantity, each[j]) for kind, each in ends.items()}
    return entries


def estimate_of(model: Model, tests: Tests, point: Floats, entries: list[Entry], solver: str) -> Estimate:
    """Gather the entries of `model.quantities()`, and flag those that are extrapolated beyond `tests`."""
    size, first = len(model.parameters), len(model.spec.quantiles)
    named = {str(entry.about.pop("name")): entry for entry in entries[:size]}
    for name, value in model.parameters.fixed.items():
        named[name].estimate, named[name].fixed = value, True
        named[name].intervals = dict.fromkeys(named[name].intervals)
        named[name].methods = dict.fromkeys(named[name].methods)
    answers = entries[size:]
    for entry, quantity in zip(answers, model.quantities()[size:], strict=True):
        entry.extrapolated = is_extrapolated(model, tests, point, quantity, entry)
    quantiles, predictions = answers[:first], answers[first:]
    return Estimate(solver=solver, parameters=named, quantiles=quantiles, predictions=predictions)


def is_extrapolated(model: Model, tests: Tests, point: Floats, quantity: Quantity, entry: Entry) -> bool:
    judged = entry.estimate
    if judged is None or (math.isinf(judged) and entry.is_bounded):
        judged = _finite_end(entry, quantity.scale)
    return judged is not None and (not length(tests) or model.extrapolates(tests, point, quantity, judged))


def answer_cautions(model: Model, estimate: Estimate, given: Sequence[Notice] = ()) -> Iterator[Notice]:
    """Warn of the quantiles and predictions that are extrapolated, or have no value for no reason `given`."""
    answers = [*estimate.quantiles, *estimate.predictions]
    quantities = model.quantities()[len(model.parameters) :]
    infinite = [entry.estimate is not None and not np.isfinite(entry.estimate) for entry in answers]
    if (names := names_of(quantities, infinite)) and not any(each.code == "never_reached" for each in given):
        message = f"At this estimate there is no finite value for {names}: check what the spec asks for."
        yield Notice("no_value", message)
    if names := names_of(quantities, [entry.extrapolated for entry in answers]):
        yield Notice(
            "extrapolation",
            f"Extrapolated beyond what the tests can show: {names}. Such values rest on the shape of the "
            "model, and their intervals do not allow for a wrong one.",
        )


def _finite_end(entry: Entry, scale: Scale) -> float | None:
    """What stands for an entry that has bounds but no estimate."""
    ends = (end for interval in entry.intervals.values() for end in interval or () if end is not None)
    return next((end for end in ends if scale.lowest < end < scale.highest), None)
