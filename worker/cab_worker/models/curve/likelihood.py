"""Least squares as a likelihood, at points (coefficients, ln noise).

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

from cab_shared.errors import InputError
from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.models.curve.surface import Surface
from cab_worker.models.likelihood import Likelihood, Region
from cab_worker.models.parameters import Parameters
from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import Derivatives

# Noise under this share of the responses is taken as this much, or an exact fit would have no maximum.
FINEST_NOISE = 1e-10
# With no [bounds], a coefficient is searched within this factor of its prior.
_AROUND_PRIOR = 100


@dataclass
class LeastSquares(Likelihood):
    surface: Surface
    parameters: Parameters
    guess: Floats  # (p,): the prior, NaN where it is silent
    conditions: Floats  # (sets, n, k)
    responses: Floats  # (sets, n)
    unimodal: bool = False  # a linear formula

    def __post_init__(self) -> None:
        self.rows = self.responses.shape[-1]
        self._free: Mask = self.parameters.free[:-1]
        self.freedom = self.rows - int(self._free.sum())

    def squares(self, points: Floats) -> Floats:
        """The residual sum of squares."""
        total: Floats = np.square(self.responses - self.surface(points, self.conditions)).sum(-1)
        return total

    def value(self, points: Floats) -> Floats:
        return self._value(points, self.squares(points))

    def derivatives(self, points: Floats) -> Derivatives:
        """Gauss-Newton's: the formula's own curvature is left out, as it is from the covariance."""
        means, jacobian = self.surface.with_slopes(points, self.conditions, self.surface.coefficients)
        residuals, precision = self.responses - means, np.exp(-2 * points[:, -1])
        squares = np.square(residuals).sum(-1)
        pull = precision[:, None] * (residuals[:, None] @ jacobian)[:, 0]
        scatter = precision * (squares + self._floor)
        hessian = np.zeros((*points.shape, points.shape[1]))
        hessian[:, :-1, :-1] = -precision[:, None, None] * (jacobian.swapaxes(1, 2) @ jacobian)
        hessian[:, -1, :-1] = hessian[:, :-1, -1] = -2 * pull
        hessian[:, -1, -1] = -2 * scatter
        gradient = np.column_stack([pull, scatter - max(self.freedom, 1)])
        return Derivatives(self._value(points, squares), gradient, hessian)

    def select(self, sets: Ints) -> Self:
        if len(self.responses) == 1:
            return self
        return replace(self, conditions=self.conditions[sets], responses=self.responses[sets])

    def start(self) -> Floats:
        """A linear formula's solution, or else the prior."""
        points = np.tile(self.guess, (len(self.responses), 1))
        if self.freedom < 0 or not self.rows:
            return points + np.nan
        if self.unimodal:
            points = self.parameters.box.clip(np.zeros(points.shape))
            means, jacobian = self.surface.with_slopes(points, self.conditions, self.surface.coefficients)
            jacobian = np.nan_to_num(jacobian) * self._free
            norms = np.maximum(np.linalg.norm(jacobian, axis=1, keepdims=True), 1e-300)
            solution = np.linalg.pinv(jacobian / norms) @ (self.responses - means)[..., None]
            points[:, :-1] += np.where(self._free, solution[..., 0] / norms[:, 0], 0)
        return self._with_noise(points[:, :-1])

    def region(self) -> Region:
        box, names = self.parameters.box, np.array(self.surface.coefficients)
        guess = (self.start()[0] if self.unimodal else self.guess)[:-1]
        around = np.sort([guess / _AROUND_PRIOR, guess * _AROUND_PRIOR], axis=0)
        ends = np.where(np.isfinite(box.lower[:-1]), [box.lower[:-1], box.upper[:-1]], around)[:, self._free]
        if (missing := names[self._free][~(ends[0] < ends[1])]).size:
            raise InputError(
                f"the formula is not linear in its parameters, so the search needs a range for "
                f"{', '.join(missing)}; add it under [bounds], as in {missing[0]} = [0.01, 100]. "
                "If that is a variable, give the table a column of that name"
            )

        def points(coordinates: Floats) -> Floats:
            coefficients = np.tile(box.lower[:-1], (len(coordinates), 1))
            coefficients[:, self._free] = coordinates
            return self._with_noise(coefficients)

        return Region(ends[0], ends[1], points, lambda points: points[:, :-1][:, self._free], log=None)

    def polish(self, point: Floats, box: Box) -> Floats:
        """By a trust region, which follows narrow curved valleys far better than a line search."""
        from scipy.optimize import least_squares

        free = np.append(self._free, False)
        names, trial = np.array(self.parameters.names)[free].tolist(), point.copy()

        def scaled(values: Floats) -> Floats:
            tamed: Floats = np.clip(values / self._size[0], -1e50, 1e50)
            return tamed

        def residuals(values: Floats) -> Floats:
            trial[free] = values
            return scaled(self.surface(trial, self.conditions[0]) - self.responses[0])

        def jacobian(values: Floats) -> Floats:
            trial[free] = values
            return scaled(np.nan_to_num(self.surface.with_slopes(trial, self.conditions[0], names)[1]))

        if not np.isfinite(self.squares(point[None])[0]):
            return point
        bounds = (box.lower[free], box.upper[free])
        best = least_squares(
            residuals,
            point[free],
            jacobian,
            bounds,
            x_scale="jac",
            ftol=1e-12,
            xtol=1e-12,
            gtol=None,
            max_nfev=100,
        )
        trial[free] = best.x
        return box.clip(self._with_noise(trial[None, :-1])[0])

    def reported(self, point: Floats, value: float) -> float:
        """The plain Gaussian one, which other tools give."""
        squares, known = self.squares(point[None])[0], self.parameters.fixed.get("noise")
        variance = known**2 if known else squares / self.rows if self.freedom else np.nan
        return float(-(self.rows * np.log(2 * np.pi * variance) + squares / variance) / 2)

    def wald_radius(self, tail: float) -> float:
        if not self.parameters.free[-1]:
            return super().wald_radius(tail)
        return float(-stdtrit(self.freedom, tail)) if self.freedom > 0 else math.nan

    def profile_radius(self, tail: float) -> float:
        radius, freedom = self.wald_radius(tail), max(self.freedom, 1)
        return math.sqrt(freedom * math.log1p(radius**2 / freedom)) if self.parameters.free[-1] else radius

    @cached_property
    def _size(self) -> Floats:
        size = np.sqrt(np.square(self.responses).sum(-1) / max(self.rows, 1))
        return np.where(size > 0, size, 1)

    @cached_property
    def _floor(self) -> Floats:
        """With no degree of freedom the noise is unknown, and is parked at the prior's, or at 1."""
        if self.freedom > 0:
            floor: Floats = self.freedom * (FINEST_NOISE * self._size) ** 2
            return floor
        return np.full(len(self.responses), np.exp(2 * np.nan_to_num(self.guess[-1])))

    def _value(self, points: Floats, squares: Floats) -> Floats:
        scatter = (squares + self._floor) * np.exp(-2 * points[:, -1])
        value: Floats = -max(self.freedom, 1) * points[:, -1] - scatter / 2
        return value

    def _with_noise(self, coefficients: Floats) -> Floats:
        variance = (self.squares(coefficients) + self._floor) / max(self.freedom, 1)
        return np.column_stack([coefficients, np.log(variance) / 2])
