"""What inference needs to know of a likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from scipy.special import ndtri

from cab_worker.arrays import Floats, Ints
from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import Derivatives
from cab_worker.numerics.newton import maximize


@dataclass(frozen=True)
class Region:
    """A box that holds the maximum, in coordinates that suit a global search."""

    lower: Floats
    upper: Floats
    points: Callable[[Floats], Floats]  # coordinates (m, d) -> points (m, p)
    coordinates: Callable[[Floats], Floats]  # and back
    log: bool | None = False  # None: wide ranges of one sign are searched on a log scale


class Likelihood(ABC):
    """The log-likelihood of one data set at m points, or of m data sets at one point each."""

    # Whether a local maximum is known to be the global one.
    unimodal: bool = True
    # The indices of a location and of the logarithm of its scale, if there is such a pair.
    location_scale: tuple[int, int] | None = None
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

    def information(self, points: Floats) -> Floats:
        """The matrix (m, p, p) whose inverse is the covariance: the observed one unless overridden."""
        return -self.derivatives(points).hessian

    def wald_radius(self, tail: float) -> float:
        """How many standard errors leave the probability `tail` beyond a bound; NaN if none can be had."""
        return float(-ndtri(tail))

    def profile_radius(self, tail: float) -> float:
        """The same for the root of twice the drop in log-likelihood."""
        return self.wald_radius(tail)
