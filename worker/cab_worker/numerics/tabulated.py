"""A smooth function of one variable, read from a table of cubics.

SciPy's special functions branch on every element and cost 25 ns each; a cubic costs five, and is as good
to about 1e-12.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cab_worker.arrays import Floats

_CELLS_A_UNIT = 128
_CACHED = 10_000  # values whose temporaries fit the processor's cache
# Where each cubic meets the function: both ends of its cell, so that neighbours join.
_KNOTS = np.array([0, 0.25, 0.75, 1])


@dataclass(frozen=True)
class Tabulated:
    exact: Callable[[Floats], Floats]
    reach: int  # beyond plus or minus this, the function itself is called

    def __call__(self, x: Floats) -> Floats:
        x = np.asarray(x)
        if -self.reach <= x.min(initial=0) and x.max(initial=0) <= self.reach:
            return self.within(x)
        beyond = ~(np.abs(x) <= self.reach)
        values = np.asarray(self.within(np.where(beyond, 0, x)))
        values[beyond] = self.exact(x[beyond])
        return values

    def within(self, x: Floats) -> Floats:
        """The function, at values known to lie in the table."""
        if x.size > 2 * _CACHED:
            parts = np.array_split(x.ravel(), x.size // _CACHED)
            return np.concatenate([self.within(part) for part in parts]).reshape(x.shape)
        offset = x * _CELLS_A_UNIT
        start = np.floor(offset)
        offset -= start
        cell = start.astype(np.intp)
        cell += self.reach * _CELLS_A_UNIT
        values: Floats = self._coefficients[0].take(cell)
        for coefficients in self._coefficients[1:]:
            values *= offset
            values += coefficients.take(cell)
        return values

    @cached_property
    def _coefficients(self) -> Floats:
        """(4, cells), the highest power first."""
        starts = np.arange(-self.reach * _CELLS_A_UNIT, self.reach * _CELLS_A_UNIT + 1)
        values = self.exact((starts + _KNOTS[:, None]) / _CELLS_A_UNIT)
        rises = np.linalg.inv(np.vander(_KNOTS)[1:, :-1]) @ (values[1:] - values[0])
        return np.vstack([rises, values[0]])
