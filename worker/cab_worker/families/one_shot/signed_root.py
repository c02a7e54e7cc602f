"""The signed root of the likelihood ratio for any one-shot quantity, and the bounds that invert it.

In z = k + b (x - pivot) the log-likelihood is concave. To give a level or a probability a value is to fix k
at some pivot, and to give sigma one is to fix b. So each constrained maximum is a climb in one variable, and
none of this needs an estimate: a step (b infinite) and a flat curve (b = 0) are fits like any other.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.families.one_shot.likelihood import ShotLikelihood
from cab_worker.families.one_shot.model import OneShot
from cab_worker.families.one_shot.solver import ShotSolver
from cab_worker.model.quantity import Quantity
from cab_worker.numerics.newton import maxima
from cab_worker.numerics.roots import rising_zeros

# (data sets, the z that is tested, 1 for the end that makes responses rarer and else -1) -> critical values.
# To sigma belongs an infinite z, on the side of the median where the levels lie.
Critical = Callable[[Ints, Floats, Floats], Floats]

_REACH = 18.0  # of ln sigma, and of asinh of a level, in spans of the levels: as good as infinite
_TOLERANCE = 1e-9


class _Hypotheses(NamedTuple):
    """One row a tested value. NaN marks what the value sets: the pivot, k, or with both of them sigma."""

    sets: Ints
    pivot: Floats  # in spans, from the middle of the levels
    k: Floats

    def take(self, rows: Ints) -> "_Hypotheses":
        return _Hypotheses(self.sets[rows], self.pivot[rows], self.k[rows])


@dataclass(frozen=True)
class SignedRoots:
    """For m data sets. Stimuli are counted in spans of each one's levels, from their middle."""

    model: OneShot
    likelihood: ShotLikelihood
    points: Floats  # (m, 2): the estimate, or a point as near the supremum as makes no difference
    peaks: Floats
    middle: Floats
    span: Floats

    @classmethod
    def of(cls, model: OneShot, likelihood: ShotLikelihood, estimates: Floats | None = None) -> Self:
        """`estimates` (m, 2) spare a fit, and are NaN where there is none."""
        shots, box = likelihood.shots, model.parameters.box
        points = (
            maxima(likelihood, ShotSolver(likelihood).start(), box) if estimates is None else estimates.copy()
        )
        if len(rows := np.flatnonzero(np.isnan(points[:, 0]))):
            points[rows] = ShotSolver(likelihood.select(rows)).supremum(box)
        span = np.where(shots.span > 0, shots.span, np.exp(box.clip(np.zeros(2))[1]))
        middle = (shots.lowest + shots.highest) / 2
        return cls(model, likelihood, points, likelihood.value(points), middle, span)

    @np.errstate(all="ignore")
    def at(self, quantities: Sequence[Quantity], truths: Floats) -> Floats:
        """The roots (m, q) at the values of `truths` (m, 2): positive where one is above the estimate."""
        tested = self._hypotheses(quantities)
        roots = self._roots(tested, self._coded(tested, truths), np.full(len(tested.sets), np.nan))[0]
        sides = [np.sign(each.function(truths) - each.function(self.points)) for each in quantities]
        return roots.reshape(len(truths), -1) * np.transpose(sides)

    @np.errstate(all="ignore")
    def against(self, levels: Floats, z: Floats) -> tuple[Floats, Floats]:
        """Test that each of the levels (q,) has that z.

        The roots (m, q) are positive where the tests show a larger z. With them comes the 1/sigma of each
        constrained maximum.
        """
        sets, which = np.indices((len(self.peaks), len(levels))).reshape(2, -1)
        pivots = (self.model.stimulus(levels)[which] - self.middle[sets]) / self.span[sets]
        tested, coded = _Hypotheses(sets, pivots, np.nan * pivots), np.arcsinh(z)[which]
        roots, _, slopes = self._roots(tested, coded, np.nan * coded)
        signed = np.sign(self._coded(tested, self.points) - coded) * roots
        return signed.reshape(-1, len(levels)), (slopes / self.span[sets]).reshape(-1, len(levels))

    @np.errstate(all="ignore")
    def bounds(self, quantities: Sequence[Quantity], critical: Critical | Floats) -> Floats:
        """The working values (m, q, 2) at which the root reaches its critical value; infinite if never.

        Critical values that do not depend on what is tested are given as an array of that shape.
        """
        tested = self._hypotheses(quantities)
        tested = tested.take(np.repeat(np.arange(len(tested.sets)), 2))
        ends, estimates = np.resize([-1.0, 1.0], len(tested.sets)), self._coded(tested, self.points)
        median = self._standard(self.points[tested.sets], tested.sets)[0]
        rarer, inner = (
            ends * _by_kind(tested, 1 + 0 * ends, -1 + 0 * ends, np.where(median > 0, -1, 1)),
            np.nan * ends,
        )

        # A decreasing law turns the ends of a level around.
        turned = np.arange(len(ends)) ^ (np.isfinite(tested.k) & (self.model.direction < 0))
        given = np.zeros(len(ends)) if callable(critical) else critical.ravel()[turned]

        def excess(coded: Floats, rows: Ints) -> tuple[Floats, Floats]:
            own = tested.take(rows)
            roots, slopes, inner[rows] = self._roots(own, coded, inner[rows])
            z = _by_kind(own, own.k, np.sinh(coded), np.copysign(np.inf, rarer[rows] * ends[rows]))
            signed = np.sign(coded - estimates[rows]) * roots
            wanted = critical(own.sets, z, rarer[rows]) if callable(critical) else given[rows]
            return signed - ends[rows] * wanted, slopes

        lower, upper = self._coded_limits(tested)
        coded = rising_zeros(
            excess, np.clip(estimates, -3, 3) + ends / 4 + 0 * given, lower, upper, _TOLERANCE
        )
        endless = np.where(coded <= lower, -np.inf, np.where(coded >= upper, np.inf, coded))
        return self._working(tested, endless)[turned].reshape(len(self.peaks), -1, 2)

    def _hypotheses(self, quantities: Sequence[Quantity]) -> _Hypotheses:
        """Quantity after quantity, for each data set."""
        model, labels = self.model, [each.label for each in quantities]
        shares = np.array([0.5 if each.get("name") == "mu" else each.get("p", np.nan) for each in labels])
        stimuli = model.stimulus(np.array([each.get("level", np.nan) for each in labels], dtype=float))
        sets, which = np.indices((len(self.peaks), len(labels))).reshape(2, -1)
        pivots = (stimuli[which] - self.middle[sets]) / self.span[sets]
        return _Hypotheses(sets, pivots, model.link.quantile(shares)[which])

    # A value is *coded* as asinh of the pivot or of k, or as ln sigma over the span.

    def _working(self, tested: _Hypotheses, coded: Floats) -> Floats:
        middle, span, free = self.middle[tested.sets], self.span[tested.sets], np.sinh(coded)
        levels = self.model.direction * (middle + span * free)
        return _by_kind(tested, levels, self.model.log_odds(free), coded + np.log(span))

    def _coded(self, tested: _Hypotheses, points: Floats) -> Floats:
        median, sigma = self._standard(points[tested.sets], tested.sets)
        pivots, k = median + tested.k * sigma, (tested.pivot - median) / sigma
        return _by_kind(tested, np.arcsinh(pivots), np.arcsinh(k), np.log(sigma))

    def _coded_limits(self, tested: _Hypotheses) -> tuple[Floats, Floats]:
        reach = np.full(len(tested.sets), _REACH)
        reach = _by_kind(tested, reach - 3, np.arcsinh(self.model.z_of_log_odds(700 + 0 * reach)), reach)
        return -reach, reach

    def _standard(self, points: Floats, sets: Ints) -> tuple[Floats, Floats]:
        """The median and sigma, in spans."""
        span = self.span[sets]
        median = self.model.direction * points[..., 0] - self.middle[sets]
        return median / span, np.exp(points[..., 1]) / span

    def _roots(self, tested: _Hypotheses, coded: Floats, start: Floats) -> tuple[Floats, Floats, Floats]:
        """The unsigned roots, their slopes outwards, and where each climb ended, from which to go on."""
        shots, link, sets = self.likelihood.shots.select(tested.sets), self.model.link, tested.sets
        x = (shots.stimulus - self.middle[sets, None]) / self.span[sets, None]
        of_sigma = np.isnan(tested.k) & np.isnan(tested.pivot)
        median, sigma = self._standard(self.points[sets], sets)
        pivot = _by_kind(tested, np.sinh(coded), tested.pivot, np.clip(median, -0.5, 0.5))
        k, b, x = _by_kind(tested, tested.k, np.sinh(coded), 0 * coded), np.exp(-coded), x - pivot[:, None]
        # The margins are offset + t × rate, where t is b; or k, for sigma.
        offset = shots.sign * np.where(of_sigma[:, None], b[:, None] * x, k[:, None])
        rate = shots.sign * np.where(of_sigma[:, None], 1, x)
        lower, upper = self._allowed(sets, of_sigma, pivot, k, b)
        # Counted so that a step of 1 is of the order of the largest change of a margin.
        unit = np.where(of_sigma, 1, 1 / (0.5 + np.abs(pivot)))

        def falling_score(u: Floats, rows: Ints) -> tuple[Floats, Floats]:
            t, own = unit[rows] * np.sinh(u), shots.count[rows] * rate[rows]
            slope, curvature = link.slopes(offset[rows] + t[:, None] * rate[rows])
            # The scores for and against a larger t are compared by their ratio: far in a tail, their
            # difference would take Newton's method a step for each e-fold.
            sides = np.stack([own > 0, own < 0]) * np.abs(own)
            sizes, changes = np.vecdot(sides, slope) + 1e-300, np.vecdot(sides, curvature * rate[rows])
            rises = changes / sizes
            return np.log(sizes[1] / sizes[0]), (rises[1] - rises[0]) * unit[rows] * np.cosh(u)

        guess = np.arcsinh(np.where(of_sigma, 0, np.clip(np.abs(k), 1, 1 / sigma + 1)))
        start, limits = np.arcsinh(start / unit), np.arcsinh(np.array([lower, upper]) / unit)
        start = np.where(np.abs(start) < 8, start, guess)
        climbed = rising_zeros(falling_score, start, limits[0], np.maximum(*limits), 1e-6)
        t = unit * np.sinh(climbed)
        margins = offset + t[:, None] * rate
        best = np.where(lower <= upper, np.vecdot(shots.count, link.log_cdf(margins)), -np.inf)
        roots = np.sqrt(2 * np.maximum(self.peaks[sets] - best, 0))
        # By the envelope theorem, from the score of what is held.
        scores = shots.count * shots.sign * link.slopes(margins)[0]
        by_k = scores.sum(-1) * np.cosh(coded)
        return roots, np.abs(_by_kind(tested, by_k * t, by_k, b * np.vecdot(scores, x))) / roots, t

    def _allowed(
        self, sets: Ints, of_sigma: Mask, pivot: Floats, k: Floats, b: Floats
    ) -> tuple[Floats, Floats]:
        """The range of what is climbed, under [fixed] and [bounds]: empty if they rule the value out."""
        box, most = self.model.parameters.box, np.exp(_REACH + 3)
        medians, sigmas = self._standard(np.stack([box.lower, box.upper])[:, None], sets)
        # k = b (pivot - median), and the distance may be anything between these two.
        near, far = np.sort(np.where(k < 0, -1, 1) * (pivot - medians), axis=0)
        held = (k == 0) & (near <= 0) & (far >= 0)
        steepest = np.where(held | (near <= 0), most, np.abs(k) / near)
        flattest = np.where(held, 0, np.where(far > 0, np.abs(k) / far, np.inf))
        slopes = np.maximum(flattest, 1 / sigmas[1]), np.minimum(steepest, 1 / sigmas[0]).clip(max=most)
        allowed = (1 / b >= sigmas[0] * (1 - 1e-12)) & (1 / b <= sigmas[1] * (1 + 1e-12))
        reach = 1e3 + b
        shifts = np.clip(b * near, -reach, None), np.where(allowed, np.clip(b * far, None, reach), -np.inf)
        lower, upper = np.where(of_sigma, shifts, slopes)
        return lower.clip(max=most), np.where(np.isfinite(lower), upper, -1).clip(min=-most)


def _by_kind(tested: _Hypotheses, of_level: Floats, of_probability: Floats, of_sigma: Floats) -> Floats:
    return np.where(
        np.isfinite(tested.k), of_level, np.where(np.isfinite(tested.pivot), of_probability, of_sigma)
    )
