"""Log-location-scale laws: ln life is a location plus a scale times a standard variable."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.life.censoring import FAILED, Group
from cab_worker.families.life.laws.law import Hazards, Law, ParameterRole
from cab_worker.numerics.autodiff import Jet
from cab_worker.numerics.differences import Derivatives
from cab_worker.numerics.matrices import products
from cab_worker.stats.distributions import Distribution


@dataclass(frozen=True)
class LocationScale(Law):
    """z = shape × (ln age - location). The first parameter gives the location, and any second the shape."""

    standard: Distribution
    roles: tuple[ParameterRole, ...]
    shape_sign: int = 1  # -1 where the second parameter is the scale, 1/shape

    def hazards(self, log_age: Jet, parameters: Sequence[Jet], bandwidth: float = 0) -> Hazards:
        log_shape = parameters[1] * self.shape_sign if len(parameters) > 1 else Jet(np.zeros(1))
        z = (log_age - parameters[0] * self.roles[0].age_power) * log_shape.exp()

        cumulative = z.mapped(self.standard.cumulative)
        return Hazards(cumulative, lambda: z.mapped(self.standard.log_hazard) + log_shape)

    def location_and_shape(self, parameters: Sequence[Floats]) -> tuple[Floats, Floats]:
        location = self.roles[0].age_power * parameters[0]
        if len(self.roles) == 1:
            return location, np.ones_like(location)
        return location, np.exp(self.shape_sign * parameters[1])

    @property
    def invertible(self) -> bool:
        return True

    def axis(self, ages: Floats) -> Floats:
        """What the location and the scale are of."""
        return np.log(ages)

    def log_mean(self, parameters: Sequence[Floats]) -> Floats:
        location, shape = self.location_and_shape(parameters)
        return location + self.standard.log_mean(1 / shape)

    def like_weibull(self, log_life: Floats, log_shape: Floats) -> list[Floats]:
        return super().like_weibull(log_life, self.shape_sign * log_shape)

    def log_steepness(self, parameters: Sequence[Floats]) -> Floats:
        return self.shape_sign * super().log_steepness(parameters)

    def log_age_near(self, cumulative: Floats, parameters: Sequence[Floats]) -> Floats:
        location, shape = self.location_and_shape(parameters)
        return location + self.standard.z_at(cumulative) / shape

    def fast_path(self, points: Floats, group: Group, bandwidth: float) -> "Standardized":
        own = len(self.roles)
        location, shape = self.location_and_shape([points[:, j, None] for j in range(own)])
        z = group.scaled_ages(points[:, own:], location, shape)
        z = z if len(group.weight) == 1 else np.where(group.weight != 0, z, 0)
        return Standardized(self, group, z, shape)


@dataclass(frozen=True)
class Standardized:
    """Terms that depend on the parameters through each row's z and the shape alone."""

    law: LocationScale
    group: Group
    z: Floats
    shape: Floats

    def value(self) -> Floats:
        group, weight, standard = self.group, self.group.weight, self.law.standard
        if group.is_entry:
            return group.total(-standard.cumulative(self.z)[0])
        value: Floats = -np.vecdot(standard.cumulative(self.z)[0], weight)
        if group.status == FAILED:
            value += np.vecdot(standard.log_hazard(self.z)[0], weight)
            value += weight.sum(-1) * np.log(self.shape[:, 0]) - np.vecdot(group.log_time, weight)
        return value

    def logs(self) -> Floats:
        """(m, n): each row's term."""
        logs = -self.law.standard.cumulative(self.z)[0]
        if self.group.status == FAILED:
            logs += self.law.standard.log_hazard(self.z)[0] - self.group.log_time + np.log(self.shape)
        return logs

    def scores(self) -> Floats:
        """(m, p, n): the gradient of each row's term."""
        law, z, failed, own = self.law, self.z, self.group.status == FAILED, len(self.law.roles)
        slope = (law.standard.log_hazard(z)[1] if failed else 0) - law.standard.cumulative(z)[1]
        scores = np.empty((len(z), own + self.group.covariates.shape[1], z.shape[1]))
        np.multiply(slope, -law.roles[0].age_power * self.shape, out=scores[:, 0])
        if own > 1:
            scores[:, 1] = law.shape_sign * (slope * z + failed)
        if scores.shape[1] > own:
            np.multiply((slope * self.shape)[:, None], self.group.covariates, out=scores[:, own:])
        return scores

    def add_derivatives(self, sums: Derivatives, weight: Floats | None = None) -> None:
        """By default with the rows' own weights."""
        group, z, shape = self.group, self.z, self.shape
        weight, own = group.weight if weight is None else weight, len(self.law.roles)
        loss, slope, curvature = self.law.standard.cumulative(z)
        value, failures = -np.vecdot(weight, loss), np.zeros(1)
        if group.status == FAILED:
            log_hazard, hazard_slope, hazard_curvature = self.law.standard.log_hazard(z)
            slope, curvature, failures = slope - hazard_slope, curvature - hazard_curvature, weight.sum(-1)
            value += np.vecdot(weight, log_hazard) - np.vecdot(weight, group.log_time)
        # The gradient of z is `unit` times a basis: a constant, z if there is a shape, and the covariates.
        x, (count, size) = group.covariates, sums.gradient.shape
        weighted, moments = np.empty((count, size + 1, group.size)), np.empty((count, size + 1, size))
        np.multiply(weight, slope, out=weighted[:, 0])
        np.multiply(weight, curvature, out=weighted[:, 1])
        np.multiply(x, weighted[:, 1:2], out=weighted[:, own + 1 :])
        unit = np.repeat(shape, size, axis=1)
        unit[:, 0] *= -self.law.roles[0].age_power
        if own > 1:
            np.multiply(z, weighted[:, 1], out=weighted[:, 2])
            unit[:, 1], moments[:, :3, 1] = self.law.shape_sign, np.vecdot(weighted[:, :3], z[:, None])
        moments[:, : own + 1, 0], moments[..., own:] = weighted[:, : own + 1].sum(-1), products(weighted, x)
        moments[:, own + 1 :, :own] = moments[:, 1 : own + 1, own:].mT
        gradient, hessian = -unit * moments[:, 0], -unit[:, None] * unit[..., None] * moments[:, 1:]
        if own > 1:
            hessian[:, 1] += self.law.shape_sign * gradient
            hessian[:, :, 1] = hessian[:, 1]
            gradient[:, 1] += self.law.shape_sign * failures
        sums.value[:] += value + failures * np.log(shape[:, 0])
        sums.gradient[:] += gradient
        sums.hessian[:] += hessian
