"""Hidden extrapolation, by Cook's (1979) ellipsoid: conditions whose leverage exceeds that of every test."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.numerics.matrices import products
from cab_worker.shards import cuts, in_threads

_SLACK = 1e-6
_FEW = 4096


@dataclass(frozen=True)
class Ellipsoid:
    """An ellipsoid that holds the convex hull of the tests, and so whatever lies between them."""

    tested: Floats  # (n, k)
    centre: Floats  # (k,)
    metric: Floats

    @classmethod
    def around(cls, tested: Floats, weights: Floats, thinnest: float) -> Self:
        """Fit it around conditions (n, k). It is at least `thinnest` thick, as a share of their ranges."""
        centre = weights @ tested / weights.sum()

        def moments(rows: slice) -> tuple[Floats, Floats, Floats]:
            offsets = (tested[rows] - centre).T[None]
            return products(offsets * weights[rows], offsets)[0], offsets[0].min(1), offsets[0].max(1)

        scatters, lows, highs = map(np.array, zip(*in_threads(moments, cuts(len(tested))), strict=True))
        spans = highs.max(0) - lows.min(0)
        units = np.outer(*[np.where(spans > 0, spans, 1)] * 2)
        scatter = scatters.sum(0) / (weights.sum() * units) + thinnest**2 * np.eye(len(spans))
        return cls(tested, centre, np.linalg.inv(scatter) / units)

    def excludes(self, conditions: Floats) -> bool:
        """Whether any of the conditions (m, k) lies outside. If none does, a few tests mostly tell."""
        asked = self._largest_leverage(conditions)
        reached = (self._largest_leverage(self.tested[rows]) for rows in cuts(len(self.tested), _FEW))
        return all(asked > each * (1 + _SLACK) + _SLACK for each in reached)

    def _largest_leverage(self, conditions: Floats) -> float:
        offsets = (conditions - self.centre).T
        return float((offsets * (self.metric @ offsets)).sum(0).max())
