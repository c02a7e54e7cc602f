"""A reliability curve that assumes no law, with its standard errors and bounds."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import betaincinv, ndtri

from cab_worker.arrays import Floats
from cab_worker.stats.binomial import lower_bound, upper_bound
from cab_worker.stats.nonparametric import risk_sets, turnbull

_MOST_STEPS = 1000  # of Turnbull's estimate, whose covariance is a full matrix
_EMPTY = 1e-3  # of a unit: a cell that the iterations are emptying


class Reading(NamedTuple):
    estimate: float
    se: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Lives:
    """Each lies in (lower, upper], or is exact, and was seen only because it is in (entry, cutoff]."""

    lower: Floats
    upper: Floats
    entry: Floats
    cutoff: Floats
    count: Floats

    @property
    def product_limit(self) -> bool:
        """Whether Kaplan and Meier's estimator serves."""
        return bool(((self.lower == self.upper) | np.isinf(self.upper)).all() and np.isinf(self.cutoff).all())

    def working_at(self, age: float) -> float:
        """The units that are known to have been watched at that age, and to have outlived it."""
        return float(self.count @ ((self.entry < age) & (self.lower >= age) & (self.upper > age)))

    def beyond(self, age: float) -> "Lives | None":
        """Those that outlived that age, as if they had entered then; None if that is in doubt for some."""
        if ((self.lower < age) & (self.upper > age) & np.isfinite(self.upper)).any():
            return None
        kept = (self.lower >= age) & (self.upper > age)
        lower, upper, entry, cutoff, count = (column[kept] for column in vars(self).values())
        return Lives(lower, upper, np.maximum(entry, age), cutoff, count)


@dataclass(frozen=True)
class SurvivalCurve(ABC):
    lives: Lives
    steps: Floats  # the ages at which it falls
    reliabilities: Floats  # 1, then after each
    variances: Floats

    @property
    @abstractmethod
    def estimator(self) -> str: ...

    @abstractmethod
    def _at(self, age: float, tail: float) -> Reading: ...

    def reliability(self, age: float, tail: float) -> Reading | None:
        """None past the oldest unit."""
        ends = np.where(np.isinf(self.lives.upper), self.lives.lower, self.lives.upper)
        return self._at(age, tail) if age <= ends.max(initial=0) else None

    def quantile(self, probability: float, tail: float) -> Reading | None:
        """The first age by which that share has failed, and those at which the bounds allow for it."""
        wanted = 1 - probability + 1e-12
        if self.reliabilities[-1] > wanted:
            return None
        ages = np.unique(np.concatenate([self.lives.lower, self.steps]))
        ages = np.append(ages[ages > 0], np.inf)
        first = bisect_left(ages[:-1], True, key=lambda age: self._at(age, tail).lower <= wanted)
        last = bisect_left(ages[:-1], True, key=lambda age: self._at(age, tail).upper <= wanted)
        # The lower bound falls as soon as units are lost, before the next age is reached.
        earlier = ages[first - 1] if first else 0.0
        fell = self._at(np.nextafter(ages[first], 0), tail).lower <= wanted
        lower, upper = earlier if fell else ages[first], ages[last]
        se = (upper - lower) / (-2 * ndtri(tail)) if lower else np.nan
        return Reading(self.steps[np.argmax(self.reliabilities[1:] <= wanted)], se, lower, upper)


@dataclass(frozen=True)
class KaplanMeier(SurvivalCurve):
    """Greenwood's errors, and the beta product bounds of Fay, Brittain and Proschan (2013), by moments.

    With no censoring those are Clopper and Pearson's. They hold before the first failure too.
    """

    moments: Floats  # (2, steps + 1): ln of the product's mean, and of its mean square over the mean's square
    estimator = "kaplan-meier"

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, lives: Lives) -> Self:
        steps, at_risk, failures = risk_sets(lives.lower, lives.upper, lives.entry, lives.count)
        reliabilities = np.cumprod(np.append(1, 1 - failures / at_risk))
        variances = reliabilities**2 * np.cumsum(np.append(0, failures / (at_risk * (at_risk - failures))))
        moments = np.cumsum(np.pad(_log_moments(at_risk - failures + 1, failures), ((0, 0), (1, 0))), axis=1)
        return cls(lives, steps, reliabilities, variances, moments)

    @np.errstate(all="ignore")
    def _at(self, age: float, tail: float) -> Reading:
        k, working = np.searchsorted(self.steps, age, "right"), self.lives.working_at(age)
        # For the lower bound, one more unit fails at that very age.
        lower = _beta_quantile(self.moments[:, k] + _log_moments(working, 1), tail) if working else 0.0
        upper = _beta_quantile(self.moments[:, k], 1 - tail) if k else 1.0
        return Reading(self.reliabilities[k], np.sqrt(self.variances[k]) if k else np.nan, lower, upper)


