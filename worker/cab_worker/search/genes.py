"""Genes, and the unit cube in which every method searches.

Methods never see a user's units. A real gene is an axis of the cube, linear or logarithmic; a discrete
gene is an axis cut into equal cells, one for each value.
"""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from cab_shared.errors import InputError
from cab_worker.arrays import Floats

_WIDE = 100.0  # the ratio of a range's ends from which it is searched on a log scale
_LARGEST_INTEGER = 2**50  # points are arrays of floats, which must hold the middle of each cell


@dataclass(frozen=True)
class Real:
    """A number from `lo` to `hi`, both included. `log` forces or forbids a logarithmic scale."""

    lo: float
    hi: float
    log: bool | None = None

    def __post_init__(self) -> None:
        _check_ends(self)
        if self.log and self.lo <= 0 <= self.hi:
            raise InputError(f"{self}: a log scale cannot reach 0; move that end, or leave out `log`")

    @property
    def logarithmic(self) -> bool:
        if self.log is not None:
            return self.log
        near, far = sorted((abs(self.lo), abs(self.hi)))
        return not self.lo <= 0 <= self.hi and far >= _WIDE * near


@dataclass(frozen=True)
class Integer:
    """A whole number from `lo` to `hi`, both included."""

    lo: int
    hi: int

    def __post_init__(self) -> None:
        _check_ends(self)
        if any(end != int(end) or abs(end) > _LARGEST_INTEGER for end in (self.lo, self.hi)):
            raise InputError(f"{self}: the ends should be whole numbers within ±2**50; otherwise use Real")


@dataclass(frozen=True)
class Binary:
    """0 or 1."""

    lo: ClassVar[int] = 0
    hi: ClassVar[int] = 1


Gene: TypeAlias = Real | Integer | Binary


def _check_ends(gene: Real | Integer) -> None:
    if not all(isinstance(end, numbers.Real) and math.isfinite(end) for end in (gene.lo, gene.hi)):
        raise InputError(f"{gene}: both ends should be finite numbers")
    if gene.lo > gene.hi:
        raise InputError(f"{gene}: lo is above hi; swap them")


class Space:
    """The map between points of the unit cube and the values of the genes, both (n, d)."""

    def __init__(self, genes: Sequence[Gene]) -> None:
        self.size = len(genes)
        self._lo = np.array([gene.lo for gene in genes], dtype=float)
        self._hi = np.array([gene.hi for gene in genes], dtype=float)
        is_real = np.array([isinstance(gene, Real) for gene in genes])
        self.reals, self.discretes = np.flatnonzero(is_real), np.flatnonzero(~is_real)
        self.cells = self._hi[self.discretes] - self._lo[self.discretes] + 1
        self._logs = np.flatnonzero([isinstance(gene, Real) and gene.logarithmic for gene in genes])
        self._start, self._end = self._on_scale(self._lo), self._on_scale(self._hi)

    def decode(self, points: Floats) -> Floats:
        # A weighted mean, which is exact at both ends and cannot overflow.
        x: Floats = (1 - points) * self._start + points * self._end
        if self._logs.size:
            axes = self._logs
            lo, hi, along = self._lo[axes], self._hi[axes], points[:, axes]
            inside = np.copysign(np.exp(x[:, axes]), lo)
            x[:, axes] = np.where(along <= 0, lo, np.where(along >= 1, hi, inside))
        if self.discretes.size:
            x[:, self.discretes] = self._lo[self.discretes] + np.floor(points[:, self.discretes] * self.cells)
        np.minimum(np.maximum(x, self._lo), self._hi, out=x)
        return x

    def encode(self, x: Floats) -> Floats:
        """Values outside a range go to its nearest end, and NaN to its start."""
        x = np.fmin(np.fmax(x, self._lo), self._hi)
        half_span = self._end / 2 - self._start / 2
        points: Floats = (self._on_scale(x) / 2 - self._start / 2) / np.where(half_span, half_span, 1)
        steps = np.rint(x[:, self.discretes]) - self._lo[self.discretes]
        points[:, self.discretes] = (steps + 0.5) / self.cells
        return points

    def _on_scale(self, x: Floats) -> Floats:
        scaled = x.copy()
        scaled[..., self._logs] = np.log(np.abs(x[..., self._logs]))
        return scaled
