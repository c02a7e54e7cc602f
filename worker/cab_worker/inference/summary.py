"""A fit as the `estimate` of a result: every quantity with its intervals, and the warnings due."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from cab_shared.notice import Notice
from cab_shared.results.estimate import Entry, Estimate
from cab_shared.spec.common import Spec
from cab_worker.arrays import Floats
from cab_worker.inference.estimate import answer_cautions, entry_of, estimate_of, interval_of
from cab_worker.inference.intervals.interface import IntervalRequest, Intervals
from cab_worker.inference.intervals.monotone import Monotone
from cab_worker.inference.maximum_likelihood import Fit
from cab_worker.model.bounds import BoundedModel, Limit
from cab_worker.model.interface import Model
from cab_worker.model.quantity import Quantity, names_of
from cab_worker.model.solver import Status
from cab_worker.numerics.differences import Function
from cab_worker.run import Run
from cab_worker.stats.observations import Tests, length, take_rows
from cab_worker.stats.scales import LOG

_CLOSE_RIVAL = 2.0  # in log-likelihood
# Past this many distinct rows Wald is as good as the profile, and much cheaper.
_PROFILE_ROWS = 20_000
_MISLEADING = 3  # times further than Wald's, that an end of a profile interval lies


@np.errstate(over="ignore", invalid="ignore")
def summarize(fit: Fit[Model], run: Run, real: Tests | None = None) -> tuple[Estimate, list[Notice]]:
    """Summarize a fit. One that counts virtual tests is given the `real` ones, and no simulated interval."""
    model, kinds = fit.source, _interval_kinds(fit.model.spec, fit.tests)
    if real is not None:
        kinds = [kind for kind in kinds if kind in ("wald", "profile")]
    if fit.limit:
        entries, notices = _entries_at_limit(fit, fit.limit, kinds, run)
    else:
        entries, notices = _entries(fit, model.quantities(), kinds, run)
    _add_exact_interval(entries, model, fit.tests)
    estimate = estimate_of(model, fit.tests if real is None else real, fit.point, entries, fit.algorithm)
    estimate.log_likelihood = fit.likelihood.reported(fit.point, fit.log_likelihood)
    estimate.aic = 2 * int(model.parameters.free.sum()) - 2 * estimate.log_likelihood
    for name in compress(fit.model.parameters.names, fit.held & fit.model.parameters.free):
        if (entry := estimate.parameters[name]).estimate is not None:
            entry.on_bound = True
            message = (
                f"{name} rests on its bound or on a jump, at {entry.estimate:.6g}: it has no standard error, "
                "and the other standard errors take it as known."
            )
            notices.append(Notice("on_bound", message))
    fit.model.amend(estimate, fit.tests, fit.point)
    cautions = [*fit.model.cautions(fit.tests, fit.point, fit.covariance), *_maxima_cautions(fit)]
    return estimate, [*cautions, *notices, *answer_cautions(model, estimate)]


@np.errstate(over="ignore", invalid="ignore")
def exact_bounds(model: Model, tests: Tests) -> Estimate | None:
    """Bounds alone, if the model has any for tests that have no estimate."""
    if not isinstance(model, BoundedModel):
        return None
    entries = [entry_of(quantity, None) for quantity in model.quantities()]
    name = _add_exact_interval(entries, model, tests)
    return estimate_of(model, tests, np.full(len(model.parameters), np.nan), entries, name) if name else None


def _add_exact_interval(entries: list[Entry], model: Model, tests: Tests) -> str | None:
    """Add the model's exact interval, if it has one, and return its name."""
    exact = model.exact_interval(tests, model.spec.tail) if isinstance(model, BoundedModel) else None
    if not exact:
        return None
    for entry, quantity in zip(entries, model.quantities(), strict=True):
        ends = np.sort(quantity.function(exact.points))
        entry.intervals[exact.name] = interval_of(quantity, ends) if ends[0] < ends[1] else None
    return exact.name


def _entries(
    fit: Fit[Model], quantities: Sequence[Quantity], kinds: Sequence[str], run: Run
) -> tuple[list[Entry], list[Notice]]:
    request = IntervalRequest.of(fit.batch, quantities, run)
    entries = list(map(entry_of, quantities, request.values[0], request.errors[0]))
    notices: list[Notice] = []
    reaches = {}
    for kind in kinds:
        intervals = request.intervals(kind)
        reaches[kind] = np.nan_to_num(np.abs(intervals.ends[0] - request.values.T), posinf=0).max(axis=1)
        notices += _add_intervals(entries, quantities, kind, intervals)
    compared = "wald" in kinds and "profile" in kinds
    if compared and (names := names_of(quantities, reaches["profile"] > _MISLEADING * reaches["wald"])):
        message = (
            f"The Wald interval of {names} is far shorter than the profile's on one side: do not quote it."
        )
        notices.append(Notice("wald_misleads", message))
    return entries, notices


