"""The likelihood of exact failures and survivors under a sum of Weibull terms, differentiated by hand.

Jets give the same numbers from the law's formula alone, and serve every other kind of row. But these laws
are searched from hundreds of starts, and this is several times faster.

A term's cumulative hazard is H = exp(z), with z = shape × (ln(age - threshold) - ln life). Its slope in
ln age is H × rise, with rise = dz / d ln age. A row adds -ΣH, and a failure ln Σ slopes as well.
"""

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, Self

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.models.life.evidence import FAILED, Group
from cab_worker.models.life.jet import LARGEST_EXPONENT
from cab_worker.models.life.law import BLUR_REACH, Term
from cab_worker.models.life.lifetime import Lifetime
from cab_worker.numerics.differences import Derivatives

_FAINTEST_SLOPE = 1e-90  # under this, the clipping of z would show
_JUST_PAST = 1e-30  # stands for ln(age / threshold) where a term is yet to start, and counts for nothing
_FAR = 80.0  # blurs from a threshold: its rounding is nothing there, even over the square of a blur


class _Part:
    """One term at each point and row, (m, n)."""

    def __init__(self, term: Term, points: Floats, group: Group, blur: float) -> None:
        self.term, self._blur = term, blur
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
        """ln(age / threshold - 1) from ln(age / threshold), rounded off as `law.term_hazards` does."""
        self._lead, self._started = lead, lead > -BLUR_REACH * self._blur
        if self._blur:
            self._tail = np.exp(np.maximum(np.abs(lead) * (-1 / self._blur), -_FAR))
            past = np.maximum(lead, 0) + self._blur * np.log1p(self._tail)
        else:
            past = np.maximum(lead, _JUST_PAST)
        self._share = -np.expm1(-past)
        past += np.log(self._share)
        return past

    def slope(self) -> Floats:
        """Also sets `rise`, which survivors' values do without."""
        if self.term.threshold is not None:
            self._onset = np.maximum(self._tail, self._lead > 0) / (1 + self._tail) if self._blur else 1.0
            self._pace = self._onset / self._share
            self.rise = self._pace if self.term.shape is None else self._pace * self.shape
        slope: Floats = self.cumulative * self.rise
        return slope

    def bends(self) -> tuple[Floats, Floats]:
        """The first two derivatives of ln rise in ln age, beside a threshold."""
        first = self._onset - self._pace
        if not self._blur:
            return first, -self._pace * first
        waiting = np.maximum(self._tail, self._lead <= 0) / ((1 + self._tail) * self._blur)
        first += waiting
        return first, self._onset * waiting * (1 - 1 / self._blur) - self._pace * first


@dataclass(frozen=True)
class Sum:
    """A law's terms, for one mode under constant acceleration, on a group of failures or of survivors."""

    group: Group
    parts: list[_Part]
    slopes: list[Floats]  # of each part; none for survivors
    slope: Floats | None

    @classmethod
    def of(cls, lifetime: Lifetime, points: Floats, group: Group, blur: float) -> Self | None:
        """None where a failure is so unlikely that only logarithms can tell how much."""
        parts = [_Part(term, points, group, blur) for term in lifetime.law.terms]
        if group.status != FAILED:
            return cls(group, parts, [], None)
        slopes = [part.slope() for part in parts]
        slope = reduce(add, slopes)
        if len(group.weight) > 1:
            slope = slope + (group.weight == 0)
        return None if (slope < _FAINTEST_SLOPE).any() else cls(group, parts, slopes, slope)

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
        weight, x = self.group.weight, self.group.covariates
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
            blame = None if self.slope is None else self.slopes[k] / self.slope
            in_age.append(self._add_part(part, blame, sums.gradient, half, scores))
        if x.shape[1]:
            first, second = (reduce(add, each) for each in zip(*in_age, strict=True))
            sums.gradient[:, own:] += self._across(first)
            half[:, own:, own:] += (x * second[:, None]) @ x.swapaxes(1, 2) / 2
        sums.hessian[:] += half + half.swapaxes(1, 2)
        if scores is not None:
            scores[:, own:-1] = scores[:, -1:] * x
            sums.hessian[:] -= (scores[:, :-1] * weight[:, None]) @ scores[:, :-1].swapaxes(1, 2)

    def _add_part(
        self, part: _Part, blame: Floats | None, gradient: Floats, half: Floats, scores: Floats | None
    ) -> tuple[Floats, Floats]:
        """Add the derivatives of slope / (a fixed total) - H, and return each row's two in ln age.

        `blame` is the term's share of each failure's hazard. A shift of age, life and threshold together
        changes nothing, which gives the threshold's derivatives from the others.
        """
        (life, shape, threshold), weight, z, rise = part.term, self.group.weight, part.z, part.rise
        effects = slice(half.shape[1] - self.group.covariates.shape[1], None)
        beta, power = part.shape, np.ravel(part.shape)
        blamed: Any = 0.0 if blame is None else weight * blame
        net = blamed - weight * part.cumulative
        by_age, score = net * rise, rise
        if threshold is None:
            by_age_age = by_age * rise
        else:
            bend, second_bend = part.bends()
            score = rise + bend
            if blame is None:
                by_age_age = by_age * score
            else:
                by_age += blamed * bend
                by_age_age = by_age * score + blamed * (rise * bend + second_bend)
        total = net.sum(-1)
        gradient[:, life] -= power * total
        half[:, life, life] += power * power * total / 2
        half[:, life, effects] -= beta * self._across(by_age)
        if shape is not None:
            by_shape, stretch = net * z + blamed, z + 1
            gradient[:, shape] += (pull := by_shape.sum(-1))
            half[:, life, shape] -= power * (pull + total)
            half[:, shape, shape] += (np.vecdot(by_shape, stretch) + (blamed * z).sum(-1)) / 2
            half[:, shape, effects] += self._across(by_age * stretch + blamed * rise)
        if threshold is not None:
            by_start, by_start_age = beta * net - by_age, beta * by_age - by_age_age
            gradient[:, threshold] += (pull := by_start.sum(-1))
            half[:, life, threshold] -= power * pull
            half[:, threshold, threshold] += (power * pull - by_start_age.sum(-1)) / 2
            half[:, threshold, effects] += self._across(by_start_age)
            if shape is not None:
                half[:, shape, threshold] += (by_start * stretch + blamed * (beta - rise)).sum(-1)
        if scores is not None and blame is not None:
            scores[:, life] -= beta * blame
            scores[:, -1] += blame * score
            if shape is not None:
                scores[:, shape] += blame * stretch
            if threshold is not None:
                scores[:, threshold] += blame * (beta - score)
        return by_age, by_age_age

    def _across(self, rows: Floats) -> Floats:
        """A derivative in ln age (m, n), summed into one in each factor's parameter (m, c)."""
        x = self.group.covariates
        return rows @ x[0].T if len(x) == 1 else (x @ rows[..., None])[..., 0]
