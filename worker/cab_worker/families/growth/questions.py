"""What a fit is asked: a mission's reliability, the instantaneous MTBF, the test time to a target."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.growth.risks import Risk
from cab_worker.stats.scales import cumulative_hazard

_HALVINGS = 60


@dataclass(frozen=True)
class Mission:
    """A mission, or with no duration an instant. Its functions of points (..., p) give working values."""

    risks: Sequence[Risk]
    age: Floats | float  # on the law's clock
    version: Floats | float
    duration: float = 0
    age_cycles: float = 0
    cycles: float = 0  # in the mission, or in a unit of time at an instant
    repairs: Floats = field(default_factory=lambda: np.empty(0))  # the ages at them, under imperfect repair

    def virtual_age(self, risk: Risk, points: Floats) -> Floats:
        if "q" not in risk.roles or not len(self.repairs):
            return np.asarray(self.age_cycles if risk.clock == "cycles" else self.age, dtype=float)
        q, last = np.clip(risk.values(points).q, 0, None), self.repairs[-1]
        if risk.variant.repair == "kijima1":
            return np.asarray(q * last + (self.age - last))
        runs = np.diff(self.repairs, prepend=0)
        return q[..., None] ** np.arange(len(runs), 0, -1) @ runs + (self.age - last)

    def hazards(self, points: Floats) -> list[Floats]:
        """Each risk's: over the mission, or in a unit of time."""
        hazards = []
        for risk in self.risks:
            values, age = risk.values(points), self.virtual_age(risk, points)
            span = self.cycles if risk.clock == "cycles" else self.duration or 1
            hazard = values.hazard(age, span, self.version) if self.duration else None
            hazards.append(span * values.intensity(age, self.version) if hazard is None else hazard)
        return hazards

    def logit_reliability(self, points: Floats) -> Floats:
        hazard = np.sum(self.hazards(points), axis=0)
        return -hazard - np.log(-np.expm1(-hazard))

    def contrast(self, logit: float, points: Floats) -> Floats:
        """ln(the hazard that has the reliability of that logit / the mission's)."""
        return np.log(cumulative_hazard(logit)) + self.minus_log_hazard(points)

    def minus_log_hazard(self, points: Floats) -> Floats:
        """Minus the log of the hazard. At an instant, that is ln MTBF."""
        return -np.log(np.sum(self.hazards(points), axis=0))


@dataclass(frozen=True)
class Target:
    """A hazard to come down to. Where nothing grows it is never reached, and the answer is infinite."""

    mission: Mission
    hazard: float
    done: float  # the test time so far

    def version(self, points: Floats) -> Floats:
        """The version at which the target is met under PAW, not rounded up."""
        log_theta = self.mission.risks[0].values(points).log_theta
        own, allowed = self._ageing(points)
        steps = np.where((log_theta < 0) & (allowed > 0), np.log(allowed / own) / log_theta, np.inf)
        return self.mission.version + steps

    def log_time_by_corrections(self, points: Floats) -> Floats:
        """The log of the test time to the target.

        Under PAW, if tests are like the mission and each ageing failure brings a version.

        The waits for those failures grow by 1/θ each, so they add up as a geometric series.
        """
        log_theta = self.mission.risks[0].values(points).log_theta
        own, allowed = self._ageing(points)
        more = (self.mission.duration or 1) * (1 / allowed - 1 / own) / np.expm1(-log_theta)
        more = np.select([own <= allowed, (log_theta < 0) & (allowed > 0)], [0, more], np.inf)
        return np.log(self.done + more)

    def log_time_by_running(self, points: Floats) -> Floats:
        """The log of the test time at which a lone power law's hazard has fallen to the target."""
        beta, log_eta, _, _ = self.mission.risks[0].values(points)
        duration = self.mission.duration
        log = log_eta + (np.log(self.hazard / (duration or 1) / beta) + log_eta) / (beta - 1)
        if duration:
            # The intensity then is the mission's mean, so the mission starts within `duration` before.
            high = np.exp(np.minimum(log, 700))
            low = np.maximum(high - duration, 0)
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                met = replace(self.mission, age=middle).hazards(points)[0] <= self.hazard
                low, high = np.where(met, low, middle), np.where(met, middle, high)
            log = np.where(log < 700, np.log(np.where(low > 0, high, 0)), log)
        return np.where(beta < 1, log, np.inf)

    def _ageing(self, points: Floats) -> tuple[Floats, Floats]:
        """Its hazard, and what the other modes leave for it."""
        own, *others = self.mission.hazards(points)
        return own, self.hazard - sum(others, np.zeros_like(own))
