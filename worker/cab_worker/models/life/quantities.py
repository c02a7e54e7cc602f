"""What can be asked of a fitted life: lives, reliabilities, hazards and acceleration factors."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from cab_shared.spec.life_stress import Prediction
from cab_worker.arrays import Floats
from cab_worker.models.interface import Quantity
from cab_worker.models.life.lifetime import Exposure, Lifetime
from cab_worker.models.life.quadrature import life_nodes
from cab_worker.models.scales import LOG, LOGIT


@dataclass(frozen=True)
class Question:
    """Each method gives the quantity of that name on its working scale, (..., 1), for points (..., p)."""

    lifetime: Lifetime
    exposure: Exposure
    asked: Prediction
    mode: int | None = None  # None: all of them, competing

    def quantity(self, label: dict[str, object]) -> Quantity:
        return Quantity(label, self, LOGIT if self.asked.kind.endswith("reliability") else LOG)

    @np.errstate(all="ignore")
    def __call__(self, points: Floats) -> Floats:
        if self.mode is not None:
            alone, width = replace(self.lifetime, modes=1), self.lifetime.width
            return Question(alone, self.exposure, self.asked)(points[..., self.mode * width :][..., :width])
        values: Floats = getattr(self, self.asked.kind.removeprefix("conditional_"))(points)
        return np.broadcast_to(values[..., 0], points.shape[:-1])

    def reliability(self, points: Floats) -> Floats:
        age = self.asked.age or 0
        ends = self.lifetime.cumulative(points, self.exposure, np.array([age, age + (self.asked.time or 0)]))
        cumulative = np.diff(ends)
        return -cumulative - np.log(-np.expm1(-cumulative))

    def hazard(self, points: Floats) -> Floats:
        log_time: Floats = np.log([self.asked.time or 0])
        return self.lifetime.hazards(points, self.exposure, log_time).log_slope().value - log_time

    def quantile(self, points: Floats) -> Floats:
        return self.lifetime.log_time_at(points, self.exposure, -np.log1p([-(self.asked.p or 0)]))

    def acceleration_factor(self, points: Floats) -> Floats:
        return self.lifetime.log_factor(points, self.exposure.covariates)

    def mean_life(self, points: Floats) -> Floats:
        lifetime, exposure = self.lifetime, self.exposure
        if (law := lifetime.location_scale) and not exposure.steps:
            location, shape = law.location_and_shape(lifetime.parameters(points))
            return location + law.standard.log_mean(1 / shape) - self.acceleration_factor(points)
        nodes, weights = life_nodes(lifetime, points, exposure, np.array(np.inf))
        log_mass = nodes - lifetime.hazards(points, exposure, nodes).cumulative.value
        # The integral of the reliability, which is 1 until the first node.
        mean = np.logaddexp(logsumexp(log_mass, b=weights, axis=0), nodes.min(axis=0))
        # A tail that still carries weight at the last node may carry any amount.
        tail = np.take_along_axis(log_mass, nodes.argmax(axis=0)[None], axis=0)[0]
        return np.where(tail < mean - 12, mean, np.inf)
