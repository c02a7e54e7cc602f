"""3pod, the three-phase optimal design of Wu and Tian (2014).

It searches for an overlap, shoots D-optimally at the estimate, then closes in on one quantile by the
Robbins-Monro-Joseph recursion. The method is a machine: each outcome moves it to the step that gives the
next level. Stimuli are signed, so the rules read the same in either direction.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.special import ndtr, ndtri

from cab_worker.arrays import Floats, Mask
from cab_worker.families.one_shot.likelihood import ShotLikelihood
from cab_worker.families.one_shot.methods.clipped import clipped_estimate
from cab_worker.families.one_shot.methods.neyer import SLACK
from cab_worker.families.one_shot.model import OneShot
from cab_worker.families.one_shot.shots import Shots
from cab_worker.numerics.matrices import inverse
from cab_worker.numerics.newton import maximize
from cab_worker.planning.criterion import Criterion
from cab_worker.planning.method import Method, Proposal, units_done
from cab_worker.stats.observations import Tests, take_sets

# In first guesses of sigma: the limits on the standard error that the approach starts from.
_APPROACH_ERRORS = np.array([1 / 1.96, 5 / 5.88])


class _Step(IntEnum):
    """The steps of 3pod. A rule's name is the first word."""

    QUARTER_LOW = 0
    QUARTER_HIGH = 1
    EXPAND = 2
    REVERSED_LOW = 3
    REVERSED_HIGH = 4
    NARROW = 5
    STRADDLE_FIRST = 6
    STRADDLE_SECOND = 7
    ENHANCE_UPPER = 8
    ENHANCE_LAST = 9
    MLE = 10
    APPROACH = 11


_RULES = np.array([step.name.split("_")[0].lower() for step in _Step])


@dataclass
class _Machine:
    """The columns of the state."""

    step: Floats
    stimulus: Floats  # that the step dictates
    pending: Floats  # the second stimulus of a pair
    guess: Floats
    mu: Floats  # with log_sigma, the point planned at
    log_sigma: Floats
    variance: Floats  # of the approach: τ²

    def move(
        self, rows: Mask, step: _Step, stimulus: Floats | float, pending: Floats | float = np.nan
    ) -> None:
        for column, value in ((self.step, step), (self.stimulus, stimulus), (self.pending, pending)):
            np.copyto(column, value, where=rows)

    @property
    def points(self) -> Floats:
        return np.stack([self.mu, self.log_sigma], axis=-1)


