"""A unit's life: a law, accelerated or under Cox's link, with Nelson's (1980) cumulative exposure and modes.

A point holds, for each mode in turn, the law's parameters and then the factors'. Jets are in the law's
parameters, by their places, and in each mode's ln AF, under the key -1 - mode.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import Self

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.life.laws.law import Hazards, Law, summed
from cab_worker.families.life.laws.location_scale import LocationScale
from cab_worker.families.life.stresses import Exposure, Steps
from cab_worker.numerics.autodiff import Jet

_INVERSION_STEPS = 100


@dataclass(frozen=True)
class Lifetime:
    """A unit's life. Points are (..., p), and the times that go with them (..., n)."""

    law: Law
    covariates: int
    cox: bool = False
    modes: int = 1

    @classmethod
    def of(cls, law: Law, covariates: int = 0, cox: bool = False, modes: int = 1) -> Self:
        """Modes that share one law and every covariate."""
        return cls(law, covariates, cox, modes)

    @property
    def laws(self) -> tuple[Law, ...]:
        return (self.law,) * self.modes

    @property
    def size(self) -> int:
        return self.modes * self.width

    def block(self, mode: int) -> slice:
        return slice(mode * self.width, (mode + 1) * self.width)

    def thresholds(self, mode: int) -> list[int]:
        return [self.own(mode)[term.threshold] for term in self.law.terms if term.threshold is not None]

    def alone(self, mode: int) -> Self:
        return replace(self, modes=1)

    def widened(self, added: int) -> Self:
        return replace(self, covariates=self.covariates + added)

    def log_factor_slopes(self, point: Floats, covariates: Floats) -> Floats:
        slopes = np.zeros((self.size, covariates.shape[-1]))
        for mode in range(self.modes):
            slopes[self.effects(mode)] = covariates
        return slopes

    @cached_property
    def width(self) -> int:
        """The number of one mode's parameters."""
        return len(self.law.roles) + self.covariates

    @property
    def location_scale(self) -> LocationScale | None:
        """The law, if ln life is no more than a location, linear in the covariates, and a scale."""
        simple = self.modes == 1 and not self.cox
        return self.law if simple and isinstance(self.law, LocationScale) else None

    @property
    def jumps(self) -> list[int]:
        """The places of the thresholds at which the hazard jumps, whatever the parameters."""
        starts = [start for _, shape, start in self.law.terms if shape is None and start is not None]
        return [self.own(mode)[start] for mode in range(self.modes) for start in starts]

    def own(self, mode: int) -> range:
        """The places of the law's parameters."""
        return range(mode * self.width, mode * self.width + len(self.law.roles))

    def effects(self, mode: int) -> slice:
        """The places of the factors' parameters."""
        return slice(self.own(mode).stop, (mode + 1) * self.width)

    def parameters(self, points: Floats, mode: int = 0) -> list[Floats]:
        return [points[..., j, None] for j in self.own(mode)]

    def log_factor(self, points: Floats, covariates: Floats, mode: int = 0) -> Floats:
        """ln AF."""
        effects = points[..., self.effects(mode)]
        if not self.covariates:
            return np.zeros(1)
        if covariates.ndim == 2:
            return effects @ covariates
        return (effects[..., None, :] @ covariates)[..., 0, :]

    def log_age(self, points: Floats, exposure: Exposure, log_time: Floats, mode: int = 0) -> Floats:
        """The age at which the law is read: under acceleration, the equivalent age at the reference."""
        if self.cox:
            return log_time + np.zeros_like(points[..., :1])
        if exposure.steps:
            log_time = self._stepped(points, exposure.steps, log_time, mode, False)[0].value
        return log_time + self.log_factor(points, exposure.covariates, mode) + np.zeros_like(points[..., :1])

    def by_mode(
        self, points: Floats, exposure: Exposure, log_time: Floats, vary: bool = False, bandwidth: float = 0
    ) -> list[Hazards]:
        """Each mode's hazards in the unit's own time; with derivatives if `vary`."""
        return [self._hazards(points, exposure, log_time, m, vary, bandwidth) for m in range(self.modes)]

    def hazards(self, points: Floats, exposure: Exposure, log_time: Floats) -> Hazards:
        return summed(self.by_mode(points, exposure, log_time))

    def cumulative(self, points: Floats, exposure: Exposure, times: Floats) -> Floats:
        """The cumulative hazard, for any time from 0 to infinity."""
        inside = (times > 0) & np.isfinite(times)
        value = self.hazards(points, exposure, np.log(np.where(inside, times, 1))).cumulative.value
        return np.where(inside, value, times)

    def log_time_at(self, points: Floats, exposure: Exposure, cumulative: Floats) -> Floats:
        """Where the cumulative hazard reaches that value: by Newton's method, kept within a bracket."""
        guesses = []
        for mode in range(self.modes):
            log_factor = self.log_factor(points, exposure.covariates, mode)
            own = self.parameters(points, mode)
            if self.cox:
                guesses.append(self.law.log_age_near(cumulative * np.exp(-log_factor), own))
            else:
                guesses.append(self.law.log_age_near(cumulative, own) - log_factor)
        at: Floats = reduce(np.minimum, guesses)
        closed_form = isinstance(self.law, LocationScale) or len(self.law.terms) == 1
        if closed_form and self.modes == 1 and not exposure.steps:
            return at
        under, over = np.array(-np.inf), np.array(np.inf)
        for step in range(_INVERSION_STEPS):
            reached, log_slope = self.hazards(points, exposure, at)
            excess = np.log(reached.value / cumulative)
            under, over = np.where(excess <= 0, at, under), np.where(excess >= 0, at, over)
            newton = at - excess * reached.value * np.exp(-log_slope().value)
            halved = np.where(np.isinf(over - under), at - np.sign(excess) * 2.0**step, (under + over) / 2)
            trusted = (newton >= under) & (newton <= over) & (np.abs(newton - at) < 2.0 ** (step + 3))
            at, before = np.where(trusted & (step % 8 < 7), newton, halved), at
            at = np.where(np.abs(newton - before) < 1e-9, newton, at)
            if not (np.abs(at - before) > 1e-11).any():
                break
        return at

    def _hazards(
        self, points: Floats, exposure: Exposure, log_time: Floats, mode: int, vary: bool, bandwidth: float
    ) -> Hazards:
        own = [Jet(points[..., j, None], {j: 1.0} if vary else {}) for j in self.own(mode)]
        log_factor = Jet(self.log_factor(points, exposure.covariates, mode))
        if vary and self.covariates:
            log_factor.first[-1 - mode] = 1.0
        if self.cox:
            base = self.law.hazards(Jet(log_time), own, bandwidth)
            return Hazards(base.cumulative * log_factor.exp(), lambda: base.log_slope() + log_factor)
        if not exposure.steps:
            return self.law.hazards(log_factor + log_time, own, bandwidth)
        log_age, log_pace = self._stepped(points, exposure.steps, log_time, mode, vary)
        stepped = self.law.hazards(log_factor + log_age, own, bandwidth)
        return Hazards(stepped.cumulative, lambda: stepped.log_slope() + log_pace)

    def _stepped(
        self, points: Floats, steps: Steps, log_time: Floats, mode: int, vary: bool
    ) -> tuple[Jet, Jet]:
        """Cumulative exposure: ln ∫AF dt, and the log of its slope in ln time."""
        time, effects = np.exp(log_time), self.effects(mode)
        ages, paces = [], []
        # A failure at the very end of a step belongs to it, however exp(ln time) was rounded.
        current = np.searchsorted(steps.ends * (1 + 1e-12), time)
        for step, (start, end) in enumerate(zip(steps.starts, steps.ends, strict=True)):
            covariates = steps.covariates[step]
            slopes = {effects.start + j: x for j, x in enumerate(covariates.tolist()) if vary and x}
            log_factor = Jet((points[..., effects] @ covariates)[..., None], slopes)
            ages.append(log_factor.exp() * (np.clip(time, start, end) - start))
            paces.append(log_factor * (1.0 * (current == step)))
        log_age = reduce(add, ages).log()
        return log_age, reduce(add, paces) + log_time - log_age
