"""What inference needs to know of a likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import Derivatives
from cab_worker.numerics.newton import Ascent, maximize


@dataclass(frozen=True)
class Region:
    """A box that holds the maximum, in coordinates that suit a global search."""

    lower: Floats
    upper: Floats
    points: Callable[[Floats], Floats]  # coordinates (m, d) -> points (m, p)
    coordinates: Callable[[Floats], Floats]  # and back
    log: bool | None = False  # None: wide ranges of one sign are searched on a log scale


class Grade(IntEnum):
    """What a climb ended on, from the best kind of estimate to none."""

    INTERIOR = 0
    EDGE = 1  # a true maximum, on the edge of what the parameters may be
    LIMIT = 2  # held back only by a limit that is there to stop spikes
    ADRIFT = 3  # a slope that flattens for ever, or a ridge
    SPIKE = 4  # the likelihood rises without limit


class Footing(NamedTuple):
    grades: Ints  # (m,)
    held: Mask  # (m, p): on a bound or a jump, and so with no standard error
    adrift: Mask  # (m, p)


@dataclass(frozen=True)
class Scouting:
    """Many short climbs, made as batches before the islands start from the best of them.

    They find the interior maxima of a likelihood whose spikes would draw a global search away.
    """

    likelihood: "Likelihood"  # to search on: the same, or a cheaper likeness
    count: int
    guesses: Callable[[Floats], Floats]  # numbers in [0, 1] (m, p + 1) -> points (m, p)


class Likelihood(ABC):
    """The log-likelihood of one data set at m points, or of m data sets at one point each."""

    # Whether a local maximum is known to be the global one.
    unimodal: bool = True
    # The indices of a location and of the logarithm of its scale, if there is such a pair.
    location_scale: tuple[int, int] | None = None
    # Whether it jumps as the parameters move, so that no climb can trace a profile.
    jumps: bool = False
    # Whether some lives are known only to lie in a range, so that no studentized pivot is exact.
    censored: bool = False
    rows: int

    @abstractmethod
    def value(self, points: Floats) -> Floats:
        """(m, p) -> (m,)."""

    @abstractmethod
    def derivatives(self, points: Floats) -> Derivatives: ...

    @abstractmethod
    def select(self, sets: Ints) -> Self:
        """The likelihood of those data sets, in that order; itself if there is only one."""

    @abstractmethod
    def start(self) -> Floats:
        """Where to climb from, (sets, p); NaN for a data set known to have no maximum."""

    @abstractmethod
    def region(self) -> Region:
        """Where the islands search, for a single data set."""

    def polish(self, point: Floats, box: Box) -> Floats:
        """The nearest maximum to `point` (p,), for a single data set."""
        polished: Floats = maximize(self, point[None], box).points[0]
        return polished

    def scouting(self) -> Scouting | None:
        """For a single data set."""
        return None

    def climb(self, points: Floats, box: Box) -> Ascent:
        """A scout's climb: short, and on a smoothed likelihood if this one jumps."""
        return maximize(self, points, box)

    def settle(self, points: Floats, box: Box) -> Ascent:
        """The last climb, from each of `points` to its maximum."""
        return maximize(self, points, box)

    def hop(self, point: Floats, box: Box, rng: np.random.Generator) -> Ascent:
        """Where it jumps: the best maxima that lie beyond the jumps around the maximum `point` (p,)."""
        return self.settle(point[None], box)

    def canonical(self, points: Floats) -> Floats:
        """The same points, with any interchangeable parts in order."""
        return points

    def footing(self, points: Floats, box: Box) -> Footing:
        """What kind of maximum each of `points` is."""
        held = (points <= box.lower) | (points >= box.upper)
        return Footing(np.full(len(points), Grade.INTERIOR), held, np.zeros_like(held))

    def reported(self, point: Floats, value: float) -> float:
        """The log-likelihood that users are told at a maximum, where it is not the `value` maximized."""
        return value

    def information(self, points: Floats) -> Floats:
        """The matrix (m, p, p) whose inverse is the covariance: the observed one unless overridden."""
        return -self.derivatives(points).hessian

    def wald_radius(self, tail: float) -> float:
        """How many standard errors leave the probability `tail` beyond a bound; NaN if none can be had."""
        return float(-ndtri(tail))

    def profile_radius(self, tail: float) -> float:
        """The same for the root of twice the drop in log-likelihood."""
        return self.wald_radius(tail)