def _entries_at_limit(
    fit: Fit[Model], limit: Limit, kinds: Sequence[str], run: Run
) -> tuple[list[Entry], list[Notice]]:
    """What depends on an infinite parameter has a profile interval, asked for or not, and no other."""
    own = limit.source.parameter_quantities()
    quantities = [replace(q, function=partial(_of_source, q.function, limit)) for q in own]
    quantities += limit.model.quantities()[len(limit.model.parameters) :]
    monotone = Monotone(fit, limit)
    depends = [monotone.slopes(quantity).any() for quantity in quantities]
    regular = [quantity for quantity, moves in zip(quantities, depends, strict=True) if not moves]
    others = list(compress(quantities, depends))
    usual, notices = _entries(fit, regular, kinds, run) if regular else ([], [])
    values = [None if np.isnan(value) else value for value in map(monotone.value, others)]
    bounded = list(map(entry_of, others, values))
    for entry in bounded:
        entry.intervals = dict.fromkeys(kinds)
    doubts = _add_intervals(bounded, others, "profile", monotone.profile(others, run))
    notices += [notice for notice in doubts if notice.code != "unbounded_interval"]  # The message says it.
    message = (
        f"So far {limit.cause}, and the likelihood is highest where that never happens. So there is no "
        f"standard error, Wald or bootstrap interval for {names_of(quantities, depends)}, and no estimate of "
        "what is then infinite: quote the profile interval, which may be open on one side or both."
    )
    entries = [(bounded if moves else usual).pop(0) for moves in depends]
    return entries, [Notice("no_failure", message), *notices]


def _of_source(function: Function, limit: Limit, points: Floats) -> Floats:
    return function(limit.source_points(points))


def _add_intervals(
    entries: list[Entry], quantities: Sequence[Quantity], kind: str, found: Intervals
) -> Iterator[Notice]:
    all_ends, offered = found.ends[0], found.offered[0]
    for j, (entry, quantity) in enumerate(zip(entries, quantities, strict=True)):
        ends = np.clip(all_ends[j], *quantity.limits)
        # A positive quantity's interval that reaches down to 0 is unbounded; a probability's just ends there.
        ends = np.where(np.isinf(ends) & (quantity.scale.name == LOG.name), np.nan, ends)
        entry.intervals[kind] = interval_of(quantity, ends) if offered[j] else None
        if found.methods:
            entry.methods[f"{kind}_method"] = found.methods[0][j] if offered[j] else None
    yield from found.notices
    if names := names_of(quantities, np.isinf(all_ends).any(axis=1) & offered):
        message = f"The tests do not bound the {kind} interval of {names}: more tests are needed."
        yield Notice("unbounded_interval", message)
    if names := names_of(quantities, np.isnan(all_ends).any(axis=1) & offered):
        message = f"An end of the {kind} interval of {names} could not be found, and is left open."
        yield Notice("interval_not_found", message)


def _interval_kinds(spec: Spec, tests: Tests) -> Sequence[str]:
    if spec.intervals is not None:
        return spec.intervals
    return ("wald",) if _has_many_distinct_rows(tests) else ("wald", "profile")


def _has_many_distinct_rows(tests: Tests) -> bool:
    if length(tests) <= _PROFILE_ROWS:
        return False
    first = take_rows(tests, slice(2 * _PROFILE_ROWS))
    if length(first) < length(tests) and _has_many_distinct_rows(first):
        return True
    # Rows with different random projections differ; a sort of whole rows would cost more than the fit.
    weights = np.random.default_rng(0).uniform(1, 2, len(tests))
    columns = zip(weights, tests.values(), strict=True)
    digest = sum(weight * np.nan_to_num(column, posinf=0, neginf=0) for weight, column in columns)
    return len(np.unique(digest)) > _PROFILE_ROWS


def _maxima_cautions(fit: Fit[Model]) -> Iterator[Notice]:
    if fit.maxima[0].status == Status.LIMIT:
        yield Notice(
            "no_interior_maximum",
            "The likelihood has no interior maximum: without the limits on its shapes it would rise further, "
            "or without end. This estimate rests on such a limit; a simpler law may suit the tests better.",
        )
    if ridges := [m for m in fit.set_aside if m.status == Status.NOT_IDENTIFIED]:
        yield Notice(
            "higher_ridge",
            f"The log-likelihood reaches {ridges[0].log_likelihood:.6g} on a ridge or a slope with no single "
            "maximum, so this estimate is only a local one. The law may have more parameters than the "
            "tests can determine.",
        )
    if spikes := [m for m in fit.set_aside if m.status != Status.NOT_IDENTIFIED]:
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
