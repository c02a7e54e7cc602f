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
from cab_worker.model.solver import Convergence, Region, Solver, Status
from cab_worker.numerics.box import Box
from cab_worker.numerics.newton import Ascent, maximize
from cab_worker.stats.parameters import Parameters

_TRIMMED = (1e-12, 0.15, 0.35, 0.6, 1.0)  # shares of those non-responses
_TRIMMED_STEPS = 6  # enough for a start, and too few to run off to a step
_STEPS = 80
_FLAT = 1e-7  # a slope, in standard deviations of the levels
_ALL_BUT_NO_DUD = -20.0


@dataclass(frozen=True)
class Maxima:
    """Where the r climbs on each of m data sets ended, the highest first: at a maximum, or near a supremum."""

    coefficients: Floats  # (m, r, k + 1)
    values: Floats  # (m, r)
    finite: Mask  # (m, r): a true maximum, with a finite sigma above 0


@np.errstate(all="ignore")
def climb(predictor: Predictor, box: Box) -> Maxima:
    ascents = [dud_free(predictor, box)]
    if predictor.duds:
        starts = [ascents[0].points, *_trimmed_starts(predictor, box, ascents[0].points)]
        ascents = [maximize(predictor, start, box, _STEPS) for start in starts]
    free = box.free[0, :-1]
    finite = [
        each.converged & predictor.determined(each.points, free) & ((each.points[:, 0] > _FLAT) | ~free[0])
        for each in ascents
    ]
    values = np.nan_to_num([each.values for each in ascents], nan=-np.inf)
    order = np.argsort(-values, axis=0, kind="stable").T, np.arange(values.shape[1])[:, None]
    return Maxima(np.array([each.points for each in ascents])[order], values[order], np.array(finite)[order])


def dud_free(predictor: Predictor, box: Box, steps: int = _STEPS) -> Ascent:
    start = box.clip(np.zeros(box.lower.shape))
    held = box.holding(np.arange(start.shape[1]) == start.shape[1] - 1, start)
    return maximize(replace(predictor, duds=False), start, held, steps)


def _trimmed_starts(predictor: Predictor, box: Box, fitted: Floats) -> list[Floats]:
    count, responded = predictor.count, (predictor.sign > 0) & (predictor.count > 0)
    # Many duds can flatten the fit, and the level then ranks the shots.
    z = predictor.z(fitted) + 1e-6 * predictor.columns[:, 0]
    lowest = np.where(responded, z, np.inf).min(axis=1, keepdims=True)
    suspects, order = count * ((predictor.sign < 0) & (z >= lowest)), np.argsort(-z, axis=1)
    running, starts = np.take_along_axis(suspects, order, axis=1).cumsum(axis=1), []
    for share in _TRIMMED:
        last = (running >= share * running[:, -1:]).argmax(axis=1, keepdims=True)
        trimmed = suspects * (z >= np.take_along_axis(z, np.take_along_axis(order, last, axis=1), axis=1))
        start = dud_free(replace(predictor, count=count - trimmed), box, _TRIMMED_STEPS).points
        start[:, -1] = np.log1p(trimmed.sum(axis=1) / np.maximum(np.vecdot(count, responded), 1))
        starts.append(start)
    return starts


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
