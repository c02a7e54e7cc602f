"""The one-shot model's search strategy: Newton's method from the middle of the mixed results."""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.one_shot.likelihood import ShotLikelihood
from cab_worker.families.one_shot.shots import ROUNDING
from cab_worker.model.solver import Region, Solver
from cab_worker.numerics.box import Box
from cab_worker.numerics.newton import maximize

_STEP = 1e-7  # of the span of the levels: a sigma that makes a step, and whose inverse makes a flat curve
_CERTAIN = 1e3  # sigmas
_ENDLESS = np.array([np.inf, -np.log(_STEP)])


class ShotSolver(Solver[ShotLikelihood]):
    @property
    def unimodal(self) -> bool:
        """The likelihood is concave in (mu/sigma, 1/sigma)."""
        return True

    def start(self) -> Floats:
        return np.where(self.likelihood.estimable()[:, None], self.likelihood.rough_point(), np.nan)

    @np.errstate(all="ignore")
    def supremum(self, box: Box) -> Floats:
        """For data sets with no estimate: a step or a flat curve (m, 2) that is all but at the supremum."""
        likelihood, shots = self.likelihood, self.likelihood.shots
        span = np.where(shots.span > 0, shots.span, 1)
        if np.isfinite([box.lower, box.upper]).any():
            wide = box.around(likelihood.rough_point(), _ENDLESS)
            return maximize(likelihood, likelihood.rough_point(), wide, iterations=40).points
        flat = shots.overlap | (shots.span == 0)
        sigma = np.exp(np.clip(np.log(span * np.where(flat, 1 / _STEP, _STEP)), box.lower[1], box.upper[1]))
        edges = np.clip([shots.lowest_response, shots.highest_non_response], shots.lowest, shots.highest)
        pivot = edges.mean(axis=0)
        # The curve passes through the share of responses: at the pivot, or everywhere if it is flat.
        there = shots.count * (
            flat[:, None] | (np.abs(shots.stimulus - pivot[:, None]) <= ROUNDING * span[:, None])
        )
        share = np.nan_to_num(np.vecdot(there, shots.sign > 0) / there.sum(-1), nan=0.5)
        median = pivot - sigma * np.clip(likelihood.link.quantile(share), -_CERTAIN, _CERTAIN)
        return box.clip(np.stack([likelihood.direction * median, np.log(sigma)], axis=-1))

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
