"""Quantities as entries of a result: an estimate, a standard error and each kind of interval."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from cab_shared.spec import Spec
from cab_worker.arrays import Floats
from cab_worker.inference.fit import Fit
from cab_worker.inference.intervals import Intervals, Makers, Question, listed
from cab_worker.inference.monotone import Monotone
from cab_worker.inference.wald import standard_errors
from cab_worker.models.interface import Limit, Notice, Quantity
from cab_worker.models.observations import Tests, length, take_rows
from cab_worker.models.scales import LOG
from cab_worker.run import Run

# Past this many distinct rows Wald is as good as the profile, and much cheaper.
_PROFILE_ROWS = 20_000
_MISLEADING = 3  # times further than Wald's, that an end of a profile interval lies

Entry = dict[str, Any]


def entries_of(
    fit: Fit, quantities: Sequence[Quantity], tail: float, run: Run, makers: Makers
) -> tuple[list[Entry], list[Notice]]:
    point, box = fit.point[None], fit.model.parameters.box
    values = np.concatenate([quantity.function(point) for quantity in quantities])
    errors = np.concatenate([standard_errors(q, point, fit.covariance[None], box.stride) for q in quantities])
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
        notices += _add_intervals(entries, quantities, kind, intervals)
    if {"wald", "profile"} <= reaches.keys() and (
        names := listed(quantities, reaches["profile"] > _MISLEADING * reaches["wald"])
    ):
        message = (
            f"The Wald interval of {names} is far shorter than the profile's on one side: do not quote it."
        )
        notices.append(Notice("wald_misleads", message))
    return entries, notices


def entries_at_limit(
    fit: Fit, limit: Limit, quantities: Sequence[Quantity], tail: float, run: Run, makers: Makers
) -> tuple[list[Entry], list[Notice]]:
    """What depends on an infinite parameter has a profile interval, asked for or not, and no other."""
    monotone = Monotone(fit, limit, tail)
    depends = [monotone.slopes(quantity).any() for quantity in quantities]
    regular = [quantity for quantity, moves in zip(quantities, depends, strict=True) if not moves]
    others = list(compress(quantities, depends))
    usual, notices = entries_of(fit, regular, tail, run, makers) if regular else ([], [])
    absent = dict.fromkeys(("se", *_interval_kinds(fit.model.spec, fit.tests)))
    bounded: list[Entry] = []
    for quantity in others:
        value = float(quantity.scale.natural(np.array(monotone.value(quantity))))
        bounded.append({**quantity.label, "estimate": None if np.isnan(value) else value, **absent})
    doubts = _add_intervals(bounded, others, "profile", monotone.profile(others, run))
    notices += [notice for notice in doubts if notice.code != "unbounded_interval"]  # The message says it.
    message = (
        f"So far {limit.cause}, and the likelihood is highest where that never happens. So there is no "
        f"standard error, Wald or bootstrap interval for {listed(quantities, depends)}, and no estimate of "
        "what is then infinite: quote the profile interval, which may be open on one side or both."
    )
    entries = [(bounded if moves else usual).pop(0) for moves in depends]
    return entries, [Notice("no_failure", message), *notices]


def _add_intervals(
    entries: list[Entry], quantities: Sequence[Quantity], kind: str, intervals: Intervals
) -> list[Notice]:
    for entry, quantity, ends, offered in zip(
        entries, quantities, intervals.ends, intervals.offered, strict=True
    ):
        entry[kind] = _natural(quantity, np.clip(ends, *quantity.limits)) if offered else None
    for entry, method in zip(entries, intervals.methods, strict=False):
        entry[f"{kind}_method"] = method if entry[kind] else None
    notices = list(intervals.notices)
    if names := listed(quantities, np.isinf(intervals.ends).any(axis=1) & intervals.offered):
        message = f"The tests do not bound the {kind} interval of {names}: more tests are needed."
        notices.append(Notice("unbounded_interval", message))
    if names := listed(quantities, np.isnan(intervals.ends).any(axis=1) & intervals.offered):
        message = f"An end of the {kind} interval of {names} could not be found, and is left open."
        notices.append(Notice("interval_not_found", message))
    return notices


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
