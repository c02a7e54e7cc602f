"""The signed root of the likelihood ratio at a quantity's true value, for many campaigns at once.

Any quantity of a one-shot model is constant along a straight line in (mu, sigma), so the best fit that gives
it its true value is a climb along that line.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.families.one_shot.likelihood import ShotLikelihood
from cab_worker.families.one_shot.model import OneShot
from cab_worker.model.quantity import Quantity
from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import Derivatives, gradient
from cab_worker.numerics.newton import maximize

_FLATTEST = 1e-9  # the least true sigma over sigma: as good as an infinite sigma


@dataclass(frozen=True)
class _Line:
    """Where mu + k sigma has its true value. The climb is in the true sigma over sigma: it is concave."""

    likelihood: ShotLikelihood
    truth: Floats  # (m, 2)
    k: Floats

    def points(self, ratios: Floats) -> Floats:
        mu = self.truth[:, 0] + self.k * np.exp(self.truth[:, 1]) * (1 - 1 / ratios[:, 0])
        return np.stack([mu, self.truth[:, 1] - np.log(ratios[:, 0])], axis=-1)

    def value(self, points: Floats) -> Floats:
        return self.likelihood.value(self.points(points))

    def derivatives(self, points: Floats) -> Derivatives:
        value, slope, hessian = self.likelihood.derivatives(self.points(points))
        ratio, reach = points[:, 0], self.k * np.exp(self.truth[:, 1])
        first = np.stack([reach / ratio**2, -1 / ratio], axis=-1)
        second = np.stack([-2 * reach / ratio**3, 1 / ratio**2], axis=-1)
        curvature = np.einsum("mp,mpq,mq->m", first, hessian, first) + np.vecdot(slope, second)
        return Derivatives(value, np.vecdot(slope, first)[:, None], curvature[:, None, None])

    def select(self, sets: Ints) -> Self:
        return replace(self, likelihood=self.likelihood.select(sets), truth=self.truth[sets], k=self.k[sets])


def signed_roots(
    model: OneShot, likelihood: ShotLikelihood, fitted: Floats, truth: Floats, quantity: Quantity
) -> Floats:
    """The root of twice the drop in log-likelihood (m,), positive where the truth is above the estimate."""
    box, units = model.parameters.box, model.units(truth)
    by_mu, by_sigma = (gradient(quantity.function, truth, 1e-5 * units) * units).T
    if not model.planned.all():
        best = likelihood.value(truth)
    elif not by_mu.any():
        best = maximize(likelihood, truth, box.holding(np.array([False, True]), truth)).values
    else:
        k, sigma = by_sigma / by_mu, units[:, 0]
        # The bounds on both parameters, as bounds on sigma over the true one.
        from_mu = np.sort(1 - (np.array([box.lower[:1], box.upper[:1]]) - truth[:, 0]) / (k * sigma), axis=0)
        least = np.fmax(from_mu[0], np.exp(box.lower[1]) / sigma)
        most = np.fmin(from_mu[1], np.exp(box.upper[1]) / sigma)
        ends = np.maximum(1 / most, _FLATTEST), 1 / np.maximum(least, _FLATTEST)
        limits = Box(ends[0][:, None], ends[1][:, None], np.full(1, np.inf))
        best = maximize(_Line(likelihood, truth, k), np.ones((len(truth), 1)), limits).values
    side = np.sign(quantity.function(truth) - quantity.function(fitted))
    return side * np.sqrt(2 * np.maximum(likelihood.value(fitted) - best, 0))
