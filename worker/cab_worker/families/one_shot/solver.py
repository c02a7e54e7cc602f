"""The one-shot model's search strategy: Newton's method from the middle of the mixed results."""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.one_shot.likelihood import ShotLikelihood
from cab_worker.model.solver import Region, Solver


class ShotSolver(Solver[ShotLikelihood]):
    @property
    def unimodal(self) -> bool:
        """The likelihood is concave in (mu/sigma, 1/sigma)."""
        return True

    def start(self) -> Floats:
        return np.where(self.likelihood.estimable()[:, None], self.likelihood.rough_point(), np.nan)

    def region(self) -> Region:
        """The z of the middle level, and ln sigma over the span of the levels."""
        middle = (self.likelihood.shots.lowest + self.likelihood.shots.highest)[0] / 2
        span = self.likelihood.shots.span[0] or 1.0

        def points(coordinates: Floats) -> Floats:
            sigma = span * np.exp(coordinates[:, 1])
            median = middle - coordinates[:, 0] * np.maximum(sigma, span / 8)
            return np.stack([self.likelihood.direction * median, np.log(sigma)], axis=-1)

        def coordinates(points: Floats) -> Floats:
            sigma = np.exp(points[:, 1])
            z = (middle - self.likelihood.direction * points[:, 0]) / np.maximum(sigma, span / 8)
            return np.stack([z, np.log(sigma / span)], axis=-1)

        return Region(np.array([-8.0, -12.0]), np.array([8.0, 6.0]), points, coordinates)
