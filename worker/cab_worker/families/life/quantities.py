"""What can be asked of a fitted life: lives, reliabilities, hazards, acceleration factors and shares."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from cab_shared.spec.life_stress import LifePrediction
from cab_worker.arrays import Floats
from cab_worker.families.life.integration import failure_masses, life_nodes
from cab_worker.families.life.laws.normal import NormalLife
from cab_worker.families.life.lifetime import Lifetime
from cab_worker.families.life.stresses import Exposure
from cab_worker.model.quantity import Quantity
from cab_worker.stats.scales import LINEAR, LOG, LOGIT, cumulative_hazard

_BLOCK = 256  # points, each with hundreds of nodes


@dataclass(frozen=True)
class LifeQuestion:
    """Each method gives the quantity of that name on its working scale, (..., 1), for points (..., p)."""

    lifetime: Lifetime
    exposure: Exposure
    reference: Floats  # the covariates (c, 1) there, where a formula or a Limit may have an AF other than 1
    asked: LifePrediction
    mode: int | None = None  # None: all of them, competing

    def quantity(self, label: dict[str, object]) -> Quantity:
        if self.asked.kind == "share":
            return Quantity(label, self, LOGIT)
        if self.asked.kind.endswith("reliability"):
            return Quantity(label, self, LOGIT, contrast=self.contrast if self.lifetime.proper else None)
        return Quantity(label, self, LINEAR if self.asked.kind == "quantile" and self._normal else LOG)

    @np.errstate(all="ignore")
    def __call__(self, points: Floats) -> Floats:
        question, own = self._alone(points)
        values: Floats = getattr(question, self.asked.kind.removeprefix("conditional_"))(own)
        return np.broadcast_to(values[..., 0], points.shape[:-1])

    @np.errstate(all="ignore")
    def contrast(self, logit: float, points: Floats) -> Floats:
        """ln(the time that has the reliability of that logit / the time asked).

        From an age, no quantile is reported that it should agree with, and the hazards are compared.
        """
        question, own = self._alone(points)
        hazard = cumulative_hazard(logit)
        if self.asked.age:
            return np.log(hazard / question._hazard_met(own))[..., 0]
        log_time = question.lifetime.log_time_at(own, self.exposure, hazard)
        return log_time[..., 0] - np.log(self.asked.time or 0)

    def reliability(self, points: Floats) -> Floats:
        cumulative = self._hazard_met(points)
        return -cumulative - np.log(-np.expm1(-cumulative))

    def hazard(self, points: Floats) -> Floats:
        log_time: Floats = np.log([self.asked.time or 0])
        return self.lifetime.hazards(points, self.exposure, log_time).log_slope().value - log_time

    def quantile(self, points: Floats) -> Floats:
        lifetime, cumulative = self.lifetime, -np.log1p([-(self.asked.p or 0)])
        if law := self._normal:  # It may be negative.
            age = law.age_at(cumulative, lifetime.parameters(points))
            return age * np.exp(-lifetime.log_factor(points, self.exposure.covariates))
        return lifetime.log_time_at(points, self.exposure, cumulative)

    def acceleration_factor(self, points: Floats) -> Floats:
        here, there = (
            self.lifetime.log_factor(points, x) for x in (self.exposure.covariates, self.reference)
        )
        return here - there

    def share(self, points: Floats) -> Floats:
        """Of the failures by the time asked, or of all, those by this mode while the others compete."""
        lifetime, exposure = self.lifetime, self.exposure
        # Differences move every parameter, but a factor at its reference has no part in this long sum.
        matter, flat = np.ones(lifetime.size, dtype=bool), points.reshape(-1, lifetime.size)
        for mode in range(lifetime.modes) if not exposure.steps else ():
            matter[lifetime.effects(mode)] = lifetime.covariates_of(mode, exposure.covariates)[:, 0] != 0
        keys = np.ascontiguousarray(flat[:, matter]).view(f"V{flat.itemsize * matter.sum()}")[:, 0]
        _, rows, places = np.unique(keys, return_index=True, return_inverse=True)
        blocks = np.split(flat[rows], range(_BLOCK, len(rows), _BLOCK))
        return np.concatenate([*map(self._log_odds, blocks)])[places].reshape(*points.shape[:-1], 1)

    def mean_life(self, points: Floats) -> Floats:
        lifetime, exposure = self.lifetime, self.exposure
        closed = lifetime.plain and not exposure.steps
        if closed and (mean := lifetime.laws[0].log_mean(lifetime.parameters(points))) is not None:
            return mean - lifetime.log_factor(points, exposure.covariates)
        nodes, weights = life_nodes(lifetime, points, exposure, np.array(np.inf))
        log_mass = nodes - lifetime.hazards(points, exposure, nodes).cumulative.value
        # The integral of the reliability, which is constant until the first node.
        mean = np.logaddexp(logsumexp(log_mass, b=weights, axis=0), log_mass[0])
        # A tail that still carries weight at the last node may carry any amount.
        tail = np.take_along_axis(log_mass, nodes.argmax(axis=0)[None], axis=0)[0]
        return np.where(tail < mean - 12, mean, np.inf)

    @property
    def _normal(self) -> NormalLife | None:
        asked_of = self.lifetime if self.mode is None else self.lifetime.alone(self.mode)
        return None if self.exposure.steps else asked_of.normal

    def _log_odds(self, points: Floats) -> Floats:
        lifetime, exposure = self.lifetime, self.exposure
        nodes, weights = life_nodes(lifetime, points, exposure, np.array(self.asked.time or np.inf))
        masses = failure_masses(lifetime.by_mode(points, exposure, nodes), np.log(weights), exposure.steps)
        own = masses.pop(self.mode or 0).value
        return np.log(own) - np.log(sum(mass.value for mass in masses))

    def _hazard_met(self, points: Floats) -> Floats:
        """The cumulative hazard over the time asked."""
        age = self.asked.age or 0
        ages = np.array([age, age + (self.asked.time or 0)])
        if self.lifetime.proper or not age:
            return np.diff(self.lifetime.cumulative(points, self.exposure, ages))
        modes = self.lifetime.by_mode(points, self.exposure, np.log(ages).reshape(2, *[1] * points.ndim))
        return np.asarray(sum(mode.rises()[0] for mode in modes))

    def _alone(self, points: Floats) -> tuple["LifeQuestion", Floats]:
        """The question and the points of the mode that is asked for, if one is."""
        if self.mode is None or self.asked.kind == "share":
            return self, points
        alone = replace(self, lifetime=self.lifetime.alone(self.mode), mode=None)
        return alone, points[..., self.lifetime.block(self.mode)]
