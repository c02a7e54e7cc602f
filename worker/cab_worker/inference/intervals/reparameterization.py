"""A reparameterization for the profile: a location counted in units of its scale.

When the data hardly bound the scale, the likelihood's ridge runs off with the location proportional to
it. That ridge is an exponential curve in (location, ln scale), along which Newton's method crawls, and a
straight line here.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.numerics.differences import Derivatives
from cab_worker.numerics.newton import Smooth


@dataclass(frozen=True)
class Standardised:
    function: Smooth
    location: int
    log_scale: int
    origin: float

    def points(self, coordinates: Floats) -> Floats:
        points = coordinates.copy()
        points[..., self.location] *= np.exp(coordinates[..., self.log_scale])
        points[..., self.location] += self.origin
        return points

    def coordinates(self, points: Floats) -> Floats:
        coordinates = points.copy()
        coordinates[..., self.location] -= self.origin
        coordinates[..., self.location] *= np.exp(-points[..., self.log_scale])
        return coordinates

    def value(self, points: Floats) -> Floats:
        return self.function.value(self.points(points))

    def derivatives(self, points: Floats) -> Derivatives:
        i, j = self.location, self.log_scale
        value, gradient, hessian = self.function.derivatives(self.points(points))
        scale = np.exp(points[:, j])
        jacobian = np.tile(np.eye(points.shape[1]), (len(points), 1, 1))
        jacobian[:, i, i], jacobian[:, i, j] = scale, scale * points[:, i]
        hessian = jacobian.swapaxes(1, 2) @ hessian @ jacobian
        hessian[:, i, j] += gradient[:, i] * scale
        hessian[:, j, i] += gradient[:, i] * scale
        hessian[:, j, j] += gradient[:, i] * scale * points[:, i]
        return Derivatives(value, (gradient[:, None] @ jacobian)[:, 0], hessian)

    def select(self, sets: Ints) -> Self:
        return replace(self, function=self.function.select(sets))
