"""The regression's profile interval, and its recommended one: the likelihood root, calibrated.

The critical value starts from that of shots with no further factor, ranked as the fit ranks them. Each
further coefficient biases sigma downwards, and adds to it. And where a bound rests on a small count, as of
duds or of one lot's non-responses, it is at least that of the exact bound on such a count.
`benchmarks.regression_coverage` measures the result.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri, xlogy

from cab_shared.answer import UNCALIBRATED
from cab_shared.notice import Notice
from cab_shared.phrase import percent
from cab_shared.spec.one_shot import DUD_RATE
from cab_worker.arrays import Floats, Ints
from cab_worker.families.one_shot.recommended import Calibration, dependence_on_sigma, poisson_roots
from cab_worker.families.one_shot.regression.model import ShotRegression
from cab_worker.families.one_shot.regression.signed_root import SignedRoots, Trial
from cab_worker.inference.intervals import profile as traced
from cab_worker.inference.intervals.interface import IntervalRequest, Intervals
from cab_worker.inference.requirements import MOST_INFORMATION
from cab_worker.model.quantity import names_of
from cab_worker.numerics.roots import rising_zeros
from cab_worker.stats.poisson import poisson_means

# For each further coefficient, over the root of the shots: a share of the nominal root, and a shift.
_STRETCH, _SHIFT = 0.2, 1.3
_DUD_TERMS = 2.3  # the coefficients that a dud rate counts as
_SHOTS_AN_OUTCOME, _FEWEST_SHOTS = 3, 10  # the most that count for each of the rarer outcome, and the least
_SHOTS_A_PARAMETER = 10  # with fewer, some designs cover only 90%
_COUNTS = np.append(0, np.geomspace(1e-4, 1e7, 400))
# Without duds no bound rests on one count alone, and the exact bound on so many times the gain will do.
_SHARED = 2.0


@dataclass(frozen=True)
class RegressionCalibration:
    plain: Calibration
    coefficients: int
    duds: bool  # their rate is estimated

    @classmethod
    def of(cls, roots: SignedRoots, tail: float) -> Self:
        ranked = replace(roots.solver.likelihood.shots, stimulus=roots.solver.ranks)
        plain = Calibration.of_shots(roots.model, ranked, tail)
        # Fixed levels suit only some of the conditions, and earn no smaller allowance.
        plain, coding = replace(plain, balanced=np.zeros_like(plain.balanced)), roots.solver.coding
        return cls(plain, int(np.count_nonzero(coding.free)), bool(coding.box.free[0, -1]))

    def __call__(self, trial: Trial) -> Floats:
        plain, (sets, _, z, rarer, gains) = self.plain, trial
        nominal, on_sigma = -ndtri(plain.tail), rarer * dependence_on_sigma(plain.model.link, z)
        # Away from the centre of the factors a level hangs less on sigma, so no end is ever drawn in.
        usual = plain(sets, np.where(on_sigma > 0, z, 0), rarer)
        shift = _SHIFT * np.maximum(on_sigma, 0) * plain.model.parameters.free[1]
        # Duds take the blame for high non-responses: that narrows sigma, but flatters no reliability.
        terms = self.coefficients + self.duds * _DUD_TERMS * ((z < 0) | (rarer < 0))
        outcomes = plain.outcomes[sets]
        shots = np.minimum(outcomes.sum(axis=1), _SHOTS_AN_OUTCOME * outcomes.min(axis=1))
        added = terms * (_STRETCH * nominal + shift) / np.sqrt(np.maximum(shots, _FEWEST_SHOTS))
        counted = _count_roots(gains * (1 if plain.model.spec.duds else _SHARED), plain.tail)
        return np.select(
            [(plain.levels[sets] == 1) & (z != 0), plain.binomial[sets]],
            [usual, np.maximum(usual, counted)],
            np.maximum(usual + added, counted),
        )

    @property
    def methods(self) -> list[str]:
        plain = self.plain
        few = plain.outcomes.sum(axis=1) < _SHOTS_A_PARAMETER * plain.model.parameters.free.sum()
        ways = ["exact, binomial", UNCALIBRATED]
        return list(np.select([plain.binomial, few], ways, "calibrated likelihood root").tolist())


def _count_roots(gains: Floats, tail: float) -> Floats:
    """The root at the exact bound on a Poisson mean, for the count whose events gain as much there."""
    means = poisson_means(_COUNTS, _COUNTS + 1, tail)[..., 1]
    return np.interp(gains, -xlogy(_COUNTS, _COUNTS / means), poisson_roots(_COUNTS, tail))


def recommended(request: IntervalRequest[ShotRegression]) -> Intervals:
    model, tests = request.fits.model.source, request.fits.tests
    if not (tests["count"].any() and model.parameters.free.any()):
        return Intervals.by("", np.full((*request.values.shape, 2), np.nan))
    roots = SignedRoots.of(model, tests)
    calibration = RegressionCalibration.of(roots, request.tail)
    found = _offered(request, roots.bounds(request.quantities, calibration))
    methods = [[method] * len(request.quantities) for method in calibration.methods]
    return replace(found, notices=list(_capped(request, found.ends)), methods=methods)


def profile(request: IntervalRequest[ShotRegression]) -> Intervals:
    model, nominal = request.fits.model, -ndtri(request.tail)
    if model.spec.bounds.keys() - {"sigma", DUD_RATE}:
        return traced.profile(request)
    roots = SignedRoots.of(model, request.fits.tests)
    return _offered(request, roots.bounds(request.quantities, lambda trial: nominal + 0 * trial.gains))


def _offered(request: IntervalRequest[ShotRegression], ends: Floats) -> Intervals:
    # The roots know of no [bounds] on the location, which can only move the estimate.
    values = np.where(np.isfinite(request.values), request.values, np.nan)
    ends = np.stack([np.fmin(ends[..., 0], values), np.fmax(ends[..., 1], values)], axis=-1)
    fixed = [each.label.get("name") in request.fits.model.spec.fixed for each in request.quantities]
    return Intervals(ends, ~np.isnan(ends).any(axis=-1) & ~np.array(fixed))


def _capped(request: IntervalRequest[ShotRegression], ends: Floats) -> Iterator[Notice]:
    """Why a quantile has no bound on the side of more responses, if the duds are the reason."""
    quantities, model = request.quantities, request.fits.model
    rates = [j for j, each in enumerate(quantities) if each.label.get("name") == DUD_RATE]
    if len(ends) > 1 or not rates or DUD_RATE in model.spec.fixed:
        return
    rate = float(quantities[rates[0]].scale.natural(ends[0, rates[0], 1]))
    capped = np.array([each.label.get("p", 0) > 1 - rate for each in quantities])
    if names := names_of(quantities, capped & np.isinf(ends[0, :, int(model.direction > 0)])):
        share = max(each.label.get("p", 0) for each in quantities)
        yield Notice(
            "duds_not_ruled_out",
            f"The tests allow a dud rate of up to {100 * rate:.3g}%, so no level is shown to reach {names}. "
            f"To show {percent(share)} takes some {np.log(request.tail) / np.log(share):,.0f} responses with "
            "no dud, at a level where every sound part responds.",
        )


def information_needed(request: IntervalRequest[ShotRegression], j: int, limit: float) -> float:
    """The root grows as the square root of the shots, and its critical value falls as they add up."""
    roots = SignedRoots.of(request.fits.model, request.fits.tests)
    root, trial = roots.against(request.quantities[j], limit)
    calibration = RegressionCalibration.of(roots, request.tail)

    def excess(log_factor: Floats, rows: Ints) -> tuple[Floats, Floats]:
        factor = np.exp(log_factor)
        more = replace(calibration, plain=calibration.plain.times(factor))
        grown = root * np.sqrt(factor)
        return grown - more(trial._replace(gains=trial.gains * factor)), grown / 2

    most = np.log([2 * MOST_INFORMATION])
    return float(np.exp(rising_zeros(excess, np.zeros(1), np.zeros(1), most, 1e-9)[0]))
