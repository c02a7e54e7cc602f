"""Laws made from another: a share that cannot fail, a share that is dead on arrival, and mixtures.

See Meeker (1987) for the limited failure population, and McLachlan and Peel (2000) for mixtures.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import ClassVar, TypeVar

import numpy as np
from scipy.special import expit

from cab_worker.arrays import Floats
from cab_worker.families.life.censoring import FAILED, Group
from cab_worker.families.life.laws.law import FastPath, Hazards, Law, ParameterRole, Term
from cab_worker.families.life.laws.location_scale import LocationScale, Standardized
from cab_worker.families.life.laws.subpopulation_derivatives import (
    LEAST_RELIABILITY,
    DefectiveSurvivors,
    MixedRows,
    WithShare,
)
from cab_worker.numerics.autodiff import Jet, log_sum_exp
from cab_worker.stats.scales import LINEAR, LOG, LOGIT

# Neither is on the logit scale: that every unit can fail, or that none is dead, must be a point to stop on.
FRACTION = ParameterRole(LOG, upper=1)
DEAD_FRACTION = ParameterRole(replace(LINEAR, lowest=0, highest=1, max_step=0.25), lower=0, upper=1 - 1e-9)
SHARE = ParameterRole(LOGIT)

Value = TypeVar("Value")


@dataclass(frozen=True)
class Wrapped(Law):
    """The `inner` law for a share of the units, which is one more parameter, after the law's own."""

    inner: Law
    role: ClassVar[ParameterRole]
    proper = False

    @property
    def roles(self) -> tuple[ParameterRole, ...]:  # type: ignore[override]
        return (*self.inner.roles, self.role)

    @property
    def terms(self) -> tuple[Term, ...]:  # type: ignore[override]
        return self.inner.terms

    @property
    def core(self) -> Law:
        return self.inner.core

    @property
    def invertible(self) -> bool:
        return self.inner.invertible

    def _scaled(self, points: Floats, group: Group, bandwidth: float) -> FastPath | None:
        """For rows whose likelihood is the inner law's, times the share that follows that law."""
        place = len(self.inner.roles)
        inner = self.inner.fast_path(np.delete(points, place, axis=1), group, bandwidth)
        return inner and WithShare(inner, place, self.log_share(points[:, place]), group.weight.sum(-1))

    @abstractmethod
    def log_share(self, own: Floats) -> tuple[Floats, Floats, Floats]:
        """ln of that share, and its two derivatives."""


class Defective(Wrapped):
    """F = fraction × the inner F: the other units never fail."""

    role = FRACTION

    def hazards(self, log_age: Jet, parameters: Sequence[Jet], bandwidth: float = 0) -> Hazards:
        *own, log_fraction = parameters
        inner = self.inner.hazards(log_age, own, bandwidth)
        log_waiting = log_fraction - inner.cumulative
        fraction = log_fraction.exp()
        reliability = log_waiting.exp() + (1 - fraction)
        cumulative = _cumulative(reliability, fraction.value * -np.expm1(-inner.cumulative.value))

        def to_come() -> Floats:
            return np.log1p(np.exp(log_waiting.value) / np.maximum(-np.expm1(log_fraction.value), 0))

        return Hazards(cumulative, lambda: inner.log_slope() + log_waiting + cumulative, to_come)

    def fast_path(self, points: Floats, group: Group, bandwidth: float) -> FastPath | None:
        if group.status == FAILED:
            return self._scaled(points, group, bandwidth)
        place = len(self.inner.roles)
        if group.is_entry or not isinstance(self.inner, LocationScale):
            return None
        inner = self.inner.fast_path(np.delete(points, place, axis=1), group, bandwidth)
        return (
            DefectiveSurvivors.of(inner, points[:, place, None]) if isinstance(inner, Standardized) else None
        )

    def log_share(self, own: Floats) -> tuple[Floats, Floats, Floats]:
        return own, np.ones_like(own), np.zeros_like(own)

    def log_age_near(self, cumulative: Floats, parameters: Sequence[Floats]) -> Floats:
        *own, log_fraction = parameters
        failed = -np.expm1(-cumulative) * np.exp(-log_fraction)
        inner = np.where(log_fraction == 0, cumulative, -np.log1p(-np.minimum(failed, 1)))
        return np.where(np.isinf(inner), np.inf, self.inner.log_age_near(inner, own))

    def log_mean(self, parameters: Sequence[Floats]) -> Floats | None:
        mean = self.inner.log_mean(parameters[:-1])
        return None if mean is None else np.where(parameters[-1] < 0, np.inf, mean)


