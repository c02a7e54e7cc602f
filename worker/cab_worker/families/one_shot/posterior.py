"""The posterior of (mu, ln sigma), as weighted nodes that follow it, for many campaigns at once.

A shot only reweights the nodes; when few are left with any weight, they are laid again around those.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from cab_worker.arrays import Floats, Ints
from cab_worker.families.one_shot.lattice import Frame, Funnel, lattice, tilt
from cab_worker.families.one_shot.model import OneShot
from cab_worker.families.one_shot.shots import Shots
from cab_worker.numerics.box import Box
from cab_worker.numerics.matrices import eigen, inverse

# The prior. Ln sigma is Student around its guess. Given sigma, so is mu, with a scale of some sigmas and a
# quarter of its own range: a guess of mu is off by so many true sigmas, whatever sigma was guessed.
_SIGMA_FREEDOM, _SIGMA_SCALE = 4, 1.5
_MU_FREEDOM, _MU_SIGMAS = 3, 4.0

# A new frame is fitted to at least so many nodes, by flattening their weights to so many e-folds if need be.
_FEWEST, _FLATTEST = 12, 3.0
_MOMENTUM = 0.3  # the share of a move that a frame fitted to flattened weights spreads over
_THINNEST = 1e-12  # a spread that rounding error can still resolve
_LOG_SIGMA_LIMIT = 100  # from the guess, to keep clear of overflow
_CACHED = 1 << 14  # nodes times campaigns times shots, worked on at once


@dataclass(frozen=True)
class Posterior:
    """Nodes (m, size)."""

    median: Floats  # in stimulus
    log_sigma: Floats
    log_weight: Floats  # up to a constant

    @classmethod
    def on(cls, frames: Sequence[Frame], size: int, model: OneShot, shots: Shots) -> "Posterior":
        """Integrate the posterior on `size` nodes a frame. Nodes of overlapping frames share the weight."""
        guess, own = np.log(model.spec.prior_sigma()), model.parameters.box
        medians = np.sort(model.direction * np.array([own.lower[0], own.upper[0]]))
        log_sigmas = np.clip(guess + _LOG_SIGMA_LIMIT * np.array([-1, 1]), own.lower[1], own.upper[1])
        lower, upper = np.stack([medians, log_sigmas], axis=1)
        box = Box(lower, upper, own.max_step)
        median, log_sigma = np.concatenate([frame.nodes(size, box) for frame in frames], axis=-1)
        density = sum(frame.density(box, median, log_sigma) for frame in frames)
        log_weight = _log_student((log_sigma - guess) / _SIGMA_SCALE, _SIGMA_FREEDOM)
        if model.planned[0]:
            (centre, scale), sigma = _prior_median(model), np.exp(log_sigma)
            scale = sigma * np.sqrt(_MU_SIGMAS**2 + np.square(scale / sigma))
            log_weight += _log_student((median - centre) / scale, _MU_FREEDOM)
            density = density * scale
        # Rounding can put a node just off its own lattice: it then counts for nothing.
        log_weight -= np.log(np.where(density > 0, density, 1e300))
        return cls(median, log_sigma, log_weight).given(model, shots)

    @classmethod
    def normal(cls, model: OneShot, information: Floats, points: Floats, size: int) -> "Posterior":
        """What a large sample would make of an estimate and its information: a place to start from."""
        units = model.units(points)
        # In the stimulus, so that the direction does not turn the cloud.
        signs = np.array([model.direction, 1])
        scales = units * signs
        values, axes = eigen(inverse(information * scales[:, None] * scales[..., None], floor=1e-10))
        scores = ndtri((np.array(lattice(size)) + 1) / 2)
        offsets = (axes * np.sqrt(values.clip(0, 4))[:, None]) @ scores
        nodes = (points * signs)[..., None] + units[..., None] * offsets
        return cls(nodes[:, 0], nodes[:, 1], np.zeros(nodes[:, 1].shape))

    @classmethod
    def unpack(cls, state: Floats) -> "Posterior":
        return cls(*np.split(state, 3, axis=1))

    def pack(self) -> Floats:
        return np.hstack([self.median, self.log_sigma, self.log_weight])

    def select(self, rows: Ints) -> "Posterior":
        return Posterior(self.median[rows], self.log_sigma[rows], self.log_weight[rows])

    @cached_property
    def sigma(self) -> Floats:
        return np.exp(self.log_sigma)

    @cached_property
    def weights(self) -> Floats:
        return _normalised(self.log_weight)

    @property
    def support(self) -> Floats:
        """The share of the nodes that effectively carry the weight, (m,)."""
        return 1 / (np.vecdot(self.weights, self.weights) * self.weights.shape[1])

    def given(self, model: OneShot, shots: Shots) -> "Posterior":
        """After those further shots, on the same nodes."""
        log_weight, (sets, size), precision = self.log_weight.copy(), self.median.shape, 1 / self.sigma
        span, depth = max(_CACHED // size, 1), max(_CACHED // (sets * size), 1)
        for first in range(0, sets, span):
            rows = slice(first, first + span)
            for shot in range(0, shots.count.shape[1], depth):
                part = (rows, slice(shot, shot + depth), None)
                margin = shots.stimulus[part] - self.median[rows, None]
                margin *= shots.sign[part]
                margin *= precision[rows, None]
                terms = model.link.rough_log_cdf(margin)
                log_weight[rows] += np.einsum("mn,mnk->mk", shots.count[part][..., 0], terms)
        return Posterior(self.median, self.log_sigma, log_weight)

    def relaid(self, model: OneShot, shots: Shots, size: int) -> "Posterior":
        """Lay the posterior on `size` new nodes that fit it better; `shots` are all that it counts."""
        return Posterior.on([self.frame(funnel_of(model, shots))], size, model, shots)

    def frame(self, funnel: Funnel) -> Frame:
        log_weight = self.log_weight - self.log_weight.max(axis=1, keepdims=True)
        flattening = np.maximum(-np.partition(log_weight, -_FEWEST, axis=1)[:, -_FEWEST, None] / _FLATTEST, 1)
        weights = _normalised(log_weight / flattening)
        centre = _mean(weights, self.log_sigma)
        across = (self.median - funnel.apex) / funnel.width(self.sigma)
        along = self.log_sigma - centre
        tilts, offset = tilt(along), _mean(weights, across)
        mean_tilt = _mean(weights, tilts)
        tilts, across = tilts - mean_tilt, across - offset
        slope = _mean(weights, tilts * across) / (_mean(weights, tilts**2) + _THINNEST**2)

        def spread(distances: Floats) -> Floats:
            """Weight piled on an edge says that the hill is elsewhere, not that it is narrow."""
            move = np.abs(distances.mean(axis=1, keepdims=True)) * (flattening > 2)
            deviation: Floats = np.sqrt(np.pi / 2) * _mean(weights, np.abs(distances)) + _MOMENTUM * move
            return deviation + _THINNEST

        breadth = spread(across - slope * tilts)
        return Frame(funnel, centre, spread(along), offset - slope * mean_tilt, slope, breadth)

    def quantiles(self, values: Floats, probabilities: Floats) -> Floats:
        """The posterior quantiles (m, probabilities) of what has those `values` (m, size) at the nodes."""
        order = np.argsort(values, axis=1)
        values, weights = (np.take_along_axis(each, order, axis=1) for each in (values, self.weights))
        below = np.cumsum(weights, axis=1) - weights / 2
        return np.array([np.interp(probabilities, *pair) for pair in zip(below, values, strict=True)])

    def moments(self, funnel: Funnel) -> tuple[Floats, Floats]:
        """A centre (m, 2) and a covariance, of the median stimulus and ln sigma.

        The funnel's wide end is scaled down to its width at the centre, or it would outweigh the rest.
        """
        weights, log_sigma = self.weights, _mean(self.weights, self.log_sigma)
        narrowing = funnel.width(np.exp(log_sigma)) / funnel.width(self.sigma)
        across, along = (self.median - funnel.apex) * narrowing, self.log_sigma - log_sigma
        offset = _mean(weights, across) / _mean(weights, narrowing)
        across -= offset * narrowing
        weighted = weights * across
        cross = _mean(weighted, along)
        covariance = np.hstack([_mean(weighted, across), cross, cross, _mean(weights * along, along)])
        return np.hstack([funnel.apex + offset, log_sigma]), covariance.reshape(-1, 2, 2)


def funnel_of(model: OneShot, shots: Shots) -> Funnel:
    """From the part of the gap that the prior finds likely."""
    centre, scale = _prior_median(model)
    below, above = shots.highest_non_response, shots.lowest_response
    nearest = np.clip(centre, below, above)
    reach = np.hypot(scale, nearest - centre)
    low, high = np.maximum(below, nearest - reach), np.minimum(above, nearest + reach)
    return Funnel((low + high)[:, None] / 2, np.maximum(high - low, 0)[:, None] / 2)


def prior_frame(model: OneShot, funnel: Funnel) -> Frame:
    zero = np.zeros(funnel.apex.shape)
    guess = np.log(model.spec.prior_sigma())
    return Frame(funnel, zero + guess, zero + _SIGMA_SCALE, zero, zero, zero + _MU_SIGMAS)


def _prior_median(model: OneShot) -> tuple[float, Floats]:
    """The guess of the median stimulus, and a quarter of its range."""
    least, most = model.prior_range()
    return model.direction * model.spec.prior_mu(), np.array((most - least) / 4)


def _log_student(x: Floats, freedom: float) -> Floats:
    return -(freedom + 1) / 2 * np.log(1 + x * x / freedom)


def _normalised(log_weight: Floats) -> Floats:
    weights: Floats = log_weight - log_weight.max(axis=1, keepdims=True)
    # The floor keeps clear of subnormal numbers, on which arithmetic is slow.
    np.exp(np.maximum(weights, -200, out=weights), out=weights)
    weights *= 1 / weights.sum(axis=1, keepdims=True)
    return weights


def _mean(weights: Floats, values: Floats) -> Floats:
    return np.vecdot(weights, values)[:, None]
