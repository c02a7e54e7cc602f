"""Where a curve is lowest or highest, and where it crosses a threshold, for many points at once."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.families.curve.surface import ResponseSurface
from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import Derivatives
from cab_worker.numerics.newton import maximize

_GRID = 250
_DIFFERENCE = 1e-5
_SCAN = 400
_REFINEMENTS = 60


@dataclass(frozen=True)
class ExtremumSearch:
    """The maximum of `sign` times the response in a box, whose equal ends hold a variable."""

    surface: ResponseSurface
    sign: float
    lower: Floats
    upper: Floats

    def position(self, points: Floats) -> Floats:
        """(..., p) -> (..., k)."""
        flat = points.reshape(-1, points.shape[-1])
        heights = self.sign * self.surface(flat, self.at(self._grid))
        heights = np.nan_to_num(heights, nan=-np.inf, neginf=-np.inf)
        relief = np.ptp(np.where(np.isfinite(heights), heights, heights.max(-1, keepdims=True)), axis=-1)
        slope = _Slope(self, flat, self.sign / np.where(relief > 0, relief, 1))
        box = Box(np.zeros(len(self.lower)), 1.0 * (self.upper > self.lower), np.full(len(self.lower), 0.25))
        coded = maximize(slope, self._grid[heights.argmax(-1)], box).points
        return self.at(coded).reshape(*points.shape[:-1], -1)

    def coordinate(self, axis: int, points: Floats) -> Floats:
        return self.position(points)[..., axis]

    def response(self, points: Floats) -> Floats:
        return self.surface(points, self.position(points)[..., None, :])[..., 0]

    def at(self, coded: Floats) -> Floats:
        return self.lower * (1 - coded) + self.upper * coded

    @cached_property
    def _grid(self) -> Floats:
        moving = self.upper > self.lower
        counts = np.where(moving, max(3, round(_GRID ** (1 / max(moving.sum(), 1)))), 1)
        if np.prod(counts, dtype=float) > 30 * _GRID:
            return np.random.default_rng(0).integers(counts, size=(30 * _GRID, len(counts))) / 2
        return np.indices(counts.tolist()).reshape(len(counts), -1).T / np.maximum(counts - 1, 1)


@dataclass(frozen=True)
class _Slope:
    """The response over the unit cube, scaled to a relief of 1, for each of m points."""

    search: ExtremumSearch
    points: Floats
    weights: Floats

    def value(self, points: Floats) -> Floats:
        return self.weights * self.search.surface(self.points, self.search.at(points[:, None]))[:, 0]

    def derivatives(self, points: Floats) -> Derivatives:
        search, size = self.search, points.shape[1]
        # Inwards, since the formula may have no value outside the box.
        steps = np.where(points < 0.5, _DIFFERENCE, -_DIFFERENCE)
        coded = points[:, None] + np.eye(size + 1, size, -1) * steps[:, None]
        names = [axis.name for axis in search.surface.axes]
        heights, slopes = search.surface.with_slopes(self.points, search.at(coded), names)
        slopes = np.nan_to_num(slopes, posinf=1e100, neginf=-1e100)
        slopes = slopes * (search.upper - search.lower) * self.weights[:, None, None]
        curvature = (slopes[:, 1:] - slopes[:, :1]) / steps[..., None]
        hessian = (curvature + curvature.swapaxes(1, 2)) / 2
        return Derivatives(self.weights * heights[:, 0], slopes[:, 0], hessian)

    def select(self, sets: Ints) -> Self:
        return replace(self, points=self.points[sets], weights=self.weights[sets])


@dataclass(frozen=True)
class CrossingSearch:
    """The first value of one variable, from `start` to `end`, at which the response reaches a threshold."""

    surface: ResponseSurface
    threshold: float
    conditions: Floats  # (k,): the other variables
    axis: int
    start: float
    end: float

    def __call__(self, points: Floats) -> Floats:
        """The crossing at each point; infinite if there is none."""
        # Spaced by ratios as well as evenly: a degradation limit may lie decades past the tests.
        coded = np.union1d(np.geomspace(1e-12, 1, _SCAN), np.linspace(0, 1, _SCAN // 4))
        scan = self.start + (self.end - self.start) * coded
        sides = np.sign(self._excess(points, scan))
        changes = sides[..., :-1] * sides[..., 1:] <= 0
        first = changes.argmax(-1)[..., None]
        before, after, side = scan[first], scan[first + 1], np.take_along_axis(sides, first, -1)
        for _ in range(_REFINEMENTS):
            middle = (before + after) / 2
            crossed = side * self._excess(points, middle) <= 0
            before, after = np.where(crossed, before, middle), np.where(crossed, middle, after)
        return np.where(changes.any(-1), after[..., 0], np.inf)

    def position(self, point: Floats) -> Floats:
        """The conditions (k,) of the crossing, for one point."""
        return np.where(np.arange(len(self.conditions)) == self.axis, self(point[None]), self.conditions)

    def _excess(self, points: Floats, values: Floats) -> Floats:
        along = np.arange(len(self.conditions)) == self.axis
        return self.surface(points, np.where(along, values[..., None], self.conditions)) - self.threshold