class DeadOnArrival(Wrapped):
    """R = (1 - dead fraction) × the inner R, from the age of 0."""

    role = DEAD_FRACTION

    def hazards(self, log_age: Jet, parameters: Sequence[Jet], bandwidth: float = 0) -> Hazards:
        inner = self.inner.hazards(log_age, parameters[:-1], bandwidth)
        return inner._replace(cumulative=inner.cumulative - parameters[-1].mapped(self.log_share))

    def fast_path(self, points: Floats, group: Group, bandwidth: float) -> FastPath | None:
        return self._scaled(points, group, bandwidth)

    def log_share(self, own: Floats) -> tuple[Floats, Floats, Floats]:
        return np.log1p(-own), -1 / (1 - own), -1 / (1 - own) ** 2

    def log_age_near(self, cumulative: Floats, parameters: Sequence[Floats]) -> Floats:
        inner = cumulative + np.log1p(-parameters[-1])
        return np.where(inner > 0, self.inner.log_age_near(np.abs(inner), parameters[:-1]), -np.inf)

    def log_mean(self, parameters: Sequence[Floats]) -> Floats | None:
        mean = self.inner.log_mean(parameters[:-1])
        return None if mean is None else mean + np.log1p(-parameters[-1])


@dataclass(frozen=True)
class Mixture(Law):
    """So many populations under one law. Each one's parameters come in turn, then all shares but the last."""

    component: Law
    count: int

    @property
    def roles(self) -> tuple[ParameterRole, ...]:  # type: ignore[override]
        return self.component.roles * self.count + (SHARE,) * (self.count - 1)

    @property
    def proper(self) -> bool:  # type: ignore[override]
        return self.component.proper

    def split(self, parameters: Sequence[Value]) -> tuple[list[Sequence[Value]], Sequence[Value]]:
        """The parameters of each population, and the logits of the shares."""
        size = len(self.component.roles)
        own = [parameters[k * size : (k + 1) * size] for k in range(self.count)]
        return own, parameters[self.count * size : len(self.roles)]

    def shares(self, parameters: Sequence[Floats]) -> list[Floats]:
        given = [expit(logit) for logit in self.split(parameters)[1]]
        return [*given, 1 - reduce(add, given)]

    def hazards(self, log_age: Jet, parameters: Sequence[Jet], bandwidth: float = 0) -> Hazards:
        own, logits = self.split(parameters)
        log_shares = _log_shares(logits)
        parts = [self.component.hazards(log_age, each) for each in own]
        log_waiting = [share - part.cumulative for share, part in zip(log_shares, parts, strict=True)]
        cumulative = -log_sum_exp(log_waiting)
        pairs = zip(log_shares, parts, strict=True)
        failed = sum(np.exp(share.value) * -np.expm1(-part.cumulative.value) for share, part in pairs)
        cumulative.value = np.where(failed < 0.5, -np.log1p(-failed), cumulative.value)

        def log_slope() -> Jet:
            pairs = zip(log_waiting, parts, strict=True)
            return log_sum_exp([waiting + part.log_slope() for waiting, part in pairs]) + cumulative

        return Hazards(cumulative, log_slope)

    def fast_path(self, points: Floats, group: Group, bandwidth: float) -> FastPath | None:
        if group.is_entry or not isinstance(self.component, LocationScale):
            return None
        own, logits = self.split(range(len(self.roles)))
        places = [np.r_[each, len(self.roles) : points.shape[1]] for each in own]
        parts = [self.component.fast_path(points[:, each], group, bandwidth) for each in places]
        if not isinstance(parts[0], Standardized):
            return None
        return MixedRows.of(
            parts,
            places,
            lambda vary: _log_shares([Jet(points[:, j], {j: 1.0} if vary else {}) for j in logits]),
        )

    def log_age_near(self, cumulative: Floats, parameters: Sequence[Floats]) -> Floats:
        """Where the last population gets there on its own."""
        return self.component.log_age_near(cumulative, self.split(parameters)[0][-1])

    def log_mean(self, parameters: Sequence[Floats]) -> Floats | None:
        means = [self.component.log_mean(each) for each in self.split(parameters)[0]]
        pairs = zip(self.shares(parameters), means, strict=True)
        logs = [np.log(share) + mean for share, mean in pairs if mean is not None]
        return reduce(np.logaddexp, logs) if logs else None


def with_subpopulations(law: Law, populations: int, defective: bool, dead_on_arrival: bool) -> Law:
    law = Mixture(law, populations) if populations > 1 else law
    law = Defective(law) if defective else law
    return DeadOnArrival(law) if dead_on_arrival else law


def place_of(law: Law, role: ParameterRole) -> int | None:
    """That of the fraction that can fail, or of the one that is dead, if the law has it."""
    return next((j for j, each in enumerate(law.roles) if each is role), None)


def _log_shares(logits: Sequence[Jet]) -> list[Jet]:
    """Shares that add up to more than 1 leave NaN for the last, from which a search steps back."""
    logs, rest = [-(-logit).softplus() for logit in logits], -logits[0].softplus()
    return [
        *logs,
        reduce(lambda left, taken: left - taken.exp(), logs[1:], rest.exp()).log() if logs[1:] else rest,
    ]


def _cumulative(reliability: Jet, failed: Floats) -> Jet:
    """-ln R, with its value from 1 - R where that keeps more digits."""
    reliability.value = np.maximum(reliability.value, LEAST_RELIABILITY)
    value = np.where(failed < 0.5, -np.log1p(-failed), -np.log(reliability.value))
    return reliability.through(value, lambda: (slope := -1 / reliability.value, slope * slope))
