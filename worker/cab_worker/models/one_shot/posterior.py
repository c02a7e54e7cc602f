"""The posterior of (mu, ln sigma), as weighted nodes that follow it, for many campaigns at once.

Before the outcomes overlap the posterior is a funnel: at a small sigma, mu lies in the gap between the
outcomes, and at a large one it spreads in proportion to sigma. So mu is counted from the middle of the gap,
in units of hypot(half the gap, sigma), and in those coordinates the posterior is one round hill. The nodes
are a Fibonacci lattice, stretched by sinh so that it is dense on the hill and still reaches far into the
tails. A shot only reweights them; when few are left with any weight, they are laid again around those.
"""

from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.models.one_shot.model import OneShot
from cab_worker.models.one_shot.shots import Shots

# The prior: Student laws, for ln sigma around its guess and for mu around its own, given sigma.
SIGMA_FREEDOM, SIGMA_SCALE = 4, 1.0
MU_FREEDOM, MU_SIGMAS = 3, 2.0

_REACH = 2.8  # of the lattice, before the stretch
_STRETCH = 1.3  # standard deviations, at the lattice's centre
# A new lattice is fitted to at least so many nodes, by flattening the weights if need be.
_FEWEST, _FLATTEST = 12, 3.0
_LOG_SIGMA_LIMIT = 200  # from the guess, to keep clear of overflow
_CACHED = 1 << 14  # nodes times campaigns times shots, worked on at once


@dataclass(frozen=True)
class Funnel:
    """One row a campaign, (m, 1), in stimulus."""

    apex: Floats
    neck: Floats

    @classmethod
    def of(cls, model: OneShot, shots: Shots) -> Self:
        """From the part of the gap that the prior finds likely."""
        centre, scale = _prior_median(model)
        below, above = shots.highest_non_response, shots.lowest_response
        nearest = np.clip(centre, below, above)
        reach = np.hypot(scale, nearest - centre)
        low, high = np.maximum(below, nearest - reach), np.minimum(above, nearest + reach)
        return cls((low + high)[:, None] / 2, np.maximum(high - low, 0)[:, None] / 2)

    def width(self, sigma: Floats) -> Floats:
        width: Floats = sigma * np.sqrt(1 + np.square(self.neck / sigma))
        return width


