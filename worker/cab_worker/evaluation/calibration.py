"""Calibrated intervals for one-shot tests: profile intervals, with critical values found by simulation.

A profile interval takes the signed root of the likelihood ratio to be a standard normal variable. After a
sequential campaign it is not: sigma is underestimated, and the root is shifted and stretched. But its law
hardly depends on the truth, so it can be simulated, by running the campaign's own method again and again.

Each end is calibrated where it would be wrong: with sigma at the end of its profile interval on that side
(hybrid resampling). At the estimate, a sigma far too small would vouch for itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from cab_worker.arrays import Floats
from cab_worker.evaluation.blocks import Block, Findings, replicate
from cab_worker.evaluation.reruns import Rerun, SameMethod, rerun_of
from cab_worker.inference.fit import covariances
from cab_worker.inference.intervals import Intervals, Question
from cab_worker.inference.profile import profile_intervals
from cab_worker.inference.summary import parameter_quantities, tail_probability
from cab_worker.models.interface import Notice, Quantity
from cab_worker.models.observations import Tests, as_sets, take_sets
from cab_worker.models.one_shot.model import OneShot
from cab_worker.models.one_shot.roots import signed_roots
from cab_worker.numerics import streams
from cab_worker.numerics.differences import gradient
from cab_worker.planning.estimates import estimates
from cab_worker.planning.method import Method, units_done

_BLOCK_TESTS = 100_000
_FEWEST_ROOTS = 20
_SMALLEST_RADIUS = 0.01
_STREAM = 2**41  # apart from the numbers that a simulated campaign itself draws


def calibrated(question: Question) -> Intervals:
    fit, run = question.fit, question.run
    model, tests, points = fit.model, as_sets(fit.tests), fit.point[None]
    assert isinstance(model, OneShot)
    rerun, assumption = rerun_of(model, tests, fit.point, run)
    trial = _Trial(model, rerun, question.quantities, _truths(model, tests, points))
    size = max(_BLOCK_TESTS // (2 * rerun.rows), 1)
    found = replicate(run, "calibration", _block, trial, model.spec.replicates // 2, size)
    roots = np.concatenate(found["roots"], axis=1)
    ends = _ends(model, tests, points, question.quantities, question.errors[None], roots)
    notices = [assumption]
    if (usable := np.isfinite(roots[0, :, 1]).sum(axis=0).max()) * question.tail < 2:
        message = (
            f"Only {usable} simulated campaigns gave an estimate to calibrate an end with, too few for this "
            "confidence: the calibrated intervals are rough. Raise `replicates`."
        )
        notices.append(Notice("few_replicates", message))
    return Intervals(ends[0], question.errors > 0, notices)


def calibrated_campaigns(
    method: Method,
    tests: Tests,
    points: Floats,
    quantities: Sequence[Quantity],
    errors: Floats,
    seeds: Floats,
) -> Floats:
    """The ends (m, q, 2) for campaigns that `method` planned, with their estimates and standard errors."""
    model = method.model
    assert isinstance(model, OneShot)
    trial = _Trial(
        model,
        SameMethod(method, method.opening(), units_done(tests)),
        quantities,
        _truths(model, tests, points),
    )
    reruns = streams.seeds(seeds[:, None], _STREAM + np.arange(model.spec.replicates // 2))
    return _ends(model, tests, points, quantities, errors, trial.roots(reruns))


@dataclass(frozen=True)
class _Trial:
    model: OneShot
    rerun: Rerun
    quantities: Sequence[Quantity]
    truths: Floats  # (m, 2, 2): for each campaign, a narrow point and a wide one

    def roots(self, seeds: Floats) -> Floats:
        """For reruns with the seeds (m, r): (m, r, 2, q), NaN where a rerun has no estimate."""
        model, shape = self.model, (*seeds.shape, 2)
        truths = np.broadcast_to(self.truths[:, None], (*shape, 2)).reshape(-1, 2)
        seeds = np.broadcast_to(seeds[..., None], shape).ravel()
        roots, size = (
            np.full((len(seeds), len(self.quantities)), np.nan),
            max(_BLOCK_TESTS // self.rerun.rows, 1),
        )
        for first in range(0, len(seeds), size):
            truth = truths[first : first + size]
            likelihood = model.likelihood(self.rerun(truth, seeds[first : first + size]))
            fitted = estimates(likelihood, model.parameters, truth)
            if len(rows := np.flatnonzero(np.isfinite(fitted[:, 0]))):
                known = likelihood.select(rows), fitted[rows], truth[rows]
                roots[first + rows] = np.column_stack(
                    [signed_roots(model, *known, each) for each in self.quantities]
                )
        return roots.reshape(*shape, -1)


def _block(trial: _Trial, block: Block) -> Findings:
    return {"roots": (trial.roots(block.seeds[None]),)}


def _truths(model: OneShot, tests: Tests, points: Floats) -> Floats:
    """The estimate, with sigma at each end of its profile interval; at most the span of the levels."""
    likelihood, tail = model.likelihood(tests), tail_probability(model.spec)
    errors = np.sqrt(covariances(likelihood, model.parameters, points)[:, 1, 1:])
    ends = profile_intervals(
        likelihood, model.parameters.box, points, parameter_quantities(model)[1:], errors, tail
    )
    truths, log_sigma = np.stack([points, points], axis=1), points[:, 1:]
    widest = np.fmax(np.log(likelihood.shots.span)[:, None], log_sigma)
    truths[..., 1] = np.clip(np.where(np.isnan(ends[:, 0]), log_sigma, ends[:, 0]), log_sigma - 3, widest)
    return model.parameters.box.clip(truths)


def _ends(
    model: OneShot,
    tests: Tests,
    points: Floats,
    quantities: Sequence[Quantity],
    errors: Floats,
    roots: Floats,
) -> Floats:
    tail, units, box = tail_probability(model.spec), model.units(points), model.parameters.box
    ends, nominal = np.empty((*errors.shape, 2)), -ndtri(tail)
    for j, quantity in enumerate(quantities):
        with_sigma = gradient(quantity.function, points, 1e-5 * units)[:, 1]
        critical = np.array(
            [
                [_critical(side * own[..., j], side * slope < 0, tail) for side in (-1, 1)]
                for own, slope in zip(roots, with_sigma, strict=True)
            ]
        )
        # Multiplying the counts scales the likelihood, which gives each profile a radius of its own.
        radii, both = (
            np.fmax(np.abs(critical), _SMALLEST_RADIUS).ravel(),
            np.repeat(np.arange(len(points)), 2),
        )
        scaled = dict(take_sets(tests, both))
        scaled["count"] = scaled["count"] * np.square(nominal / radii)[:, None]
        spreads = errors[both, j : j + 1] * (radii / nominal)[:, None]
        found = profile_intervals(model.likelihood(scaled), box, points[both], [quantity], spreads, tail)
        # A negative critical value puts the end on the other side of the estimate.
        sides = (critical < 0) ^ np.array([False, True])
        chosen = np.take_along_axis(found.reshape(-1, 2, 2), sides[..., None].astype(int), axis=2)[..., 0]
        ends[:, j] = np.where(np.isnan(critical), np.nan, chosen)
    return ends


def _critical(roots: Floats, narrow: bool, tail: float) -> float:
    """The value that a further root exceeds with probability `tail`, from the roots (r, 2) at both truths."""
    for sample in (roots[:, 0], roots[:, 1]) if narrow else (roots[:, 1],):
        if len(sample := sample[np.isfinite(sample)]) >= _FEWEST_ROOTS:
            critical = float(np.quantile(sample, 1 - tail, method="weibull"))
            beyond_the_sample = (len(sample) + 1) * tail < 1
            return (
                max(critical, sample.mean() - ndtri(tail) * sample.std(ddof=1))
                if beyond_the_sample
                else critical
            )
    return np.nan
