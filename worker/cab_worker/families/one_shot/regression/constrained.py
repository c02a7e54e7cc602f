"""Maxima of the likelihood under one constraint each, which gives a quantity the value that is tested.

The constraint is on k, a weighted sum of the coefficients, which then stands in for one of them. Without
duds k is simply held. With them, a probability P is (1 - dud rate) F(k): k is free within a range, and sets
the loss.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.families.one_shot.regression.predictor import Predictor
from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import Derivatives
from cab_worker.numerics.matrices import inverse
from cab_worker.numerics.newton import maximize
from cab_worker.stats.distributions import SymmetricDistribution

_STEPS = 60
_FEW_DUDS = 0.1  # expected among all the shots, at a start: from none at all, a climb is slow


@np.errstate(all="ignore")
def live_z(link: SymmetricDistribution, z: Floats, loss: Floats) -> Floats:
    """The z at which a response has the chance F(z) in spite of the duds; infinite if it never has."""
    log_share = np.minimum(link.log_cdf(z) + loss, 0)
    lifted = np.where(log_share < -1, link.quantile(np.exp(log_share)), -link.quantile(-np.expm1(log_share)))
    return np.where(loss > 0, lifted, z)


@dataclass(frozen=True)
class Constrained:
    """One row a constraint. Its points are the coefficients, with k at the place `pivot`."""

    predictor: Predictor
    weights: Floats  # (e, k + 1): they sum the coefficients to k
    pivot: Mask  # (e, k + 1)
    z: Floats  # the k required, were there no dud
    tied: Mask  # the loss follows from k
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, predictor: Predictor, box: Box, weights: Floats, z: Floats, of_chance: Mask) -> Self:
        """`weights` (e, k) sum to `z`, or to anything if it is NaN. `of_chance`: F(z) allows for duds."""
        weights, tied = np.pad(weights, ((0, 0), (0, 1))), of_chance & predictor.duds
        # The slope has limits of its own, and so is the last choice.
        places = np.where(weights[:, 1:].any(axis=1), 1 + np.abs(weights[:, 1:]).argmax(axis=1), 0)
        weights[:, 0] = np.where(weights.any(axis=1), weights[:, 0], 1e-12)
        pivot = places[:, None] == np.arange(weights.shape[1])
        ends = np.stack([box.lower, box.upper])
        room = np.sort(ends[:, pivot] * weights[pivot], axis=0)
        wanted = live_z(predictor.link, z, ends[..., -1] * tied)
        ends[:, pivot] = np.fmax(room[0], wanted[0]), np.fmin(room[1], wanted[1])
        ends[:, tied, -1] = 0
        return cls(predictor, weights, pivot, z, tied, *ends)

    def select(self, sets: Ints) -> Self:
        parts = {name: each[sets] for name, each in vars(self).items() if name != "predictor"}
        return replace(self, predictor=self.predictor.select(sets), **parts)

    def coefficients(self, points: Floats) -> Floats:
        k, coefficients, link = points[self.pivot], np.where(self.pivot, 0, points), self.predictor.link
        coefficients[self.pivot] = (k - np.vecdot(self.weights, coefficients)) / self.weights[self.pivot]
        if self.tied.any():
            coefficients[self.tied, -1] = np.maximum(link.log_cdf(k) - link.log_cdf(self.z), 0)[self.tied]
        return coefficients

    def value(self, points: Floats) -> Floats:
        return self.predictor.value(self.coefficients(points))

    def derivatives(self, points: Floats) -> Derivatives:
        value, gradient, hessian = self.predictor.derivatives(self.coefficients(points))
        jacobian = np.tile(np.eye(points.shape[1]), (len(points), 1, 1))
        jacobian[self.pivot] = np.where(self.pivot, 1, -self.weights) / self.weights[self.pivot][:, None]
        slope, curvature = self.tied * np.array(self.predictor.link.slopes(points[self.pivot]))
        jacobian[:, -1] += self.pivot * slope[:, None]
        hessian = jacobian.mT @ hessian @ jacobian
        hessian[self.pivot[:, None] & self.pivot[..., None]] += gradient[:, -1] * curvature
        return Derivatives(value, (gradient[:, None] @ jacobian)[:, 0], hessian)

    def starts_near(self, coefficients: Floats) -> list[Floats]:
        """Meet the constraint by a shift of the thresholds, by a change of their spread, or by the duds."""
        start, link = coefficients.copy(), self.predictor.link
        start[:, -1] = np.maximum(start[:, -1], _FEW_DUDS / self.predictor.count.sum(axis=1))
        own = np.vecdot(self.weights, start)
        shifted = live_z(link, self.z, self.tied * np.minimum(start[:, -1], -0.9 * link.log_cdf(self.z)))
        wanted = np.where(np.isnan(self.z), own, shifted)
        steepened = start.copy()
        steepened[:, :-1] *= np.where((wanted * own > 0) & (wanted != own), wanted / own, np.nan)[:, None]
        starts = [self._with_k(start, wanted), self._with_k(steepened, wanted)]
        if self.tied.any():
            starts.append(self._with_k(start, np.where(self.tied & (own > wanted), own, np.nan)))
        return starts

    def fresh_start(self) -> Floats:
        """Least squares of the outcomes' signs under the constraint: a gentle curve, with the fewest duds."""
        predictor, weights = self.predictor, self.weights[:, :-1]
        covariance = inverse(predictor.moments(predictor.count), floor=1e-9)
        totals = np.vecdot(predictor.columns, (predictor.count * predictor.sign)[:, None])
        fitted, lever = (np.vecdot(covariance, each[:, None]) for each in (totals, weights))
        k = np.where(np.isnan(self.z), np.vecdot(weights, fitted), self.z)
        k = np.clip(k, self.lower[self.pivot], self.upper[self.pivot])
        fitted = fitted + lever * ((k - np.vecdot(weights, fitted)) / np.vecdot(weights, lever))[:, None]
        return self._with_k(np.pad(fitted, ((0, 0), (0, 1))), k)

    def highest(self, starts: list[Floats], from_each: bool) -> tuple[Floats, Floats]:
        """The coefficients and the value of the best climb from each start, or from the best one only."""
        rows = np.arange(len(self.z))
        possible = np.all((self.lower <= self.upper) & (self.lower < np.inf), axis=1, keepdims=True)
        points, tiled = (
            np.concatenate(np.where(possible, starts, np.nan)),
            self.select(np.tile(rows, len(starts))),
        )
        if not from_each:
            points, tiled = points[_best_rows(tiled.value(points), len(rows))], self
        ascent = maximize(
            tiled, points, Box(tiled.lower, tiled.upper, np.full(points.shape[1], np.inf)), _STEPS, at_once=4
        )
        best = _best_rows(ascent.values, len(rows))
        return self.coefficients(ascent.points[best]), np.fmax(ascent.values[best], -np.inf)

    def _with_k(self, coefficients: Floats, k: Floats) -> Floats:
        return np.clip(np.where(self.pivot, k[:, None], coefficients), self.lower, self.upper)


def _best_rows(values: Floats, size: int) -> Ints:
    """Of the trials of `size` problems, which follow each other in blocks."""
    return np.fmax(values, -np.inf).reshape(-1, size).argmax(axis=0) * size + np.arange(size)
