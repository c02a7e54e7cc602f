"""The recommended one-shot interval: the likelihood root, calibrated for tests made in sequence.

A method that follows its own estimate closes in when the first outcomes happen to look sharp, and so comes to
believe them. The root at the truth is then shifted towards a larger sigma, and stretched. By how much hardly
depends on the method, so none need be declared. The constants below were fitted to simulated campaigns of
every method, from good and poor first guesses; `benchmarks.coverage` checks them on others.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri, xlogy

from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.families.one_shot.base import ShotModel
from cab_worker.families.one_shot.model import OneShot
from cab_worker.families.one_shot.shots import Shots
from cab_worker.families.one_shot.signed_root import SignedRoots
from cab_worker.inference.intervals.interface import IntervalRequest, Intervals
from cab_worker.inference.requirements import MOST_INFORMATION
from cab_worker.inference.stopping import most_tests
from cab_worker.numerics.roots import rising_zeros
from cab_worker.stats.binomial import lower_bound
from cab_worker.stats.distributions import SymmetricDistribution
from cab_worker.stats.observations import Tests, joined, length
from cab_worker.stats.poisson import poisson_means

# The allowance on the root, for n shots at d levels: A/√n + B d/n²; or C/√n if the levels were fixed.
_SEQUENTIAL, _BY_LEVEL, _FIXED = 2.85, 7.0, 2.1
_FEWEST_SHOTS = 14  # with fewer, the root has no room to stray further
_SHOTS_AN_OUTCOME = 6  # the most shots that count, for each one of the rarer outcome
# Of the allowance: a share of the nominal root, and a shift towards a larger sigma.
_STRETCH, _SHIFT = 0.23, 0.62
_KNEE = 0.79  # the probability whose level hangs as much on sigma as on mu
_KNOWN_SIGMA = 0.27  # the stretch with sigma fixed, for one shot of the rarer outcome
# A look after each of up to N shots turns the nominal root z into A + z (B + C ln N). Runs of like outcomes
# then lift the root whatever the quantity, so the shift is in full, and fades only on the far side.
_LOOKS = (0.9, 0.19, 0.13)
_LEAST_ROOT = 1.1  # for which that holds
_ANY_DROP = 1e-3


@dataclass(frozen=True)
class Calibration:
    """The critical values of m campaigns."""

    model: ShotModel
    tail: float
    outcomes: Floats  # (m, 2): the non-responses and the responses
    contrary: Floats  # the fewest outcomes on the wrong side of any level
    levels: Floats  # how many distinct ones
    balanced: Mask  # each was tested equally often, so that outcomes did not choose them
    stops: bool  # as soon as the requirements are decided

    @classmethod
    def of(cls, model: OneShot, tests: Tests, tail: float) -> Self:
        return cls.of_shots(model, model.shots(tests), tail)

    @classmethod
    def of_shots(cls, model: ShotModel, shots: Shots, tail: float) -> Self:
        order = np.argsort(shots.stimulus, axis=1)
        stimulus, sign, count = (
            np.take_along_axis(each, order, 1) for each in (shots.stimulus, shots.sign, shots.count)
        )
        # Non-responses and responses (2, m, n): up to each level's last row, and before its first.
        last = np.diff(stimulus, append=np.inf) > 0
        through = np.stack([count * (sign < 0), count * (sign > 0)]).cumsum(-1)
        before = np.maximum.accumulate(np.where(last, through, 0), axis=-1)
        before = np.concatenate([np.zeros_like(before[..., :1]), before[..., :-1]], axis=-1)
        sizes, outcomes = np.where(last, (through - before).sum(0), np.nan), through[..., -1].T
        fewest, most = np.nanmin(sizes, axis=1), np.nanmax(sizes, axis=1)
        contrary = np.where(last, before[1] + outcomes[:, :1] - through[0], np.inf).min(axis=1)
        if stops := model.spec.demonstrates and not model.spec.classical:
            (a, b, c), looks = _LOOKS, max(most_tests(model.spec), outcomes.sum(axis=1).max())
            tail = min(tail, float(ndtr(min(ndtri(tail), -_LEAST_ROOT) * (b + c * np.log(looks)) - a)))
        balanced = (fewest > 1) & (most - fewest <= 1) & (not stops)
        return cls(model, tail, outcomes, contrary, last.sum(axis=1) * 1.0, balanced, stops)

    def times(self, factor: Floats) -> Self:
        """Were the same outcomes seen so many times over."""
        return replace(self, outcomes=self.outcomes * factor, contrary=self.contrary * factor)

    @property
    def binomial(self) -> Mask:
        """With one level, or one outcome, the count of responses says all that the order does."""
        return (self.levels == 1) | (self.outcomes == 0).any(axis=1)

    def __call__(self, sets: Ints, z: Floats, rarer: Floats) -> Floats:
        nominal, outcomes = -ndtri(self.tail), self.outcomes[sets]
        total, fewer = outcomes.sum(axis=1), np.maximum(outcomes.min(axis=1), 1)
        if self.model.parameters.free[1] or self.stops:
            shots = np.maximum(np.minimum(total, _SHOTS_AN_OUTCOME * fewer), _FEWEST_SHOTS)
            sequential = _SEQUENTIAL / np.sqrt(shots) + _BY_LEVEL * self.levels[sets] / total / shots
            allowance = np.where(self.balanced[sets], _FIXED / np.sqrt(shots), sequential)
            on_sigma = rarer * dependence_on_sigma(self.model.link, z)
            shift = 1 + np.minimum(on_sigma, 0) if self.stops else on_sigma
            critical = nominal + allowance * (_STRETCH * nominal + _SHIFT * shift)
            if not self.stops:
                # At a few levels, all that tells of a large sigma may be a small count of contrary outcomes.
                counted = nominal + on_sigma * (poisson_roots(self.contrary[sets], self.tail) - nominal)
                critical = np.where(on_sigma > 0, np.maximum(critical, counted), critical)
        else:
            critical = nominal * (1 + _KNOWN_SIGMA / np.sqrt(fewer))
        if (exact := self.binomial[sets]).any():
            critical[exact] = _binomial_roots(
                np.where(rarer[:, None] > 0, outcomes, outcomes[:, ::-1])[exact], self.tail
            )
        return critical


def dependence_on_sigma(link: SymmetricDistribution, z: Floats) -> Floats:
    """From -1 to 1: about the correlation between the estimates of sigma and of the level that has that z."""
    return np.sin(np.arctan(z / link.quantile(np.array(_KNEE))))


def poisson_roots(counts: Floats, tail: float) -> Floats:
    """The roots at the exact upper bounds on their means."""
    means = poisson_means(counts, counts + 1, tail)[..., 1]
    return np.sqrt(2 * (means - counts + xlogy(counts, counts / means)))


def _binomial_roots(outcomes: Floats, tail: float) -> Floats:
    """The roots at Clopper and Pearson's lower bounds on the chance of the second of two outcomes (m, 2)."""
    others, own = outcomes.T
    bound = lower_bound(own, others, tail)
    drop = (
        xlogy(outcomes, outcomes / (own + others)[:, None]).sum(axis=1)
        - xlogy(own, bound)
        - xlogy(others, 1 - bound)
    )
    return np.maximum(np.sqrt(2 * np.abs(drop)), _ANY_DROP)


