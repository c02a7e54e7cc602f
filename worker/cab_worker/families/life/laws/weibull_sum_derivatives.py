"""The likelihood of exact failures and survivors under a sum of Weibull terms, differentiated by hand.

Jets give the same numbers from the law's formula alone, and serve every other kind of row. But these laws
are searched from hundreds of starts, and this is several times faster.

A term's cumulative hazard is H = exp(z), with z = shape × (ln(age - threshold) - ln life). Its slope in
ln age is H × rise, with rise = dz / d ln age. A row adds -ΣH, and a failure ln Σ slopes as well.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import Any, Self

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.life.censoring import FAILED, Group
from cab_worker.families.life.laws.law import SMOOTHING_REACH, Term
from cab_worker.numerics.autodiff import LARGEST_EXPONENT
from cab_worker.numerics.differences import Derivatives
from cab_worker.numerics.matrices import products

_FAINTEST_SLOPE = 1e-90  # under this, the clipping of z would show
_JUST_PAST = 1e-30  # stands for ln(age / threshold) where a term is yet to start, and counts for nothing
_FAR = 80.0  # bandwidths from a threshold: its rounding is nothing there, even over a bandwidth squared


class _Part:
    """One term at each point and row, (m, n)."""

    def __init__(self, term: Term, points: Floats, group: Group, bandwidth: float) -> None:
        self.term, self._bandwidth = term, bandwidth
        self.shape: Any = 1.0 if term.shape is None else np.exp(points[:, term.shape, None])
        self.rise = self.shape
        life, effects = points[:, term.life, None], points[:, points.shape[1] - group.covariates.shape[1] :]
        if term.threshold is None:
            z = group.scaled_ages(effects, life, self.shape)
        else:
            start = points[:, term.threshold, None]
            z = self._log_excess(group.scaled_ages(effects, start, 1.0))
            z += start - life
            if term.shape is not None:
                z *= self.shape
        self.z: Floats = z.clip(-LARGEST_EXPONENT, LARGEST_EXPONENT, out=z)
        self.cumulative = np.exp(z)
        if term.threshold is not None:
            self.cumulative *= self._started

    def _log_excess(self, lead: Floats) -> Floats:
        """ln(age / threshold - 1) from ln(age / threshold), rounded off as `term_hazards` does."""
        self._lead, self._started = lead, lead > -SMOOTHING_REACH * self._bandwidth
        if self._bandwidth:
            self._tail = np.exp((np.abs(lead) * (-1 / self._bandwidth)).clip(-_FAR, 0))
            past = lead.clip(0, np.inf) + self._bandwidth * np.log1p(self._tail)
        else:
            past = lead.clip(_JUST_PAST, np.inf)
        self._share = -np.expm1(-past)
        past += np.log(self._share)
        return past

    def slope(self) -> Floats:
        """The term's slope in ln age. It also sets `rise`, which survivors' values do without."""
        if self.term.threshold is not None:
            self._onset = (
                np.maximum(self._tail, self._lead > 0) / (1 + self._tail) if self._bandwidth else 1.0
            )
            self._pace = self._onset / self._share
            self.rise = self._pace if self.term.shape is None else self._pace * self.shape
        return self.cumulative * self.rise

    def log_rise_derivatives(self) -> tuple[Floats, Floats]:
        """The first two derivatives of ln rise in ln age, beside a threshold."""
        first = self._onset - self._pace
        if not self._bandwidth:
            return first, -self._pace * first
        waiting = np.maximum(self._tail, self._lead <= 0) / ((1 + self._tail) * self._bandwidth)
        first += waiting
        return first, self._onset * waiting * (1 - 1 / self._bandwidth) - self._pace * first


@dataclass(frozen=True)
class WeibullTerms:
    """A law's terms, for one mode under constant acceleration, on a group of failures or of survivors."""

    group: Group
    parts: list[_Part]
    slopes: list[Floats]  # of each part; none for survivors
    slope: Floats | None

    @classmethod
    def of(cls, terms: Sequence[Term], points: Floats, group: Group, bandwidth: float) -> Self | None:
        """The terms at `points`; None where a failure is so unlikely that it needs logarithms."""
        parts = [_Part(term, points, group, bandwidth) for term in terms]
        if group.status != FAILED:
            return cls(group, parts, [], None)
        slopes = [part.slope() for part in parts]
        slope = reduce(add, slopes)
        if len(group.weight) > 1:
            slope = slope + (group.weight == 0)
        return None if (slope < _FAINTEST_SLOPE).any() else cls(group, parts, slopes, slope)

    def value(self) -> Floats:
        return self.group.total(self.rows())

    def rows(self) -> Floats:
        """What each row adds to the log-likelihood, (m, n)."""
        cumulative: Floats = reduce(add, (part.cumulative for part in self.parts))
        if self.slope is None:
            return -cumulative
        rows = np.log(self.slope)
        rows -= cumulative
        rows -= self.group.log_time
        return rows

    def add_derivatives(self, sums: Derivatives) -> None:
        weight, x = self.group.weight, self._covariates
        own = sums.gradient.shape[1] - x.shape[1]
        sums.value[:] += np.vecdot(self.rows(), weight)
        # Filled on one side of the diagonal or the other, and with half of the diagonal.
        half = np.zeros(sums.hessian.shape)
        # The gradient of ln slope, and last its derivative in ln age.
        scores = np.zeros((len(half), own + x.shape[1] + 1, self.group.size)) if self.slopes else None
        in_age = []
        for k, part in enumerate(self.parts):
            if self.slope is None:
                part.slope()
            hazard_share = None if self.slope is None else self.slopes[k] / self.slope
            in_age.append(self._add_part(part, hazard_share, sums.gradient, half, scores))
        if x.shape[1]:
            first, second = (reduce(add, each) for each in zip(*in_age, strict=True))
            sums.gradient[:, own:] += self._across(first)
            half[:, own:, own:] += products(x * second[:, None], x) / 2
        sums.hessian[:] += half + half.swapaxes(1, 2)
        if scores is not None:
            np.multiply(scores[:, -1:], x, out=scores[:, own:-1])
            sums.hessian[:] -= products(scores[:, :-1] * weight[:, None], scores[:, :-1])

    def _add_part(
        self, part: _Part, hazard_share: Floats | None, gradient: Floats, half: Floats, scores: Floats | None
    ) -> tuple[Floats, Floats]:
        """Add the derivatives of slope / (a fixed total) - H, and return each row's two in ln age.

        `hazard_share` is the term's share of each failure's hazard. A shift of age, life and threshold
        together changes nothing, which gives the threshold's derivatives from the others.
        """
        (life, shape, threshold), weight, z, rise = part.term, self.group.weight, part.z, part.rise
        effects = slice(half.shape[1] - self.group.covariates.shape[1], None)
        beta, power = part.shape, np.ravel(part.shape)
        weighted_share: Any = 0.0 if hazard_share is None else weight * hazard_share
        net = weighted_share - weight * part.cumulative
        by_age, score = net * rise, rise
        if threshold is None:
            by_age_age = by_age * rise
        else:
            log_rise_slope, log_rise_curvature = part.log_rise_derivatives()
            score = rise + log_rise_slope
            if hazard_share is None:
                by_age_age = by_age * score
            else:
                by_age += weighted_share * log_rise_slope
                by_age_age = by_age * score + weighted_share * (rise * log_rise_slope + log_rise_curvature)
        total = net.sum(-1)
        gradient[:, life] -= power * total
        half[:, life, life] += power * power * total / 2
        half[:, life, effects] -= beta * self._across(by_age)
        if shape is not None:
            by_shape, stretch = net * z + weighted_share, z + 1
            gradient[:, shape] += (summed_score := by_shape.sum(-1))
            half[:, life, shape] -= power * (summed_score + total)
            half[:, shape, shape] += (np.vecdot(by_shape, stretch) + (weighted_share * z).sum(-1)) / 2
            half[:, shape, effects] += self._across(by_age * stretch + weighted_share * rise)
        if threshold is not None:
            by_start, by_start_age = beta * net - by_age, beta * by_age - by_age_age
            gradient[:, threshold] += (summed_score := by_start.sum(-1))
            half[:, life, threshold] -= power * summed_score
            half[:, threshold, threshold] += (power * summed_score - by_start_age.sum(-1)) / 2
            half[:, threshold, effects] += self._across(by_start_age)
            if shape is not None:
                half[:, shape, threshold] += (by_start * stretch + weighted_share * (beta - rise)).sum(-1)
        if scores is not None and hazard_share is not None:
            scores[:, life] -= beta * hazard_share
            scores[:, -1] += hazard_share * score
            if shape is not None:
                scores[:, shape] += hazard_share * stretch
            if threshold is not None:
                scores[:, threshold] += hazard_share * (beta - score)
        return by_age, by_age_age

    @cached_property
    def _covariates(self) -> Floats:
        """In one piece, as `np.dot` takes them. Unlike `@`, it always lets other threads run."""
        return np.ascontiguousarray(self.group.covariates)

    def _across(self, rows: Floats) -> Floats:
        """A derivative in ln age (m, n), summed into one in each factor's parameter (m, c)."""
        x = self._covariates
        return np.dot(rows, x[0].T) if len(x) == 1 else (x @ rows[..., None])[..., 0]
