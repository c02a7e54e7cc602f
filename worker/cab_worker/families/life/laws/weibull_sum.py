"""Laws whose cumulative hazard is a sum of Weibull terms: thresholds, bi-Weibull, Bertholon, bathtub."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.life.censoring import Group
from cab_worker.families.life.laws.law import (
    SMOOTHING_REACH,
    FastPath,
    Hazards,
    Law,
    ParameterRole,
    Term,
    summed,
)
from cab_worker.families.life.laws.weibull_sum_derivatives import WeibullTerms
from cab_worker.numerics.autodiff import Jet


@dataclass(frozen=True)
class WeibullSum(Law):
    """A cumulative hazard that is a sum of Weibull terms."""

    roles: tuple[ParameterRole, ...]
    terms: tuple[Term, ...]

    def hazards(self, log_age: Jet, parameters: Sequence[Jet], bandwidth: float = 0) -> Hazards:
        return summed([term_hazards(term, log_age, parameters, bandwidth) for term in self.terms])

    def fast_path(self, points: Floats, group: Group, bandwidth: float) -> FastPath | None:
        return WeibullTerms.of(self.terms, points, group, bandwidth)

    def log_age_near(self, cumulative: Floats, parameters: Sequence[Floats]) -> Floats:
        """Where the first term gets there on its own."""
        ages = []
        for life, shape, threshold in self.terms:
            age = parameters[life] + np.log(cumulative) * (1 if shape is None else np.exp(-parameters[shape]))
            ages.append(age if threshold is None else np.logaddexp(age, parameters[threshold]))
        return reduce(np.minimum, ages)


def term_hazards(term: Term, log_age: Jet, parameters: Sequence[Jet], bandwidth: float = 0) -> Hazards:
    unstarted: Floats
    if term.threshold is None:
        log_excess, log_pace, unstarted = log_age, Jet(np.zeros(1)), np.zeros(1)
    else:
        log_excess, log_pace, unstarted = _past(log_age, parameters[term.threshold], bandwidth)
    z = log_excess - parameters[term.life]
    if term.shape is not None:
        z, log_pace = z * parameters[term.shape].exp(), log_pace + parameters[term.shape]
    z += unstarted
    return Hazards(z.exp(), lambda: z + log_pace)


def _past(log_age: Jet, log_threshold: Jet, bandwidth: float) -> tuple[Jet, Jet, Floats]:
    """ln(age - threshold), the log of its slope in ln age, and minus infinity where the term is yet to start.

    Smoothed, ln(age / threshold) gives way to its softplus: still a life law, but with no corner.
    """
    lead = log_age - log_threshold
    started = lead.value > -SMOOTHING_REACH * bandwidth
    lead.value = np.where(started, lead.value, 1)
    unstarted = np.where(started, 0, -np.inf)
    if not bandwidth:
        log_share = lead.log1mexp()
        return log_age + log_share, -log_share, unstarted
    sharp = lead * (1 / bandwidth)
    lag = (-sharp).softplus()
    log_share = (sharp.softplus() * bandwidth).log1mexp()
    return log_age + lag * bandwidth + log_share, -(log_share + lag), unstarted
