"""The rows as one failure mode sees them: their ages at the reference conditions, and which it failed."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import logsumexp, softmax

from cab_worker.arrays import Floats
from cab_worker.families.life.censoring import FAILED, INTERVAL, NONE, Group
from cab_worker.families.life.laws.law import Law, Term
from cab_worker.families.life.laws.subpopulations import FRACTION, place_of
from cab_worker.families.life.laws.weibull_sum import term_hazards
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.numerics.autodiff import Jet
from cab_worker.shards import in_threads, shards_of


@dataclass(frozen=True)
class Ages:
    """Each row's age at the reference, (points, n) or (1, n). An interval counts at its upper end."""

    log_age: Floats
    log_lower: Floats
    log_risk: Floats  # what Cox's link adds to the log of the cumulative hazard
    weight: Floats
    failures: Floats  # that are, or may be, by this mode
    certain: Floats  # those that can be by no other

    @classmethod
    def of(cls, likelihood: LifeLikelihood, points: Floats, mode: int) -> Self:
        lifetime, parts = likelihood.lifetime, []
        for group in (group for group in likelihood.groups if not group.is_cutoff):
            ages = lifetime.log_age(points, group.exposure, group.log_upper, mode)
            lower = ages
            if (group.log_time != group.log_upper).any():
                lower = lifetime.log_age(points, group.exposure, group.log_time, mode)
            log_risk = np.zeros(ages.shape)
            if lifetime.cox:
                log_risk += lifetime.log_factor(points, group.covariates, mode)
            failed = group.holds_failures and group.mode in (NONE, mode)
            certain = failed and (group.mode == mode or lifetime.modes == 1)
            parts.append((ages, lower, log_risk, group.weight, group.weight * failed, group.weight * certain))
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))

    @property
    def first_failure(self) -> Floats:
        return np.where(self.failures > 0, self.log_age, np.inf).min(-1)

    @property
    def first_certain_failure(self) -> Floats:
        return np.where(self.certain > 0, self.log_age, np.inf).min(-1)

    @property
    def last(self) -> Floats:
        return np.where(self.weight > 0, self.log_age, -np.inf).max(-1)

    def of_those_that_can_fail(self, law: Law, own: Floats) -> Self:
        """With the survivors thinned, until the units are the fraction in the law's parameters (m, r)."""
        if (j := place_of(law, FRACTION)) is None:
            return self
        failures, units = self.failures.sum(-1), np.maximum(self.weight, 0).sum(-1)
        kept = np.clip((np.exp(own[:, j]) * units - failures) / (units - failures + 1e-9), 1e-6, 1)
        return replace(self, weight=np.where(self.failures > 0, self.weight, kept[:, None] * self.weight))

    def failure_quantile(self, uniforms: Floats) -> Floats:
        """A quantile of the failed rows' ages, whatever their counts: between two rows, never on one."""
        failed = np.sort(np.where(self.failures > 0, self.log_age, np.inf), axis=-1)
        failed = np.column_stack([failed[:, 0] - 1, failed])
        place = 0.999 * uniforms * (self.failures > 0).sum(-1)
        under, over = (failed[np.arange(len(failed)), place.astype(int) + step] for step in (0, 1))
        return under + (over - under) * (place % 1) - 1e-4

    def log_life(self, shape: Floats, failures: Floats) -> Floats:
        """That of the Weibull law of that shape (m, 1) which expects so many failures."""
        exposure = logsumexp(shape * self.log_age + self.log_risk, b=np.maximum(self.weight, 0), axis=-1)
        return np.asarray(exposure - np.log(failures)) / shape[:, 0]

    def expected(self, term: Term, parameters: list[Floats]) -> Floats:
        """The number of failures that one term of the law accounts for."""
        hazard = term_hazards(term, Jet(self.log_age), [Jet(value) for value in parameters]).cumulative
        return (hazard.value * np.exp(self.log_risk) * self.weight).sum(-1)


def attributed_failures(likelihood: LifeLikelihood, points: Floats) -> Floats:
    """(m, modes): the failures by each mode."""
    shards = shards_of([group for group in likelihood.groups if group.holds_failures])
    parts = in_threads(lambda shard: np.vecdot(_causes(likelihood, points, shard), shard.weight).T, shards)
    return sum(parts, np.zeros(1))


def causes(likelihood: LifeLikelihood, points: Floats) -> list[tuple[Floats, Floats]]:
    """For each group of failures: the chance (modes, m, n) that each mode caused each, and their weights."""
    return [(_causes(likelihood, points, g), g.weight) for g in likelihood.groups if g.holds_failures]


@np.errstate(all="ignore")
def _causes(likelihood: LifeLikelihood, points: Floats, group: Group) -> Floats:
    lifetime = likelihood.lifetime
    if group.mode != NONE:
        return np.eye(lifetime.modes)[group.mode, :, None, None] * np.ones((len(points), group.size))
    modes = lifetime.by_mode(points, group.exposure, group.log_upper)
    if group.status == FAILED:
        logs = np.array([mode.log_slope().value for mode in modes])
    else:  # as the cumulative hazards rise over the interval
        before = lifetime.by_mode(points, group.exposure, group.log_time)
        since = [(group.status == INTERVAL) * mode.cumulative.value for mode in before]
        logs = np.log(np.subtract([mode.cumulative.value for mode in modes], since))
    return np.nan_to_num(softmax(logs, axis=0))
