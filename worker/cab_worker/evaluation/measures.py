"""One block of a study: every method on the same simulated parts, measured against the truth."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.evaluation.blocks import Block, Findings
from cab_worker.evaluation.campaigns import simulate
from cab_worker.evaluation.matching import ErrorCurve
from cab_worker.evaluation.study import Study
from cab_worker.evaluation.summaries import Accuracy, Coverage
from cab_worker.inference.fit import covariances
from cab_worker.inference.profile import profile_intervals
from cab_worker.inference.summary import tail_probability
from cab_worker.inference.wald import standard_errors
from cab_worker.models.interface import Quantity
from cab_worker.models.observations import Tests, take_sets
from cab_worker.planning.estimates import estimates
from cab_worker.planning.method import Method


def measure(study: Study, block: Block) -> Findings:
    """Keyed by (what, method) or (what, method, length)."""
    found: dict[Any, Any] = {}
    for method, opening in zip(study.methods, study.openings, strict=True):
        found.update(_follow(study, method, opening, block))
    return found


def _follow(study: Study, method: Method, opening: Floats, block: Block) -> Iterator[tuple[Any, Any]]:
    model, seeds, name = method.model, block.seeds, method.name
    quantities, truths, ladder, lengths = study.quantities(), study.true_values(), study.ladder, study.lengths
    hint = _hint(study, truths)
    points, errors = np.tile(study.true_point, (len(seeds), 1)), []
    campaigns = simulate(method, opening, study.truth, points, seeds, ladder[-1])
    for length, (state, tests) in enumerate(campaigns, start=1):
        if length not in ladder:
            continue
        with_intervals = length in lengths and bool(study.interval_kinds)
        quote = method.quote(state, tests, quantities if with_intervals else ())
        if quote is None or with_intervals:
            fitted = estimates(model.likelihood(tests), model.parameters, hint)
        quoted = fitted if quote is None else quote.points
        exists = np.isfinite(quoted).all(axis=1)
        values = np.full((len(seeds), len(quantities)), np.nan)
        if exists.any():
            values[exists] = np.column_stack(
                [q.scale.natural(q.function(quoted[exists])) for q in quantities]
            )
        errors.append(np.abs(values - truths))
        if length in lengths:
            yield ("no_estimate", name, length), int((~exists).sum())
            yield ("accuracy", name, length), Accuracy.of(values, truths)
        if with_intervals:
            yield ("no_interval", name, length), int(np.isnan(fitted[:, 0]).sum())
            intervals = dict(_intervals(study, method, tests, fitted, seeds))
            for kind, ends in {**intervals, **(quote.intervals if quote else {})}.items():
                yield ("coverage", name, length, kind), _coverage(ends, quantities, truths)
    yield ("curve", name), ErrorCurve.of(np.stack(errors, axis=1), np.array(block.numbers))
    traces = (
        {
            "method": name,
            "seed": int(seeds[row]),
            "opening": len(opening),
            "tests": model.records(take_sets(tests, row)),
        }
        for row, number in enumerate(block.numbers)
        if number < study.settings.traces
    )
    yield ("traces", name), tuple(traces)


def _hint(study: Study, truths: Floats) -> Floats:
    """The truth, as a point of the model fitted: where a global search would be likely to end."""
    parameters = study.model.parameters
    return np.array([scale.working(value) for scale, value in zip(parameters.scales, truths, strict=False)])


def _intervals(
    study: Study, method: Method, tests: Tests, fitted: Floats, seeds: Floats
) -> Iterator[tuple[str, Floats]]:
    """From the real tests alone, (m, q, 2). As in a result, an end that was not found is left open."""
    model, quantities, rows = method.model, study.quantities(), np.flatnonzero(np.isfinite(fitted[:, 0]))
    all_ends = {kind: np.full((len(fitted), len(quantities), 2), np.nan) for kind in study.interval_kinds}
    if len(rows):
        tests, points, box = take_sets(tests, rows), fitted[rows], model.parameters.box
        likelihood, tail = model.likelihood(tests), tail_probability(model.spec)
        spreads = covariances(likelihood, model.parameters, points)
        errors = np.column_stack([standard_errors(each, points, spreads, box.stride) for each in quantities])
        offered = (errors > 0) & np.isfinite(radius := likelihood.wald_radius(tail))
        for kind in all_ends if offered.any() else ():
            if kind == "wald":
                values = np.column_stack([each.function(points) for each in quantities])
                ends = values[..., None] + radius * errors[..., None] * np.array([-1, 1])
            elif kind == "profile":
                ends = profile_intervals(likelihood, box, points, quantities, errors, tail)
            else:
                from cab_worker.evaluation.calibration import calibrated_campaigns

                ends = calibrated_campaigns(method, tests, points, quantities, errors, seeds[rows])
            ends = np.where(np.isnan(ends), [-np.inf, np.inf], ends)
            all_ends[kind][rows] = np.where(offered[..., None], ends, np.nan)
    yield from all_ends.items()


def _coverage(ends: Floats, quantities: Sequence[Quantity], truths: Floats) -> Coverage:
    ends = np.stack([np.clip(ends[:, j], *each.limits) for j, each in enumerate(quantities)], axis=1)
    natural = np.stack([each.scale.natural(ends[:, j]) for j, each in enumerate(quantities)], axis=1)
    return Coverage.of(
        np.where(np.isnan(truths)[:, None], np.nan, natural), truths, np.isinf(ends).sum(axis=-1) > 0
    )
