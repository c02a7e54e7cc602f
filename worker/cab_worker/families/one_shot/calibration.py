"""Calibrated profile intervals, with critical values by hybrid resampling (Chuang and Lai 2000).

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

from cab_shared.notice import Notice
from cab_worker.arrays import Floats
from cab_worker.evaluation.blocks import Findings, Replications, replicate
from cab_worker.evaluation.measures import SimulatedRequest
from cab_worker.families.one_shot.model import OneShot
from cab_worker.families.one_shot.reruns import Rerun, SameMethod, rerun_of
from cab_worker.families.one_shot.signed_root import SignedRoots
from cab_worker.inference.intervals.interface import IntervalRequest, Intervals
from cab_worker.inference.maximum_likelihood import Fit, Fits, estimates
from cab_worker.model.quantity import Quantity
from cab_worker.numerics import streams
from cab_worker.numerics.differences import gradient
from cab_worker.planning.method import units_done
from cab_worker.run import Run
from cab_worker.stats.observations import take_sets

_BLOCK_TESTS = 100_000
_FEWEST_ROOTS = 20
_STREAM = 2**41  # apart from the numbers that a simulated campaign itself draws


def calibrated(request: IntervalRequest[OneShot]) -> Intervals:
    if not isinstance(request, SimulatedRequest):
        return request.one_by_one(_of_a_real_campaign)
    fits, method = request.fits, request.method
    rerun = SameMethod(method, method.opening(), units_done(fits.tests))
    trial = _Trial(fits.model, rerun, request.quantities, _truths(fits, request.run))
    seeds = streams.seeds(request.seeds[:, None], _STREAM + np.arange(fits.model.spec.replicates // 2))
    return Intervals(_ends(fits, request, trial.roots(seeds)), request.errors > 0)


def _of_a_real_campaign(fit: Fit[OneShot], request: IntervalRequest[OneShot]) -> Intervals:
    """Calibrate a recorded campaign, by reruns on the farm that follow its method if its levels did."""
    fits, run = fit.batch, request.run
    rerun, assumption = rerun_of(fit.model, fits.tests, fit.point, run)
    trial = _Trial(fit.model, rerun, request.quantities, _truths(fits, run))
    size = max(_BLOCK_TESTS // (2 * rerun.rows), 1)
    found = replicate(run, "calibration", _block, trial, fit.model.spec.replicates // 2, size)
    roots, notices = np.concatenate(found["roots"], axis=1), [assumption]
    if (usable := np.isfinite(roots[0, :, 1]).sum(axis=0).max()) * request.tail < 2:
        message = (
            f"Only {usable} simulated campaigns gave an estimate to calibrate an end with, too few for this "
            "confidence: the calibrated intervals are rough. Raise `replicates`."
        )
        notices.append(Notice("few_replicates", message))
    return Intervals(_ends(fits, request, roots), request.errors > 0, notices)


@dataclass(frozen=True)
class _Trial:
    model: OneShot
    rerun: Rerun
    quantities: Sequence[Quantity]
    truths: Floats  # (m, 2, 2): for each campaign, a narrow point and a wide one

    def roots(self, seeds: Floats) -> Floats:
        """The signed roots (m, r, 2, q) of reruns with the seeds (m, r); NaN where one has no estimate."""
        model, shape = self.model, (*seeds.shape, 2)
        truths = np.broadcast_to(self.truths[:, None], (*shape, 2)).reshape(-1, 2)
        seeds = np.broadcast_to(seeds[..., None], shape).ravel()
        roots = np.full((len(seeds), len(self.quantities)), np.nan)
        size = max(_BLOCK_TESTS // self.rerun.rows, 1)
        for first in range(0, len(seeds), size):
            truth = truths[first : first + size]
            tests = self.rerun(truth, seeds[first : first + size])
            fitted = estimates(model, tests)
            if len(rows := np.flatnonzero(np.isfinite(fitted[:, 0]))):
                own = SignedRoots.of(model, model.likelihood(take_sets(tests, rows)), fitted[rows])
                roots[first + rows] = own.at(self.quantities, truth[rows])
        return roots.reshape(*shape, -1)


def _block(trial: _Trial, block: Replications) -> Findings:
    return {"roots": (trial.roots(block.seeds[None]),)}


def _truths(fits: Fits[OneShot], run: Run) -> Floats:
    """The estimate, with sigma at each end of its profile interval; at most the span of the levels."""
    model, points = fits.model, fits.points
    ends = IntervalRequest.of(fits, model.parameter_quantities()[1:], run).intervals("profile").ends
    truths, log_sigma = np.stack([points, points], axis=1), points[:, 1:]
    widest = np.fmax(np.log(model.shots(fits.tests).span)[:, None], log_sigma)
    truths[..., 1] = np.clip(np.where(np.isnan(ends[:, 0]), log_sigma, ends[:, 0]), log_sigma - 3, widest)
    return model.parameters.box.clip(truths)


def _ends(fits: Fits[OneShot], request: IntervalRequest[OneShot], roots: Floats) -> Floats:
    """The profile intervals (m, q, 2) at the critical values that the simulated `roots` give."""
    model, points, quantities = fits.model, fits.points, request.quantities
    critical = np.empty((*request.errors.shape, 2))
    for j, quantity in enumerate(quantities):
        with_sigma = gradient(quantity.function, points, 1e-5 * model.units(points))[:, 1]
        pairs = zip(roots[..., j], with_sigma, strict=True)
        critical[:, j] = [
            [_critical(s * own, s * slope < 0, request.tail) for s in (-1, 1)] for own, slope in pairs
        ]
    return SignedRoots.of(model, model.likelihood(fits.tests), points).bounds(quantities, critical)


def _critical(roots: Floats, narrow: bool, tail: float) -> float:
    """The value that a further root exceeds with probability `tail`, from the roots (r, 2) at both truths."""
    for sample in (roots[:, 0], roots[:, 1]) if narrow else (roots[:, 1],):
        if len(sample := sample[np.isfinite(sample)]) >= _FEWEST_ROOTS:
            critical = float(np.quantile(sample, 1 - tail, method="weibull"))
            if (len(sample) + 1) * tail < 1:  # beyond the sample
                critical = max(critical, sample.mean() - ndtri(tail) * sample.std(ddof=1))
            return critical
    return np.nan
