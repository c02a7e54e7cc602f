"""Cox-Snell residuals (Cox and Snell 1968): each unit's fitted cumulative hazard.

If the model is right, they follow the exponential law of mean 1, whatever the law and the conditions.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Mask
from cab_worker.families.life.censoring import CUTOFF, INTERVAL, LEFT, RIGHT, truncated
from cab_worker.families.life.lifetime import Lifetime
from cab_worker.families.life.replicas import cumulative_hazards, given_cutoff
from cab_worker.families.life.stresses import Stresses
from cab_worker.stats.nonparametric import kaplan_meier, turnbull
from cab_worker.stats.observations import Tests


@dataclass(frozen=True)
class Residuals:
    """Each lies in (lower, upper], or is exact where the two are equal, and is known to exceed its entry."""

    lower: Floats
    upper: Floats
    entry: Floats
    units: Floats

    @classmethod
    def of(cls, lifetime: Lifetime, stresses: Stresses, points: Floats, tests: Tests) -> Self:
        def at(times: Floats) -> Floats:
            return cumulative_hazards(lifetime, stresses, points, tests, times)

        status, reached = tests["status"], at(tests["time"])
        upper = np.where(status == RIGHT, np.inf, reached)
        if (status == INTERVAL).any():
            upper = np.where(status == INTERVAL, at(tests["time_upper"]), upper)
        entry = at(tests["entry"]) if tests["entry"].any() else np.zeros(reached.shape)
        lower = np.where(status == LEFT, 0, reached)
        if (cut := truncated(tests)).any():
            most = at(tests[CUTOFF]) - entry
            lower, upper = (np.where(cut, given_cutoff(end - entry, most), end) for end in (lower, upper))
            entry = np.where(cut, 0, entry)
        return cls(lower, upper, entry, tests["count"])

    @property
    def failures(self) -> float:
        return float(self.units @ np.isfinite(self.upper))

    @property
    def exposure(self) -> Floats:
        """The cumulative hazard that each unit met while watched; its mean, for a failure in an interval."""
        width = np.where(self.spanned, self.upper - self.lower, 1)
        return self.lower - self.entry + self.spanned * (1 - width / np.expm1(width))

    @property
    def spanned(self) -> Mask:
        """The failures that were found at an inspection."""
        return (self.lower < self.upper) & np.isfinite(self.upper)

    @cached_property
    def nonparametric(self) -> tuple[Floats, Floats, Floats]:
        """Where the estimate of their distribution steps, its value there, and the exponential law's."""
        estimator = turnbull if self.spanned.any() else kaplan_meier
        steps, observed = estimator(self.lower, self.upper, self.entry, self.units)
        # With late entries, both are conditional on surviving to the first of them.
        return steps, observed, -np.expm1(self.entry.min() - steps)
