"""One block of a study: every method on the same simulated parts, measured against the truth."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from cab_shared.errors import NoAnswerError
from cab_shared.results.evaluation import Trace
from cab_worker.arrays import Floats, Ints
from cab_worker.evaluation.blocks import Findings, Replications
from cab_worker.evaluation.campaigns import simulate
from cab_worker.evaluation.matching import ErrorCurve
from cab_worker.evaluation.study import Study
from cab_worker.evaluation.summaries import Accuracy, Coverage
from cab_worker.inference.intervals.interface import IntervalRequest
from cab_worker.inference.maximum_likelihood import Fits, estimates, fit, fit_batch
from cab_worker.model.interface import AnyModel, Model
from cab_worker.model.quantity import Quantity, natural_values, within_limits
from cab_worker.planning.method import Method
from cab_worker.run import Run, own_run
from cab_worker.stats.observations import Tests, take_sets


def measure(study: Study, block: Replications) -> Findings:
    """Keyed by (what, method) or (what, method, length)."""
    found: dict[Any, Any] = {}
    for method, opening in zip(study.methods, study.openings, strict=True):
        found.update(_follow(study, method, opening, block))
    return found


def _follow(study: Study, method: Method, opening: Floats, block: Replications) -> Iterator[tuple[Any, Any]]:
    model, seeds, name = method.model, block.seeds, method.name
    quantities, truths = study.model.quantities(), study.true_values()
    ladder, lengths = study.ladder, study.lengths
    hint = _hint(study, truths)
    points, errors = np.tile(study.true_point, (len(seeds), 1)), []
    campaigns = simulate(method, opening, study.truth, points, seeds, ladder[-1])
    for length, (state, tests) in enumerate(campaigns, start=1):
        if length not in ladder:
            continue
        with_intervals = length in lengths and bool(study.interval_kinds)
        own = method.estimates(state, tests, quantities if with_intervals else ())
        if with_intervals:
            fitted, intervals = _with_intervals(study, method, tests, seeds)
        elif own is None:
            fitted = estimates(model, tests, [hint])
        reported = fitted if own is None else own.points
        exists = np.isfinite(reported).all(axis=1)
        values = np.full((len(seeds), len(quantities)), np.nan)
        if exists.any():
            working = np.column_stack([each.function(reported[exists]) for each in quantities])
            values[exists] = natural_values(quantities, working)
        errors.append(np.abs(values - truths))
        if length in lengths:
            yield ("no_estimate", name, length), int((~exists).sum())
            yield ("accuracy", name, length), Accuracy.of(values, truths)
        if with_intervals:
            yield ("no_interval", name, length), int(np.isnan(fitted[:, 0]).sum())
            for kind, ends in {**intervals, **(own.intervals if own else {})}.items():
                yield ("coverage", name, length, kind), _coverage(ends, quantities, truths)
    yield ("error_curve", name), ErrorCurve.of(np.stack(errors, axis=1), np.array(block.numbers))
    traces = (
        Trace(
            method=name,
            seed=int(seeds[row]),
            opening=len(opening),
            tests=model.records(take_sets(tests, row)),
        )
        for row, number in enumerate(block.numbers)
        if number < study.settings.traces
    )
    yield ("traces", name), tuple(traces)


def _hint(study: Study, truths: Floats) -> Floats:
    """The truth, as a point of the model fitted: where a global search would be likely to end."""
    parameters = study.model.parameters
    return np.array([scale.working(value) for scale, value in zip(parameters.scales, truths, strict=False)])


@dataclass(frozen=True)
class SimulatedRequest(IntervalRequest[AnyModel]):
    """A request for campaigns that `method` is known to have planned, which a calibrated interval reruns."""

    method: Method
    seeds: Floats


def _with_intervals(
    study: Study, method: Method, tests: Tests, seeds: Floats
) -> tuple[Floats, dict[str, Floats]]:
    """The fits to the real tests alone, and their intervals (m, q, 2) by kind. An end not found is open."""
    points = np.full((len(seeds), len(method.model.parameters)), np.nan)
    quantities = study.model.quantities()
    all_ends = {kind: np.full((len(seeds), len(quantities), 2), np.nan) for kind in study.interval_kinds}
    for rows, fits, run in _fitted(study, method.model, tests, seeds):
        points[rows] = fits.points
        plain = IntervalRequest.of(fits, quantities, run)
        request = SimulatedRequest(**vars(plain), method=method, seeds=seeds[rows])
        for kind in all_ends if (request.errors > 0).any() else ():
            found = request.intervals(kind)
            ends = np.where(np.isnan(found.ends), [-np.inf, np.inf], found.ends)
            all_ends[kind][rows] = np.where(found.offered[..., None], ends, np.nan)
    return points, all_ends


def _fitted(
    study: Study, model: Model, tests: Tests, seeds: Floats
) -> Iterator[tuple[Ints, Fits[Model], Run]]:
    """The campaigns that have an estimate. Under several maxima, each is searched as `fit` does."""
    if not study.multimodal:
        fits = fit_batch(model, tests)
        if len(rows := np.flatnonzero(fits.regular)):
            yield rows, fits.take(rows), own_run()
        return
    for row, seed in enumerate(seeds):
        run = own_run(int(seed), model.spec.search)
        with suppress(NoAnswerError):
            yield np.array([row]), fit(model, take_sets(tests, row), run).batch, run


def _coverage(ends: Floats, quantities: Sequence[Quantity], truths: Floats) -> Coverage:
    ends = within_limits(quantities, ends)
    natural = np.where(np.isnan(truths)[:, None], np.nan, natural_values(quantities, ends))
    return Coverage.of(natural, truths, np.isinf(ends).sum(axis=-1) > 0)
