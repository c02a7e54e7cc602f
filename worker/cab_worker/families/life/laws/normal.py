"""The normal law of life itself, not of its logarithm. It is not truncated, so some lives are negative."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.life.laws.law import LIFE, Hazards, Law
from cab_worker.numerics.autodiff import Jet
from cab_worker.stats.distributions import Normal


@dataclass(frozen=True)
class NormalLife(Law):
    """z = (age - mu) / sigma. Both are held by their logarithms, so a change of unit is still a shift."""

    roles = (LIFE, LIFE)
    proper = False
    standard = Normal()
    shape_sign = -1

    def hazards(self, log_age: Jet, parameters: Sequence[Jet], bandwidth: float = 0) -> Hazards:
        log_mu, log_sigma = parameters
        log_pace = log_age - log_sigma
        z = log_pace.exp() - (log_mu - log_sigma).exp()
        return Hazards(
            z.mapped(self.standard.cumulative), lambda: z.mapped(self.standard.log_hazard) + log_pace
        )

    @property
    def invertible(self) -> bool:
        return True

    def axis(self, ages: Floats) -> Floats:
        return ages

    def location_and_shape(self, parameters: Sequence[Floats]) -> tuple[Floats, Floats]:
        return np.exp(parameters[0]), np.exp(-parameters[1])

    def age_at(self, cumulative: Floats, parameters: Sequence[Floats]) -> Floats:
        location, shape = self.location_and_shape(parameters)
        return location + self.standard.z_at(cumulative) / shape

    def log_age_near(self, cumulative: Floats, parameters: Sequence[Floats]) -> Floats:
        return np.log(np.maximum(self.age_at(cumulative, parameters), 0))

    def log_mean(self, parameters: Sequence[Floats]) -> Floats:
        return parameters[0]

    def like_weibull(self, log_life: Floats, log_shape: Floats) -> list[Floats]:
        return [log_life, log_life - log_shape]

    def log_steepness(self, parameters: Sequence[Floats]) -> Floats:
        return parameters[0] - parameters[1]


def mean_at(place: int, points: Floats) -> Floats:
    """The `mu` at that place of points (..., p), on the scale of time."""
    return np.exp(points[..., place])