@dataclass(frozen=True)
class Posterior:
    """Nodes (m, size), in rising order of sigma."""

    median: Floats  # in stimulus
    log_sigma: Floats
    log_weight: Floats  # up to a constant

    @classmethod
    def prior(cls, model: OneShot, size: int) -> "Posterior":
        point, nothing, zero = model.prior(), Shots(*np.empty((3, 1, 0))), np.zeros((1, 1))
        assert point is not None
        frame = _Frame(zero + point[1], zero + SIGMA_SCALE, zero, zero, zero + MU_SIGMAS)
        return frame.lay(model, nothing, Funnel.of(model, nothing), size)

    @classmethod
    def unpack(cls, state: Floats) -> Self:
        return cls(*np.split(state, 3, axis=1))

    def pack(self) -> Floats:
        return np.hstack([getattr(self, column.name) for column in fields(self)])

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
        support: Floats = 1 / (np.vecdot(self.weights, self.weights) * self.weights.shape[1])
        return support

    def given(self, model: OneShot, shots: Shots) -> "Posterior":
        """After those further shots, on the same nodes."""
        log_weight, (sets, size), precision = self.log_weight.copy(), self.median.shape, 1 / self.sigma
        depth = int(np.clip(_CACHED // (sets * size), 1, max(shots.count.shape[1], 1)))
        span = max(_CACHED // size, 1)
        for first in range(0, sets, span):
            rows = slice(first, first + span)
            for shot in range(0, shots.count.shape[1], depth):
                part = (rows, slice(shot, shot + depth), None)
                margin = shots.stimulus[part] - self.median[rows, None]
                margin *= shots.sign[part]
                margin *= precision[rows, None]
                log_weight[rows] += np.einsum(
                    "mn,mnk->mk", shots.count[part][..., 0], model.link.rough_log_cdf(margin)
                )
        return Posterior(self.median, self.log_sigma, log_weight)

    def relaid(self, model: OneShot, shots: Shots, size: int) -> "Posterior":
        """On `size` new nodes that fit it better; `shots` are all those that it counts."""
        funnel = Funnel.of(model, shots)
        return self._frame(funnel).lay(model, shots, funnel, size).given(model, shots)

    def quantiles(self, values: Floats, probabilities: Floats) -> Floats:
        """Of something that has those `values` at the nodes: (m, size) -> (m, probabilities)."""
        order = np.argsort(values, axis=1)
        values, weights = (np.take_along_axis(each, order, axis=1) for each in (values, self.weights))
        below = np.cumsum(weights, axis=1) - weights / 2
        after = np.stack([(below < probability).sum(axis=1) for probability in probabilities], axis=1)
        ends = np.clip(after - 1, 0, None), np.clip(after, None, values.shape[1] - 1)
        low, high = (np.take_along_axis(values, end, axis=1) for end in ends)
        start, stop = (np.take_along_axis(below, end, axis=1) for end in ends)
        found: Floats = low + (high - low) * (probabilities - start) / np.where(
            stop > start, stop - start, np.inf
        )
        return found

    def moments(self, funnel: Funnel) -> tuple[Floats, Floats]:
        """A centre (m, 2) and a covariance, of the median stimulus and ln sigma.

        The funnel's wide end is scaled down to its width at the centre, or it would outweigh the rest.
        """
        weights, narrowness = self.weights, 1 / funnel.width(self.sigma)
        log_sigma = _mean(weights, self.log_sigma)
        width = funnel.width(np.exp(log_sigma))
        scaled = weights * narrowness * width
        median = _mean(scaled, self.median - funnel.apex) / scaled.sum(axis=1, keepdims=True) + funnel.apex
        across, along = (self.median - median) * narrowness * width, self.log_sigma - log_sigma
        cross = _mean(weights, across * along)
        covariance = np.hstack([_mean(weights, across**2), cross, cross, _mean(weights, along**2)])
        return np.hstack([median, log_sigma]), covariance.reshape(-1, 2, 2)

    def _frame(self, funnel: Funnel) -> "_Frame":
        log_weight = self.log_weight - self.log_weight.max(axis=1, keepdims=True)
        drop = -np.partition(log_weight, -_FEWEST, axis=1)[:, -_FEWEST, None]
        weights = _normalised(log_weight / np.maximum(drop / _FLATTEST, 1))
        centre = _mean(weights, self.log_sigma)
        along, across = self.log_sigma - centre, (self.median - funnel.apex) / funnel.width(self.sigma)
        tilt = np.tanh(along / 2)
        mean_tilt, offset = _mean(weights, tilt), _mean(weights, across)
        tilt, across = tilt - mean_tilt, across - offset
        slope = _mean(weights, tilt * across) / (_mean(weights, tilt**2) + 1e-20)
        spreads = (
            np.sqrt(np.pi / 2) * _mean(weights, np.abs(each)) for each in (along, across - slope * tilt)
        )
        return _Frame(centre, next(spreads), offset - slope * mean_tilt, slope, next(spreads))


@dataclass(frozen=True)
class _Frame:
    """Where the hill stands, (m, 1): along ln sigma, and across the funnel."""

    centre: Floats
    length: Floats
    offset: Floats
    slope: Floats  # of the offset, in tanh of half the distance along
    breadth: Floats

    def lay(self, model: OneShot, shots: Shots, funnel: Funnel, size: int) -> Posterior:
        """Nodes that carry the prior."""
        box, guess, (along, across) = model.parameters.box, np.log(model.spec.prior_sigma()), _lattice(size)
        ends = np.clip(guess + np.array([-1, 1]) * _LOG_SIGMA_LIMIT, box.lower[1], box.upper[1])
        log_sigma, log_weight = _stretched(along, self.centre, self.length, *ends)
        sigma = np.exp(log_sigma)
        width = funnel.width(sigma)
        middle = funnel.apex + width * (self.offset + self.slope * np.tanh((log_sigma - self.centre) / 2))
        ends = np.sort(model.direction * np.array([box.lower[0], box.upper[0]]))
        median, log_cell = _stretched(across, middle, width * self.breadth, *ends)
        log_weight = log_weight + log_cell + _log_student((log_sigma - guess) / SIGMA_SCALE, SIGMA_FREEDOM)
        if model.planned[0]:
            centre, scale = _prior_median(model)
            scale = sigma * np.sqrt(MU_SIGMAS**2 + np.square(scale / sigma))
            log_weight += _log_student((median - centre) / scale, MU_FREEDOM) - np.log(scale)
        return Posterior(median, log_sigma, log_weight)


def _stretched(
    lattice: Floats, centre: Floats, spread: Floats, lower: float, upper: float
) -> tuple[Floats, Floats]:
    """Values for the `lattice` (-1 to 1) that keep within the bounds, and the log of each one's cell."""
    shape = (len(centre), len(lattice))
    if lower == upper:
        return np.full(shape, lower), np.zeros(shape)
    scale, middle, half = _STRETCH * spread, np.zeros(1), np.full(1, _REACH)
    if np.isfinite(lower):
        centre = np.clip(centre, lower, upper)
        first, last = (np.clip(np.arcsinh((end - centre) / scale), -_REACH, _REACH) for end in (lower, upper))
        middle, half = (first + last) / 2, (last - first) / 2
    growth = np.exp(middle + half * lattice)
    return centre + scale * (growth - 1 / growth) / 2, np.log(scale * half * (growth + 1 / growth))


@cache
def _lattice(size: int) -> tuple[Floats, Floats]:
    """In the square from -1 to 1. It is at its most even when `size` is a Fibonacci number."""
    index = np.arange(size)
    turned = index * round(size * (5**0.5 - 1) / 2) % size
    return (2 * index + 1) / size - 1, (2 * turned + 1) / size - 1


def _prior_median(model: OneShot) -> tuple[float, Floats]:
    """The guess of the median stimulus, and a quarter of its range."""
    least, most = model.prior_range()
    return model.direction * model.spec.prior_mu(), np.array((most - least) / 4)


def _log_student(x: Floats, freedom: float) -> Floats:
    return -(freedom + 1) / 2 * np.log(1 + x * x / freedom)


def _normalised(log_weight: Floats) -> Floats:
    # The floor keeps clear of subnormal numbers, on which arithmetic is slow.
    weights: Floats = np.exp(np.maximum(log_weight - log_weight.max(axis=1, keepdims=True), -200))
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def _mean(weights: Floats, values: Floats) -> Floats:
    mean: Floats = np.vecdot(weights, values)[:, None]
    return mean
