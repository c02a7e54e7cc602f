"""Neyer's D-optimal sensitivity test (Technometrics 36, 1994).

It brackets the median, bisects down to the guess of sigma, shoots D-optimally at a shrinking guess until
the outcomes overlap, and from then on at the estimate. The state is the rule that applies next, that guess,
and the point to plan at.
"""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.one_shot.methods.clipped import clipped_estimate
from cab_worker.families.one_shot.model import OneShot
from cab_worker.families.one_shot.shots import Shots
from cab_worker.planning.criterion import Criterion
from cab_worker.planning.method import Method, Proposal
from cab_worker.stats.observations import Tests, length

_RULES = np.array(["first", "expand", "bisect", "guess", "mle"])
_FIRST, _EXPAND, _BISECT, _GUESS, _MLE = range(len(_RULES))
_SHRINK = 0.8
# A gap of exactly one guess must not bisect, yet 4.2 - 4.1 exceeds 0.1 in floating point.
SLACK = 1 + 1e-6


class Neyer(Method):
    name = "neyer"
    model: OneShot

    def begin(self, seeds: Floats) -> Floats:
        state = np.full((len(seeds), 4), np.nan)
        state[:, 0] = _FIRST
        if self.model.spec.prior:
            state[:, 1], (least, most) = self.model.spec.prior_sigma(), self.model.prior_range()
            state[:, 2:] = self._within(np.array([least]), np.array([most]), state[:1, 1])
        return state

    def observe(self, state: Floats, tests: Tests, fresh: float = 1) -> Floats:
        likelihood, state = self.model.likelihood(tests), state.copy()
        shots, rules, guess, points = likelihood.shots, state[:, 0], state[:, 1], state[:, 2:]
        guess[rules == _GUESS] *= _SHRINK
        cases = [shots.overlap, ~shots.mixed, shots.gap > SLACK * guess]
        were_fitted, rules[:] = rules == _MLE, np.select(cases, [_MLE, _EXPAND, _BISECT], _GUESS)
        if len(rows := np.flatnonzero((rules == _MLE) & ~were_fitted)):
            points[rows] = likelihood.select(rows).rough_point()
        if len(rows := np.flatnonzero(rules == _MLE)):
            points[rows] = clipped_estimate(likelihood.select(rows), self.model.parameters.box, points[rows])
        if len(rows := np.flatnonzero(rules != _MLE)) and self.model.spec.prior:
            points[rows] = self._within(*self._bracket(shots.select(rows), guess[rows]), guess[rows])
        return state

    def replay(self, tests: Tests, estimate: Floats | None) -> Floats:
        """Rebuild the state. Once the outcomes overlap, the order of the shots no longer matters."""
        if length(tests) and self.model.shots(tests).overlap[0]:
            return self.observe(self.begin(np.zeros(1)), tests)
        return super().replay(tests, estimate)

    def propose(self, state: Floats, tests: Tests) -> Proposal:
        model, rules, points = self.model, state[:, 0].astype(int), state[:, 2:]
        medians = model.axes[0].snap(model.level_at(points, np.zeros(1)))
        imposed = np.where(rules[:, None] >= _GUESS, np.nan, medians)
        points = model.parameters.box.clip(points)
        return Proposal(Criterion.given(model, points, tests), _RULES[rules], imposed)

    def _bracket(self, shots: Shots, guess: Floats) -> tuple[Floats, Floats]:
        """The gap between the outcomes. While one is missing, the step outwards is taken as half of it."""
        (least, most), low, high = self.model.prior_range(), shots.lowest, shots.highest
        up = np.maximum.reduce([(most + high) / 2, high + 2 * guess, 2 * high - low])
        down = np.minimum.reduce([(least + low) / 2, low - 2 * guess, 2 * low - high])
        return (
            np.where(np.isinf(shots.highest_non_response), 2 * down - low, shots.highest_non_response),
            np.where(np.isinf(shots.lowest_response), 2 * up - high, shots.lowest_response),
        )

    def _within(self, bottom: Floats, top: Floats, guess: Floats) -> Floats:
        """The point before overlap. Its median is the level that the rule asks for; sigma spreads a batch."""
        sigma = np.where(top - bottom > SLACK * guess, np.maximum(guess, (top - bottom) / 4), guess)
        return np.stack([self.model.direction * (top + bottom) / 2, np.log(sigma)], axis=-1)
