"""Nonlinear least squares as a likelihood (Bates and Watts 1988), at points (coefficients, ln noise).

It is -ν ln noise - RSS / (2 noise²), with ν the residual degrees of freedom where the plain Gaussian has n.
Its maximum then has noise² = RSS/ν, its curvature gives the usual covariance, and its profile gives
Student's intervals, exactly so for a linear formula.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import stdtrit

from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.families.curve.surface import ResponseSurface
from cab_worker.model.likelihood import Likelihood
from cab_worker.numerics.differences import Derivatives
from cab_worker.stats.parameters import Parameters

# Noise under this share of the responses is taken as this much, or an exact fit would have no maximum.
FINEST_NOISE = 1e-10


@dataclass
class LeastSquares(Likelihood):
    jumps = censored = False

    surface: ResponseSurface
    parameters: Parameters
    guess: Floats  # (p,): the prior, NaN where it is silent
    conditions: Floats  # (sets, n, k)
    responses: Floats  # (sets, n)

    def __post_init__(self) -> None:
        self.free: Mask = self.parameters.free[:-1]
        self.freedom = self.rows - int(self.free.sum())

    @property
    def rows(self) -> int:
        return int(self.responses.shape[-1])

    def squares(self, points: Floats) -> Floats:
        """The residual sum of squares."""
        return np.square(self.responses - self.surface(points, self.conditions)).sum(-1)

    def value(self, points: Floats) -> Floats:
        return self._value(points, self.squares(points))

    def derivatives(self, points: Floats) -> Derivatives:
        """Gauss-Newton's: the formula's own curvature is left out, as it is from the covariance."""
        means, jacobian = self.surface.with_slopes(points, self.conditions, self.surface.coefficients)
        residuals, precision = self.responses - means, np.exp(-2 * points[:, -1])
        squares = np.square(residuals).sum(-1)
        score = precision[:, None] * (residuals[:, None] @ jacobian)[:, 0]
        scatter = precision * (squares + self.floor)
        hessian = np.zeros((*points.shape, points.shape[1]))
        hessian[:, :-1, :-1] = -precision[:, None, None] * (jacobian.swapaxes(1, 2) @ jacobian)
        hessian[:, -1, :-1] = hessian[:, :-1, -1] = -2 * score
        hessian[:, -1, -1] = -2 * scatter
        gradient = np.column_stack([score, scatter - max(self.freedom, 1)])
        return Derivatives(self._value(points, squares), gradient, hessian)

    def select(self, sets: Ints) -> Self:
        if len(self.responses) == 1:
            return self
        return replace(self, conditions=self.conditions[sets], responses=self.responses[sets])

    def reported(self, point: Floats, value: float) -> float:
        """The plain Gaussian one, which other tools give."""
        squares, known = self.squares(point[None])[0], self.parameters.fixed.get("noise")
        variance = known**2 if known else squares / self.rows if self.freedom else np.nan
        return float(-(self.rows * np.log(2 * np.pi * variance) + squares / variance) / 2)

    def wald_critical_value(self, tail: float) -> float:
        if not self.parameters.free[-1]:
            return super().wald_critical_value(tail)
        return float(-stdtrit(self.freedom, tail)) if self.freedom > 0 else math.nan

    def profile_critical_value(self, tail: float) -> float:
        critical, freedom = self.wald_critical_value(tail), max(self.freedom, 1)
        with_noise_free = math.sqrt(freedom * math.log1p(critical**2 / freedom))
        return with_noise_free if self.parameters.free[-1] else critical

    @cached_property
    def size(self) -> Floats:
        size = np.sqrt(np.square(self.responses).sum(-1) / max(self.rows, 1))
        return np.where(size > 0, size, 1)

    @cached_property
    def floor(self) -> Floats:
        """The least sum of squares. With no degree of freedom, it parks the noise at its guess or at 1."""
        if self.freedom > 0:
            return self.freedom * (FINEST_NOISE * self.size) ** 2
        return np.full(len(self.responses), np.exp(2 * np.nan_to_num(self.guess[-1])))

    def _value(self, points: Floats, squares: Floats) -> Floats:
        scatter = (squares + self.floor) * np.exp(-2 * points[:, -1])
        return -max(self.freedom, 1) * points[:, -1] - scatter / 2