def recommended(request: IntervalRequest[OneShot]) -> Intervals:
    model, tests = request.fits.model, request.fits.tests
    if not (length(tests) and model.parameters.free.any()):
        return Intervals.by("", np.full((*request.values.shape, 2), np.nan))
    calibration = Calibration.of(model, tests, request.tail)
    ends = SignedRoots.of(model, model.likelihood(tests), request.fits.estimates).bounds(
        request.quantities, calibration
    )
    if model.spec.classical and model.spec.plan.allowed_failures:
        padded = _with_allowed_failures(model, tests)
        roots = SignedRoots.of(model, model.likelihood(padded))
        other = roots.bounds(request.quantities, Calibration.of(model, padded, request.tail))
        ends = np.stack([np.minimum(ends, other)[..., 0], np.maximum(ends, other)[..., 1]], axis=-1)
    methods = np.where(calibration.binomial, "exact, binomial", "calibrated likelihood root")
    fixed = [each.label.get("name") in model.spec.fixed for each in request.quantities]
    offered = ~np.isnan(ends).any(axis=-1) & ~np.array(fixed)
    return Intervals(ends, offered, (), np.broadcast_to(methods[:, None], offered.shape).tolist())


def _with_allowed_failures(model: OneShot, tests: Tests) -> Tests:
    """As if the failures that the plan still allows had come, and all shots were at the easiest level tested.

    A plan that may stop early passes on these tests just when it would have passed in the end.
    """
    sense, failures = model.goals()[2][0], model.failures(tests)[:, None]
    easiest = easiest_level(model, tests)
    spare = np.maximum(model.spec.plan.allowed_failures - failures, 0)
    failure = np.where(spare > 0, sense < 0, tests["response"][:, :1])
    own = {**tests, "level": np.broadcast_to(easiest, tests["level"].shape)}
    return joined(own, {"level": easiest, "response": failure * 1.0, "count": spare})


def easiest_level(model: OneShot, tests: Tests) -> Floats:
    """(m, 1): the level tested at which a success tells least for the first requirement."""
    easier = model.goals()[2][0] * model.direction
    return easier * (easier * tests["level"]).max(axis=1, keepdims=True)


def information_needed(request: IntervalRequest[OneShot], j: int, limit: float) -> float:
    """The root grows as the square root of the shots, and its critical value falls as they add up."""
    model, tests, (levels, z, _) = request.fits.model, request.fits.tests, request.fits.model.goals()
    roots = SignedRoots.of(model, model.likelihood(tests), request.fits.estimates)
    root, calibration = roots.against(levels[[j]], z[[j]])[0][0], Calibration.of(model, tests, request.tail)

    def excess(log_factor: Floats, rows: Ints) -> tuple[Floats, Floats]:
        factor = np.exp(log_factor)
        grown = np.abs(root) * np.sqrt(factor)
        return grown - calibration.times(factor)(rows, z[[j]], np.sign(root)), grown / 2

    most = np.log([2 * MOST_INFORMATION])
    return float(np.exp(rising_zeros(excess, np.zeros(1), np.zeros(1), most, 1e-9)[0]))
