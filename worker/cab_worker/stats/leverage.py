"""Hidden extrapolation, by Cook's (1979) ellipsoid: conditions whose leverage exceeds that of every test."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cab_worker.arrays import Floats

_SLACK = 1e-6


@dataclass(frozen=True)
class Ellipsoid:
    """An ellipsoid that holds the convex hull of the tests, and so whatever lies between them."""

    centre: Floats  # (k,)
    metric: Floats
    largest: float

    @classmethod
    def around(cls, tested: Floats, weights: Floats, thinnest: float) -> Self:
        """Fit it around conditions (n, k). It is at least `thinnest` thick, as a share of their ranges."""
        centre, spans = np.average(tested, axis=0, weights=weights), np.ptp(tested, axis=0)
        spans = np.where(spans > 0, spans, 1)
        scaled = (tested - centre) / spans
        scatter = (scaled.T * weights) @ scaled / weights.sum()
        inverted = np.linalg.inv(scatter + thinnest**2 * np.eye(len(spans)))
        largest = float(np.vecdot(scaled, scaled @ inverted).max())
        return cls(centre, inverted / np.outer(spans, spans), largest)

    def excludes(self, conditions: Floats) -> bool:
        """Whether any of the conditions (m, k) lies outside."""
        offsets = conditions - self.centre
        return bool(np.vecdot(offsets, offsets @ self.metric).max() > self.largest * (1 + _SLACK) + _SLACK)
