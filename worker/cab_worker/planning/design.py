"""A design: distinct conditions, and the number of units at each."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cab_worker.arrays import Floats


@dataclass(frozen=True)
class Design:
    conditions: Floats  # (n, k)
    counts: Floats  # (n,)

    @classmethod
    def of(cls, conditions: Floats, counts: Floats | None = None) -> Self:
        """Gather conditions into a design: merge equal ones, drop unused ones, and sort the rest."""
        counts = np.ones(len(conditions)) if counts is None else counts
        distinct, group = np.unique(conditions[counts > 0], axis=0, return_inverse=True)
        return cls(distinct, np.bincount(group, counts[counts > 0]).astype(float))

    @property
    def units(self) -> Floats:
        """The conditions of each unit."""
        return np.repeat(self.conditions, self.counts.astype(int), axis=0)