@dataclass(frozen=True)
class Turnbull(SurvivalCurve):
    """Errors from the observed information, and binomial bounds for the sample size that has those errors."""

    opens: Floats  # each step lies anywhere from here on
    estimator = "turnbull"

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, lives: Lives) -> Self | None:
        """None if it has too many steps."""
        ends, place = np.unique(np.array([*vars(lives).values()][:4]), axis=1, return_inverse=True)
        (lower, upper, entry, cutoff), count = ends, np.asarray(np.bincount(place, lives.count), dtype=float)
        if len(np.unique(upper)) > _MOST_STEPS:
            return None
        steps, failed = turnbull(lower, upper, entry, count, cutoff)
        kept = np.diff(failed, prepend=0) > _EMPTY / count.sum()
        steps, failed = steps[kept], np.append(0, failed[kept])
        starts = np.unique(np.append(lower, 0))
        opens = np.where(
            np.isin(steps, lower[lower == upper]), steps, starts[np.searchsorted(starts, steps) - 1]
        )
        # Each row adds ln(F(b) - F(a)), and its condition takes such a term away. F is 1 at infinity.
        reached, information = np.append(failed, 1), np.zeros((len(failed) + 1,) * 2)
        lower = np.where(lower == upper, np.nextafter(lower, -np.inf), lower)
        for sign, span in ((1, (lower, upper)), (-1, (entry, cutoff))):
            a, b = (np.searchsorted(np.append(steps, np.inf), end, "right") for end in span)
            weight = sign * count / np.maximum(reached[b] - reached[a], 1e-12) ** 2 * (a < b)
            np.add.at(
                information, (np.r_[a, b, a, b], np.r_[a, b, b, a]), np.r_[weight, weight, -weight, -weight]
            )
        free, variances = (
            np.flatnonzero((failed > 0) & (failed < 1 - _EMPTY / count.sum())),
            np.zeros(len(failed)),
        )
        variances[free] = np.diagonal(np.linalg.pinv(information[np.ix_(free, free)], hermitian=True))
        return cls(lives, steps, np.maximum(1 - failed, 0), variances, opens)

    @np.errstate(all="ignore")
    def _at(self, age: float, tail: float) -> Reading:
        """Within a step's span the estimate is interpolated, and the bounds allow for either end."""
        before = int(np.searchsorted(self.steps, age, "right"))
        after = before + int(before < len(self.steps) and self.opens[before] < age)
        gone = (age - self.opens[before]) / (self.steps[before] - self.opens[before]) if after > before else 0
        shares, variances = self.reliabilities[[after, before]], self.variances[[after, before]]
        certain = np.where(
            shares > 0.5, self.lives.working_at(age), self.lives.count @ (self.lives.upper <= age)
        )
        units = np.where(variances > 0, shares * (1 - shares) / variances, certain)
        working, failed = units * shares, units * (1 - shares)
        lower, upper = lower_bound(working, failed, tail)[0], upper_bound(working, failed, tail)[1]
        return Reading(shares @ [gone, 1 - gone], np.sqrt(variances.max()) or np.nan, lower, upper)


def survival_curve(lives: Lives) -> SurvivalCurve | None:
    return KaplanMeier.of(lives) if lives.product_limit else Turnbull.of(lives)


def _log_moments(a: Floats | float, b: Floats | float) -> Floats:
    return np.array([np.log1p(-b / (a + b)), np.log1p(b / (a * (a + b + 1)))])


def _beta_quantile(log_moments: Floats, probability: float) -> float:
    mean, rest = np.exp(log_moments[0]), -np.expm1(log_moments[0])
    size = rest / (mean * np.expm1(log_moments[1])) - 1
    return float(betaincinv(size * mean, size * rest, probability))
