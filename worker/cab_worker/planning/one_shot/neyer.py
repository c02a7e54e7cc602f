"""Neyer's D-optimal sensitivity test (Technometrics 36, 1994).

It brackets the median, bisects down to the guess of sigma, shoots D-optimally at a shrinking guess until
the outcomes overlap, and from then on at the estimate. The state is that guess.
"""

import numpy as np
from numpy.typing import NDArray

from cab_worker.arrays import Floats
from cab_worker.models.observations import Tests, take_rows, take_sets
from cab_worker.models.one_shot.model import OneShot
from cab_worker.models.one_shot.shots import Shots
from cab_worker.numerics.newton import maximize
from cab_worker.planning.aim import Aim
from cab_worker.planning.method import Method, Proposal

_SHRINK = 0.8
# A gap of exactly one guess must not bisect, yet 4.2 - 4.1 exceeds 0.1 in floating point.
_SLACK = 1 + 1e-6


class Neyer(Method):
    name = "neyer"
    model: OneShot

    def begin(self, campaigns: int) -> Floats:
        spec = self.model.spec
        return np.full((campaigns, 1), spec.prior_sigma() if spec.prior else np.nan)

    def observe(self, state: Floats, tests: Tests, fresh: float = 1) -> Floats:
        before = tests if tests["count"][0, -1] > 1 else take_rows(tests, slice(-1))
        shrinks = _rules(self.model.shots(before), state[:, 0]) == "guess"
        return np.where(shrinks[:, None], _SHRINK * state, state)

    def propose(self, state: Floats, tests: Tests) -> Proposal:
        model, shots, guess = self.model, self.model.shots(tests), state[:, 0]
        rules = _rules(shots, guess)
        fitted = rules == "mle"
        points: Floats = np.empty((len(state), 2))
        if fitted.any():
            points[fitted] = self._clipped_estimate(take_sets(tests, fitted))
        if not fitted.all():
            points[~fitted] = self._working_guess(shots.select(~fitted), guess[~fitted])
        medians = model.axes[0].snap(model.level_at(points, np.zeros(1)))
        imposed = np.where((fitted | (rules == "guess"))[:, None], np.nan, medians)
        points = model.parameters.box.clip(points)
        return Proposal(Aim.of(model, points, model.information(points, tests)), rules, imposed)

    def _working_guess(self, shots: Shots, guess: Floats) -> Floats:
        """Before overlap. The median is the level that the rule asks for; sigma spreads a batch."""
        if not self.model.spec.prior:
            return np.full((len(guess), 2), np.nan)
        least, most = np.sort(self.model.direction * np.array(self.model.spec.prior_mu_range()))
        low, high = shots.lowest, shots.highest
        if not shots.count.shape[-1]:
            median, doubt = np.full(len(guess), (least + most) / 2), (most - least) / 2
        else:
            up = np.maximum.reduce([(most + high) / 2, high + 2 * guess, 2 * high - low])
            down = np.minimum.reduce([(least + low) / 2, low - 2 * guess, 2 * low - high])
            # While one outcome is missing, the step outwards is taken as half of a bracket.
            top = np.where(np.isinf(shots.lowest_response), 2 * up - high, shots.lowest_response)
            bottom = np.where(
                np.isinf(shots.highest_non_response), 2 * down - low, shots.highest_non_response
            )
            median, doubt = (top + bottom) / 2, (top - bottom) / 2
        sigma = np.where(2 * doubt > _SLACK * guess, np.maximum(guess, doubt / 2), guess)
        return np.stack([self.model.direction * median, np.log(sigma)], axis=-1)

    def _clipped_estimate(self, tests: Tests) -> Floats:
        """A wild early estimate would send the next shot far away: keep it within the levels tested."""
        model = self.model
        likelihood = model.likelihood(tests)
        shots, start = likelihood.shots, likelihood.start()
        widest = np.stack([model.direction * (shots.lowest + shots.highest) / 2, np.log(shots.span)], axis=-1)
        reversed_trend = np.isnan(start[:, :1])
        box = model.parameters.box.holding(reversed_trend & [False, True], model.parameters.box.clip(widest))
        points = maximize(likelihood, np.where(reversed_trend, widest, start), box).points
        median = np.clip(model.direction * points[:, 0], shots.lowest, shots.highest)
        return np.stack([model.direction * median, np.minimum(points[:, 1], widest[:, 1])], axis=-1)


def _rules(shots: Shots, guess: Floats) -> NDArray[np.str_]:
    first = np.full(len(guess), shots.count.shape[-1] == 0)
    cases = [first, ~shots.mixed, shots.gap > _SLACK * guess, ~shots.overlap]
    return np.select(cases, ["first", "expand", "bisect", "guess"], "mle")
