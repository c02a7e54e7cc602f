"""The Bruceton staircase, with the estimate of Dixon and Mood (1948)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.models.interface import Notice, Quantity
from cab_worker.models.observations import Tests
from cab_worker.models.one_shot.shots import Shots
from cab_worker.planning.method import Informed, Quote
from cab_worker.planning.one_shot.classical import Dictated
from cab_worker.planning.quoted import quoted_estimate
from cab_worker.run import Run

_LEAST_SPREAD = 0.3
_OFF_THE_STAIRS = 0.25  # of a step
# The logistic law's parameter, for a standard deviation of 1.
_LOGISTIC_SCALE = 3**0.5 / np.pi


class _Sums(NamedTuple):
    """Over the rarer outcome, with i counted in steps from its lowest stimulus: N = Σn, A = Σin, B = Σi²n."""

    sign: Floats
    origin: Floats
    N: Floats
    A: Floats
    B: Floats

    @property
    def spread(self) -> Floats:
        return (self.N * self.B - self.A**2) / self.N**2


class Bruceton(Dictated):
    name = "bruceton"

    @property
    def _step(self) -> float:
        """The guess of sigma, in whole steps of the bench where the stairs can then be even."""
        spec, resolution = self.model.spec, self.model.axes[0].step
        if resolution and not spec.log_law:
            return max(round(spec.prior_sigma() / resolution), 1) * resolution
        return spec.prior_sigma()

    def levels(self, shots: Shots) -> Floats:
        model = self.model
        if not shots.count.shape[-1]:
            return model.allowed_level(np.full(len(shots.count), model.direction * model.spec.prior_mu()))
        last, move = shots.stimulus[:, -1], -shots.sign[:, -1]
        wanted = last + move * self._step
        levels = model.allowed_level(wanted)
        # Where the allowed levels are further apart than a step, go on to the next one.
        stuck = move * (model.stimulus(levels) - last) < 1e-6 * self._step
        return np.where(stuck, model.axes[0].snap(model.level(wanted), model.direction * move), levels)

    def quote(self, state: Floats, tests: Tests, quantities: Sequence[Quantity] = ()) -> Quote:
        model, sums = self.model, self._sums(self.model.shots(tests))
        median = sums.origin + self._step * (sums.A / sums.N - sums.sign / 2)
        sigma = 1.62 * self._step * (sums.spread + 0.029)
        sigma *= _LOGISTIC_SCALE if model.spec.law.endswith("logistic") else 1
        return Quote(model.parameters.box.clip(np.stack([model.direction * median, np.log(sigma)], axis=-1)))

    def informed(self, state: Floats, tests: Tests, run: Run) -> Informed:
        shots = self.model.shots(tests)
        if not shots.mixed[0]:
            return Informed(None, [], [])
        sums, notices = self._sums(shots), []
        stairs = (shots.stimulus - sums.origin[:, None]) / self._step
        single = bool((shots.count == 1).all())
        astray = np.diff(stairs) + shots.sign[:, :-1] if single else stairs - np.rint(stairs)
        if (np.abs(astray) > _OFF_THE_STAIRS).any():
            message = (
                f"These levels are not a staircase of step {self._step:.6g}, which the Dixon-Mood estimate "
                "assumes. Quote the estimate from the tests alone, or give your step as the prior's sigma."
            )
            notices.append(Notice("not_a_staircase", message))
        if (spread := float(sums.spread[0])) < _LEAST_SPREAD:
            message = (
                f"(NB - A²)/N² is {spread:.3g}, under {_LEAST_SPREAD}: the step is too wide for the "
                "Dixon-Mood sigma to be trusted. Test again with a smaller step."
            )
            notices.append(Notice("dixon_mood_spread", message))
        estimate = quoted_estimate(self.model, tests, self.quote(state, tests), "dixon-mood")
        estimate["statistics"] = {
            "event": int(sums.sign[0] > 0),
            **{name: round(float(getattr(sums, name)[0]), 9) for name in "NAB"},
            "M": spread,
            "step": self._step,
        }
        return Informed(estimate, [], notices)

    def _sums(self, shots: Shots) -> _Sums:
        responses_are_rarer = (shots.count * shots.sign).sum(-1) < 0
        sign = np.where(responses_are_rarer, 1.0, -1.0)
        counts = shots.count * (shots.sign == sign[:, None])
        origin = np.where(counts > 0, shots.stimulus, np.inf).min(axis=-1)
        index = (shots.stimulus - origin[:, None]) / self._step
        return _Sums(sign, origin, counts.sum(-1), np.vecdot(counts, index), np.vecdot(counts, index**2))