class ThreePod(Method):
    name = "3pod"
    model: OneShot

    def begin(self, seeds: Floats) -> Floats:
        (least, most), prior = self.model.prior_range(), self.model.prior()
        assert prior is not None
        quarters = (3 * least + most) / 4, (least + 3 * most) / 4
        state = [_Step.QUARTER_LOW, *quarters, self.model.spec.prior_sigma(), *prior, 0]
        return np.tile(state, (len(seeds), 1))

    def observe(self, state: Floats, tests: Tests, fresh: float = 1) -> Floats:
        machine, likelihood = _Machine(*state.T.copy()), self.model.likelihood(tests)
        shots, was = likelihood.shots, machine.step.copy()
        # The second of a pair follows, unless the first of a straddle has found the overlap.
        paired = np.isfinite(machine.pending) & ~((was == _Step.STRADDLE_FIRST) & shots.overlap)
        for step in np.unique(was[paired]):
            machine.move(paired & (was == step), _Step(int(step) + 1), machine.pending)
        searching = ~paired & (was < _Step.ENHANCE_UPPER)
        self._search(machine, searching, was, likelihood)
        self._estimate(machine, np.isin(was, (_Step.ENHANCE_LAST, _Step.MLE)), tests)
        if (approaching := was == _Step.APPROACH).any():
            self._approach(machine, approaching, shots)
        return np.column_stack([*vars(machine).values()])

    def propose(self, state: Floats, tests: Tests) -> Proposal:
        model, machine = self.model, _Machine(*state.T)
        points = model.parameters.box.clip(machine.points)
        rules, levels = _RULES[machine.step.astype(int)], model.allowed_level(machine.stimulus)
        return Proposal(Criterion.given(model, points, tests), rules, levels[:, None])

    def _search(self, machine: _Machine, rows: Mask, was: Floats, likelihood: ShotLikelihood) -> None:
        """Phase one: get both outcomes, close the gap, straddle it, and widen the overlap."""
        shots, guess, (least, most) = likelihood.shots, machine.guess, self.model.prior_range()
        above, below = shots.lowest_response, shots.highest_non_response
        up = np.maximum(shots.highest, most) + 1.5 * guess
        down = np.minimum(shots.lowest, least) - 1.5 * guess
        machine.move(rows & ~shots.mixed, _Step.EXPAND, np.where(np.isinf(above), up, down))

        reversed_start = rows & shots.overlap & (was == _Step.QUARTER_HIGH)
        machine.move(reversed_start, _Step.REVERSED_LOW, least - 3 * guess, most + 3 * guess)
        overlap, middle = rows & shots.overlap & ~reversed_start, (above + below) / 2
        thin = -shots.gap * SLACK < guess
        machine.move(overlap & thin, _Step.ENHANCE_UPPER, middle + guess / 2, middle - guess / 2)
        machine.move(overlap & ~thin, _Step.ENHANCE_LAST, middle)

        apart = rows & shots.mixed & ~shots.overlap
        guess[apart & (was == _Step.STRADDLE_SECOND)] *= 2 / 3
        wide = shots.gap * SLACK >= 1.5 * guess
        pair = np.stack([above + 0.3 * guess, below - 0.3 * guess])
        upper_first = (shots.count * shots.sign).sum(-1) < 0
        machine.move(apart & ~wide, _Step.STRADDLE_FIRST, *np.where(upper_first, pair, pair[::-1]))
        machine.mu[apart] = self.model.direction * middle[apart]
        machine.log_sigma[apart] = np.log(guess[apart])
        if (narrowing := apart & wide).any():
            start, medians = machine.points[narrowing], np.full(len(rows), np.nan)
            box = self.model.parameters.box.holding(np.array([False, True]), start)
            fitted = maximize(likelihood.select(np.flatnonzero(narrowing)), start, box).points
            medians[narrowing] = self.model.direction * fitted[:, 0]
            machine.move(narrowing, _Step.NARROW, medians)

    def _estimate(self, machine: _Machine, rows: Mask, tests: Tests) -> None:
        """Phase two, and the first level of phase three."""
        if not rows.any():
            return
        model, plan = self.model, self.model.spec.plan
        likelihood = model.likelihood(take_sets(tests, rows))
        points = clipped_estimate(likelihood, model.parameters.box, likelihood.rough_point())
        machine.mu[rows], machine.log_sigma[rows] = points.T
        machine.move(rows, _Step.MLE, np.nan)
        if plan.quantile is None or units_done(tests) < plan.approach_after:
            return
        z = float(model.link.quantile(np.array(plan.quantile)))
        covariance = inverse(likelihood.information(points), model.planned)
        variance = covariance[:, 0, 0] + z**2 * np.exp(2 * points[:, 1]) * covariance[:, 1, 1]
        least, most = (_APPROACH_ERRORS * model.spec.prior_sigma()) ** 2
        machine.variance[rows] = np.maximum(np.fmin(variance, most), least)
        machine.move(rows, _Step.APPROACH, model.direction * machine.mu + z * np.exp(machine.log_sigma))

    def _approach(self, machine: _Machine, rows: Mask, shots: Shots) -> None:
        link, probability = self.model.link, np.array(self.model.spec.plan.quantile)
        z, own = ndtri(probability), link.quantile(probability)
        # Half the slope of the normal curve that touches the fitted one at the quantile.
        slope = probability * link.slopes(own)[0] / _density(z) / (2 * np.exp(machine.log_sigma))
        spread = np.sqrt(1 + slope**2 * machine.variance)
        expected = ndtr(z / spread)
        gain = slope * machine.variance * _density(z / spread) / (spread * expected * (1 - expected))
        surprise = (shots.sign[:, -1] > 0) - expected
        machine.move(rows, _Step.APPROACH, shots.stimulus[:, -1] - gain * surprise)
        machine.variance[rows] -= (expected * (1 - expected) * gain**2)[rows]


def _density(z: Floats) -> Floats:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
