"""The Bruceton staircase, with the estimate of Dixon and Mood (1948)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cab_shared.notice import Notice
from cab_worker.arrays import Floats
from cab_worker.families.one_shot.methods.classical import Dictated
from cab_worker.families.one_shot.methods.staircase import is_staircase, step_of
from cab_worker.families.one_shot.shots import Shots
from cab_worker.model.quantity import Quantity
from cab_worker.planning.method import MethodEstimates, MethodReport, Proposal, method_estimate
from cab_worker.run import Run
from cab_worker.stats.observations import Tests, length

_LEAST_SPREAD = 0.3
_SHOWS_A_STEP = 3  # tests, for their step to overrule the prior's: one move may be a missed level
_SAME_STEP = 0.02
# The logistic law's parameter, for a standard deviation of 1.
_LOGISTIC_SCALE = 3**0.5 / np.pi


class _Sums(NamedTuple):
    """Over the rarer outcome, with i counted in steps from its lowest stimulus: N = Σn, A = Σin, B = Σi²n."""

    step: Floats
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

    def levels(self, shots: Shots) -> Floats:
        model = self.model
        if not shots.count.shape[-1]:
            median = model.spec.prior_mu() if model.spec.prior else np.nan
            return self._allowed(np.full(len(shots.count), model.direction * median))
        return self._after(shots.stimulus[:, -1], shots.sign[:, -1], self._prior_step)

    def propose_batch(self, state: Floats, tests: Tests) -> Proposal:
        """A real campaign keeps to its own step, where that is not the prior's."""
        proposal, shots = self.propose(state, tests), self.model.shots(tests)
        if not length(tests) or (self.model.spec.prior and not self._has_another_step(shots)):
            return proposal
        levels = self._after(shots.stimulus[:, -1], shots.sign[:, -1], float(step_of(shots)[0]))
        return replace(proposal, imposed=levels[:, None])

    def estimates(self, state: Floats, tests: Tests, quantities: Sequence[Quantity] = ()) -> MethodEstimates:
        model, sums = self.model, self._sums(self.model.shots(tests))
        median = sums.origin + sums.step * (sums.A / sums.N - sums.sign / 2)
        sigma = 1.62 * sums.step * (sums.spread + 0.029)
        sigma *= _LOGISTIC_SCALE if model.spec.law.endswith("logistic") else 1
        points = np.stack([model.direction * median, np.log(sigma)], axis=-1)
        return MethodEstimates(model.parameters.box.clip(points))

    def report(self, state: Floats, tests: Tests, run: Run) -> MethodReport:
        shots = self.model.shots(tests)
        if not shots.mixed[0]:
            return MethodReport(None, [], [])
        sums, notices = self._sums(shots), []
        if np.isnan(step := float(f"{sums.step[0]:.12g}")):
            return MethodReport(None, [], [])
        if not is_staircase(shots):
            scale = f" in ln level, as the {self.model.law} law needs" if self.model.spec.log_law else ""
            message = (
                f"These levels are not one staircase, evenly spaced{scale}. The Dixon-Mood estimate assumes "
                f"that they are, with a step of {step:.6g}: quote the estimate from the tests alone."
            )
            notices.append(Notice("not_a_staircase", message))
        if (spread := float(sums.spread[0])) < _LEAST_SPREAD:
            message = (
                f"(NB - A²)/N² is {spread:.3g}, under {_LEAST_SPREAD}: the step is too wide for the "
                "Dixon-Mood sigma to be trusted. Test again with a smaller step."
            )
            notices.append(Notice("dixon_mood_spread", message))
        estimate = method_estimate(self.model, tests, self.estimates(state, tests), "dixon-mood")
        estimate.statistics = {
            "event": int(sums.sign[0] > 0),
            **{name: round(float(getattr(sums, name)[0]), 9) for name in "NAB"},
            "M": spread,
            "step": step,
        }
        return MethodReport(estimate, [], notices)

    @property
    def _prior_step(self) -> float:
        """The guess of sigma, in whole steps of the bench where the stairs can then be even."""
        spec, resolution = self.model.spec, self.model.axes[0].step
        if not spec.prior:
            return np.nan
        if resolution and not spec.log_law:
            return max(round(spec.prior_sigma() / resolution), 1) * resolution
        return spec.prior_sigma()

    def _has_another_step(self, shots: Shots) -> bool:
        """Whether one campaign is a staircase that the prior's step would not have given."""
        if shots.count.sum() < _SHOWS_A_STEP or not is_staircase(shots):
            return False
        planned = self.model.stimulus(self._after(shots.stimulus[0], shots.sign[0], self._prior_step))
        followed = np.abs(planned[:-1] - shots.stimulus[0, 1:]) < _SAME_STEP * self._prior_step
        return not (followed.all() or abs(step_of(shots)[0] / self._prior_step - 1) < _SAME_STEP)

    def _after(self, last: Floats, sign: Floats, step: float) -> Floats:
        """The allowed levels one step on from those stimuli and outcomes."""
        model, wanted = self.model, last - sign * step
        levels = self._allowed(wanted)
        # Where the allowed levels are further apart than a step, go on to the next one.
        stuck = sign * (last - model.stimulus(levels)) < 1e-6 * step
        return np.where(stuck, model.axes[0].snap(model.level(wanted), -model.direction * sign), levels)

    def _allowed(self, stimulus: Floats) -> Floats:
        return np.where(np.isnan(stimulus), np.nan, self.model.allowed_level(stimulus))

    def _sums(self, shots: Shots) -> _Sums:
        step = np.nan_to_num(step_of(shots), nan=self._prior_step)
        responses_are_rarer = (shots.count * shots.sign).sum(-1) < 0
        sign = np.where(responses_are_rarer, 1.0, -1.0)
        counts = shots.count * (shots.sign == sign[:, None])
        origin = np.where(counts > 0, shots.stimulus, np.inf).min(axis=-1)
        index = (shots.stimulus - origin[:, None]) / step[:, None]
        sums = counts.sum(-1), np.vecdot(counts, index), np.vecdot(counts, index**2)
        return _Sums(step, sign, origin, *sums)
