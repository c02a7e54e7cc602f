"""Bounds on the coordinates of a point."""

from dataclasses import dataclass

import numpy as np

from cab_worker.arrays import Floats, Mask


@dataclass(frozen=True)
class Box:
    """Where points may go, as (p,) or a row a point; equal ends hold a coordinate."""

    lower: Floats
    upper: Floats
    max_step: Floats  # (p,): the longest step of a local search

    @property
    def free(self) -> Mask:
        return self.lower < self.upper

    def touches(self, points: Floats) -> Mask:
        return (points <= self.lower) | (points >= self.upper)

    def holding(self, held: Mask, points: Floats) -> "Box":
        return Box(np.where(held, points, self.lower), np.where(held, points, self.upper), self.max_step)

    def around(self, points: Floats, radius: Floats) -> "Box":
        lower, upper = np.maximum(self.lower, points - radius), np.minimum(self.upper, points + radius)
        return Box(lower, upper, self.max_step)

    def clip(self, points: Floats) -> Floats:
        return np.clip(points, self.lower, self.upper)
