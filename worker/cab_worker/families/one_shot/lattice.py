"""Where to put the nodes that integrate a posterior of (mu, ln sigma). Arrays have one row a campaign.

Before the outcomes overlap the posterior is a funnel: at a small sigma, mu lies in the gap between the
outcomes, and at a large one it spreads in proportion to sigma. So mu is counted from the middle of the gap,
in units of hypot(half the gap, sigma), and in those coordinates the posterior is one round hill. The nodes
are a Fibonacci lattice, stretched by sinh so that it is dense on the hill and reaches far into the tails.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.numerics.box import Box

_STRETCH = 1.3  # standard deviations, at the lattice's centre


@dataclass(frozen=True)
class Funnel:
    """(m, 1), in stimulus."""

    apex: Floats
    neck: Floats

    def width(self, sigma: Floats) -> Floats:
        return sigma * np.sqrt(1 + np.square(self.neck / sigma))


@dataclass(frozen=True)
class Frame:
    """Where the hill stands, (m, 1): along ln sigma, and across the funnel."""

    funnel: Funnel
    centre: Floats
    length: Floats
    offset: Floats
    slope: Floats  # of the offset, in `tilt`
    breadth: Floats
    reach: float = 2.8  # of the lattice, before the stretch

    def nodes(self, size: int, box: Box) -> tuple[Floats, Floats]:
        """Their median stimulus and ln sigma, (m, size), within the `box` of those two."""
        along, across = lattice(size)
        log_sigma = self._along(box).values(along)
        return self._across(box, log_sigma).values(across), log_sigma

    def density(self, box: Box, median: Floats, log_sigma: Floats) -> Floats:
        """The density of this frame's nodes, at any places."""
        return self._along(box).density(log_sigma) * self._across(box, log_sigma).density(median)

    def _along(self, box: Box) -> "_Stretch":
        return _Stretch.of(self.centre, self.length, self.reach, box.lower[1], box.upper[1])

    def _across(self, box: Box, log_sigma: Floats) -> "_Stretch":
        width = self.funnel.width(np.exp(log_sigma))
        middle = self.funnel.apex + width * (self.offset + self.slope * tilt(log_sigma - self.centre))
        return _Stretch.of(middle, width * self.breadth, self.reach, box.lower[0], box.upper[0])


def tilt(along: Floats) -> Floats:
    """A ridge is taken as straight in this, which is bounded."""
    return np.tanh(along / 2)


@cache
def lattice(size: int) -> tuple[Floats, Floats]:
    """Nodes in the square from -1 to 1, at their most even when `size` is a Fibonacci number."""
    index = np.arange(size)
    turned = index * round(size * (5**0.5 - 1) / 2) % size
    return (2 * index + 1) / size - 1, (2 * turned + 1) / size - 1


@dataclass(frozen=True)
class _Stretch:
    """centre + scale sinh(u), for u even from `middle` - `half` to `middle` + `half`."""

    centre: Floats
    scale: Floats
    middle: Floats
    half: Floats
    fixed: bool

    @classmethod
    def of(cls, centre: Floats, spread: Floats, reach: float, lower: float, upper: float) -> "_Stretch":
        scale = _STRETCH * spread
        if lower == upper:
            return cls(np.full(centre.shape, lower), np.zeros(1), np.zeros(1), np.zeros(1), True)
        if np.isinf(lower):
            return cls(centre, scale, np.zeros(1), np.full(1, reach), False)
        centre = np.clip(centre, lower, upper)
        first, last = (np.clip(np.arcsinh((end - centre) / scale), -reach, reach) for end in (lower, upper))
        return cls(centre, scale, (first + last) / 2, (last - first) / 2, False)

    def values(self, shares: Floats) -> Floats:
        return self.centre + self.scale * np.sinh(self.middle + self.half * shares)

    def density(self, values: Floats) -> Floats:
        if self.fixed:
            return np.ones(values.shape)
        stretched = (values - self.centre) / self.scale
        first, last = np.sinh(self.middle - self.half), np.sinh(self.middle + self.half)
        inside = (stretched >= first) & (stretched <= last)
        return inside / (self.half * self.scale * np.sqrt(1 + stretched * stretched))
