"""The maxima of the regression's likelihood: one climb without duds, and with them one for each reading.

A high non-response is either a dud or the sign of a wide sigma, and each reading has its own maximum. So the
climbs start from fits that leave out none, the highest, more and more, and at last all of the non-responses
that lie above a response: trimmed likelihoods, each of which is concave.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cab_worker.arrays import Floats, Mask
from cab_worker.families.one_shot.regression.likelihood import NO_DUD, RegressionLikelihood
from cab_worker.families.one_shot.regression.predictor import Coding, Predictor
from cab_worker.model.solver import SAME, Convergence, Region, Solver, Status
from cab_worker.numerics.box import Box
from cab_worker.numerics.newton import Ascent, maximize
from cab_worker.stats.parameters import Parameters

_TRIMMED = (1e-12, 0.15, 0.35, 0.6, 1.0)  # shares of those non-responses
_TRIMMED_STEPS = 6  # enough for a start, and too few to run off to a step
_STEEP_STEPS = 16  # enough to be all but one
_STEPS = 80
_FLAT = 1e-7  # a slope, in standard deviations of the levels
_ALL_BUT_NO_DUD = -20.0


@dataclass(frozen=True)
class Maxima:
    """The ends of r climbs on each of m data sets, the highest first: maxima, or all but suprema."""

    coefficients: Floats  # (m, r, k + 1)
    values: Floats  # (m, r)
    finite: Mask  # (m, r): a true maximum, with a finite sigma above 0
    # (m, s, k + 1): those ends and their starts, which are gentler than a step; NaN for one that is repeated.
    landmarks: Floats


@np.errstate(all="ignore")
def climb(predictor: Predictor, box: Box) -> Maxima:
    ascent, size, free = dud_free(predictor, box), len(predictor.count), box.free[0, :-1]
    starts = ascent.points[:0]
    if predictor.duds:
        starts = np.concatenate([ascent.points, _trimmed_starts(predictor, box, ascent.points)])
        predictor, box = _tiled(predictor, box, len(starts) // size)
        ascent = maximize(predictor, starts, box, _STEPS, at_once=4)
    sloped = (ascent.points[:, 0] > _FLAT) | ~free[0]
    finite = ascent.converged & sloped & predictor.determined(ascent.points, free)
    values = np.fmax(ascent.values, -np.inf)
    order = (size * np.argsort(-values.reshape(-1, size), axis=0, kind="stable") + np.arange(size)).T
    landmarks = _distinct(ascent.points, values, size)
    if len(starts):
        landmarks = np.hstack([landmarks, _distinct(starts, predictor.value(starts), size)])
    return Maxima(ascent.points[order], values[order], finite[order], landmarks)


def _distinct(points: Floats, values: Floats, size: int) -> Floats:
    """By data set, of `size` whose points follow each other in blocks."""
    values = values.reshape(-1, size).T
    repeated = np.tril(np.abs(values[..., None] - values[:, None]) < SAME, -1).any(axis=-1)
    return np.where(
        np.expand_dims(repeated, -1), np.nan, points.reshape(-1, size, points.shape[1]).swapaxes(0, 1)
    )


def _tiled(predictor: Predictor, box: Box, times: int) -> tuple[Predictor, Box]:
    sets = np.tile(np.arange(len(predictor.count)), times)
    return predictor.select(sets), Box(box.lower[sets], box.upper[sets], box.max_step)


def dud_free(predictor: Predictor, box: Box, steps: int = _STEPS) -> Ascent:
    start = box.clip(np.zeros(box.lower.shape))
    held = box.holding(np.arange(start.shape[1]) == start.shape[1] - 1, start)
    return maximize(replace(predictor, duds=False), start, held, steps)


def _trimmed_starts(predictor: Predictor, box: Box, fitted: Floats) -> Floats:
    count, responded = predictor.count, (predictor.sign > 0) & (predictor.count > 0)
    # Many duds can flatten the fit, and the level then ranks the shots.
    z = predictor.z(fitted) + 1e-6 * predictor.columns[:, 0]
    lowest = np.where(responded, z, np.inf).min(axis=1, keepdims=True)
    suspects, order = count * ((predictor.sign < 0) & (z >= lowest)), np.argsort(-z, axis=1)
    running = np.take_along_axis(suspects, order, axis=1).cumsum(axis=1)
    lasts = (running >= np.multiply.outer(_TRIMMED, running[:, -1:])).argmax(axis=-1)
    rows = np.arange(len(z))
    trimmed = suspects * (z >= z[rows, order[rows, lasts]][..., None])
    trimmed = np.concatenate([trimmed, [suspects * (z > lowest)]])
    losses = np.log1p(trimmed.sum(axis=-1) / np.maximum(np.vecdot(count, responded), 1))
    tiled, boxes = _tiled(predictor, box, len(_TRIMMED))
    gentle = dud_free(tiled.counting(np.concatenate(count - trimmed[:-1])), boxes, _TRIMMED_STEPS)
    step = dud_free(predictor.counting(count - trimmed[-1]), box, _STEEP_STEPS)
    return np.column_stack([np.concatenate([gentle.points, step.points])[:, :-1], losses.ravel()])


@dataclass(frozen=True)
class RegressionSolver(Solver[RegressionLikelihood]):
    parameters: Parameters

    @cached_property
    def coding(self) -> Coding:
        return Coding.of(self.likelihood, self.parameters)

    @cached_property
    def predictor(self) -> Predictor:
        return self.coding.predictor(self.likelihood)

    @cached_property
    def maxima(self) -> Maxima:
        return climb(self.predictor, self.coding.box)

    @cached_property
    def ranks(self) -> Floats:
        """The fitted z (m, n), nudged so that only shots at one level and under like conditions tie."""
        best = self.maxima.coefficients[:, 0]
        nudged = best[:, :-1] + 1e-9 / np.sqrt(1.5 + np.arange(best.shape[1] - 1))
        # Not a matrix product, whose rounding may depend on a shot's place in the table.
        return (nudged[..., None] * self.predictor.columns).sum(axis=1)

    @property
    def unimodal(self) -> bool:
        """With duds there may be several maxima, but the start is already the highest."""
        return True

    def start(self) -> Floats:
        maxima = self.maxima
        return np.where(maxima.finite[:, :1], self.coding.points(maxima.coefficients[:, 0]), np.nan)

    def maximize(self, points: Floats, box: Box) -> Ascent:
        ascent = super().maximize(points, box)
        if not self.likelihood.layout.duds:
            return ascent
        # On the logit, a climb only ever nears a dud rate of 0.
        ascent.points[ascent.points[:, -1] < _ALL_BUT_NO_DUD, -1] = NO_DUD
        return replace(ascent, points=box.clip(ascent.points))

    @np.errstate(all="ignore")
    def convergence(self, points: Floats, box: Box) -> Convergence:
        usual, coding = super().convergence(points, box), self.coding
        determined = self.predictor.determined(coding.coefficients(points), coding.box.free[0, :-1])
        return usual._replace(statuses=np.where(determined, Status.INTERIOR, Status.NOT_IDENTIFIED))

    def region(self) -> Region:
        """ln of the slope, the other coefficients over it, and the logit of the dud rate."""
        coding, size = self.coding, len(self.coding.free)

        def points(coordinates: Floats) -> Floats:
            slope = np.exp(coordinates[:, :1])
            others = coordinates[:, 1:-1] * np.maximum(slope, 1)
            return coding.points(np.hstack([slope, others, np.logaddexp(0, coordinates[:, -1:])]))

        def coordinates(points: Floats) -> Floats:
            slope, others, loss = np.split(coding.coefficients(points), [1, -1], axis=1)
            return np.hstack([np.log(slope), others / np.maximum(slope, 1), np.log(np.expm1(loss))])

        return Region(
            np.array([-6.0, *[-8] * size, -14]), np.array([12.0, *[8] * size, 3]), points, coordinates
        )
