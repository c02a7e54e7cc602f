"""The same likelihood in the coefficients of the linear predictor z, as for a generalized linear model.

Without duds it is concave in them, a flat curve (a slope of 0) is a point like any other, and to give any
quantity a value is to put one linear constraint on them. The *coefficients* (m, k + 1) are the slope in the
level, then one for each free parameter of the location, then the loss to duds.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.families.one_shot.regression.likelihood import (
    RegressionLikelihood,
    chain_rule,
    log_chances,
    loss_of,
    working_of,
)
from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import Derivatives
from cab_worker.numerics.matrices import inverse
from cab_worker.stats.distributions import SymmetricDistribution
from cab_worker.stats.parameters import Parameters

MOST_LOSS = 15.0
_TELLING = 1e-7  # the least information of a shot on its own z: that of one some 6 sigmas out


@dataclass(frozen=True)
class Predictor:
    """The log-likelihood of one data set at m sets of coefficients, or of m data sets at one each."""

    columns: Floats  # (sets, k, n)
    sign: Floats
    count: Floats
    link: SymmetricDistribution
    duds: bool

    def z(self, coefficients: Floats) -> Floats:
        return (coefficients[:, None, :-1] @ self.columns)[:, 0]

    def log_chances(self, coefficients: Floats) -> Floats:
        return log_chances(self.link, self.sign, self.z(coefficients), self._loss(coefficients))

    def value(self, points: Floats) -> Floats:
        return np.vecdot(self.count, self.log_chances(points))

    def derivatives(self, points: Floats) -> Derivatives:
        return chain_rule(self.link, self.sign, self.count, self.z(points), self._loss(points), self.columns)

    def select(self, sets: Ints) -> Self:
        if len(self.count) == 1:
            return self
        return replace(self, columns=self.columns[sets], sign=self.sign[sets], count=self.count[sets])

    def counting(self, count: Floats) -> Self:
        """The same shots with other counts (m, n)."""
        columns = np.broadcast_to(self.columns, (len(count), *self.columns.shape[1:]))
        return replace(self, columns=columns, sign=np.broadcast_to(self.sign, count.shape), count=count)

    def moments(self, weights: Floats) -> Floats:
        return (self.columns * weights[:, None]) @ self.columns.mT

    def determined(self, coefficients: Floats, free: Mask) -> Mask:
        """Whether the shots whose outcome is in doubt fix every free coefficient of z.

        If not, a climb has only run out of slope, on its way to a supremum at infinity.
        """
        telling = (self.link.log_weight(self.z(coefficients)) > np.log(_TELLING)) & (self.count > 0)
        return np.isfinite(inverse(self.moments(1.0 * telling), free).sum(axis=(1, 2)))

    def _loss(self, coefficients: Floats) -> Floats | None:
        return coefficients[:, -1:] if self.duds else None


@dataclass(frozen=True)
class Coding:
    """Between a model's points and the coefficients of m data sets, whose columns are standardized."""

    parameters: Parameters
    direction: float
    duds: bool
    free: Ints  # the places in a point of the location's free parameters
    known: Floats  # a point's location, with 0 for all that is not fixed
    centre: Floats  # (m, k)
    scale: Floats

    @classmethod
    def of(cls, likelihood: RegressionLikelihood, parameters: Parameters) -> Self:
        size, layout = likelihood.design.shape[1], likelihood.layout
        # The shots that an infinite parameter makes certain would swamp the scale.
        weights = likelihood.shots.count * ~likelihood.design[:, list(layout.infinite)].any(axis=1)
        free, locates = parameters.free[:size], np.arange(size) != 1
        known, places = (
            np.where(locates & ~free, parameters.box.lower[:size], 0),
            np.flatnonzero(locates & free),
        )
        zeros = np.zeros((len(weights), 1 + len(places)))
        raw = cls(parameters, layout.direction, layout.duds, places, known, zeros, zeros + 1)
        columns, shares = (
            raw.predictor(likelihood).columns,
            (weights / weights.sum(1, keepdims=True))[:, None],
        )
        # From one shot's own values, so that a constant column comes out as exactly 0.
        origin = np.take_along_axis(columns, shares.argmax(axis=2, keepdims=True), axis=2)
        centre = origin[..., 0] + np.vecdot(columns - origin, shares)
        centre = centre * (np.arange(centre.shape[1]) != 1) * free[0]
        scale = np.sqrt(np.vecdot(np.square(columns - centre[..., None]), shares))
        fallback = np.where(centre != 0, np.abs(centre), 1)
        return replace(raw, centre=centre, scale=np.where(scale > 0, scale, fallback))

    def select(self, sets: Ints) -> Self:
        return replace(self, centre=self.centre[sets], scale=self.scale[sets])

    def predictor(self, likelihood: RegressionLikelihood) -> Predictor:
        shots = likelihood.shots
        columns = self.columns(shots.stimulus, likelihood.design)
        return Predictor(columns, shots.sign, shots.count, likelihood.layout.link, self.duds)

    def columns(self, stimulus: Floats, design: Floats) -> Floats:
        """(m, k, n), for shots at those stimuli (m or 1, n) with that design (m or 1, p, n)."""
        shifted = stimulus - self.direction * self.known @ design
        raw = np.concatenate([shifted[:, None], design[:, self.free]], axis=1)
        return (raw - self.centre[..., None] * design[:, :1]) / self.scale[..., None]

    @property
    def box(self) -> Box:
        """The limits on the slope and on the loss. Any [bounds] on the location are not a box here."""
        own, shape = self.parameters.box, (len(self.scale), self.scale.shape[1] + 1)
        lower, upper = np.full(shape, -np.inf), np.full(shape, np.inf)
        lower[:, 0], upper[:, 0] = np.outer(np.exp([-own.upper[1], -own.lower[1]]), self.scale[:, 0])
        losses = loss_of(np.array([own.lower[-1], own.upper[-1]])) if self.duds else np.zeros(2)
        lower[:, -1], upper[:, -1] = np.minimum(losses, MOST_LOSS)
        return Box(lower, upper, np.full(shape[1], np.inf))

    @np.errstate(all="ignore")
    def points(self, coefficients: Floats) -> Floats:
        raw = coefficients[:, :-1] / self.scale
        if self.parameters.free[0]:
            raw[:, 1] -= np.vecdot(raw, self.centre)
        points = np.tile(np.append(self.known, [0.0] * self.duds), (len(raw), 1))
        points[:, self.free], points[:, 1] = -self.direction * raw[:, 1:] / raw[:, :1], -np.log(raw[:, 0])
        if self.duds:
            points[:, -1] = working_of(coefficients[:, -1])
        return self.parameters.box.clip(points)

    def location_steps(self, steps: Floats) -> Floats:
        """For one data set, at sigma 1: the steps of the location that move z as these do."""
        raw = steps / self.scale[:, 1:]
        if self.parameters.free[0]:
            shift = raw @ self.centre[0, 1:]
            raw[:, 0] = np.where(np.isclose(raw[:, 0], shift, rtol=1e-9, atol=1e-12), 0, raw[:, 0] - shift)
        return -self.direction * raw

    def coefficients(self, points: Floats) -> Floats:
        raw = np.column_stack([np.ones(len(points)), -self.direction * points[:, self.free]])
        raw *= np.exp(-points[:, 1:2])
        if self.parameters.free[0]:
            raw[:, 1] += np.vecdot(raw, self.centre)
        return np.column_stack([raw * self.scale, loss_of(points[:, -1]) * self.duds])
