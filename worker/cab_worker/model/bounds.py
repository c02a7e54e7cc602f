"""Bounds from tests that have no finite estimate."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.model.interface import Model
from cab_worker.numerics.box import Box
from cab_worker.stats.observations import Tests


@dataclass(frozen=True)
class ExactInterval:
    """An exact interval for a lone free parameter, and so for any quantity: it may need no estimate."""

    name: str
    points: Floats  # (2, p)


@dataclass(frozen=True)
class Limit:
    """Where a monotone likelihood has its supremum: some parameters are infinite."""

    source: Model  # as the spec describes it
    model: Model  # the same, with those parameters fixed too far out for the tests to tell the difference
    places: Ints  # theirs, in a point of `model`
    box: Box  # of `model`, with them released
    source_points: Callable[[Floats], Floats]  # from those of `model`
    cause: str

    def named(self, point: Floats) -> dict[str, float]:
        """The source's parameters; NaN for those that are infinite."""
        moved = np.tile(point, (len(self.places), 1))
        moved[np.arange(len(moved)), self.places] += 1
        source = self.source_points(point)
        finite = (self.source_points(moved) == source).all(axis=0)
        return self.source.parameters.named(np.where(finite, source, np.nan))


class BoundedModel(Model):
    """A model that can bound its answers where the likelihood has no maximum, as with no failure."""

    @abstractmethod
    def limit(self, tests: Tests) -> Limit | None:
        """Where the likelihood is highest, if the tests make some parameters infinite yet fix the others."""

    @abstractmethod
    def exact_interval(self, tests: Tests, tail: float) -> ExactInterval | None:
        """The exact interval with the probability `tail` beyond each end, if these tests have one."""
