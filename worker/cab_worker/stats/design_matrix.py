"""The design matrix: the covariates that factors give, each 0 at the factor's reference.

The transforms are the usual life-stress relationships (Nelson, Accelerated Testing, chapter 2).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.stats.axes import Axis

BOLTZMANN = 8.617333262e-5  # eV/K

Relationship = Literal["arrhenius", "power", "loglinear", "reciprocal", "category"]


@dataclass(frozen=True)
class Regressor:
    """One factor, and how it enters the model."""

    axis: Axis
    relationship: Relationship
    reference: float  # a category by its code
    kelvin: Callable[[Any], Any] = np.asarray  # from the factor's own unit, for Arrhenius

    @property
    def width(self) -> int:
        return len(self.axis.categories) - 1 if self.relationship == "category" else 1

    def covariates(self, values: Floats) -> list[Floats]:
        match self.relationship:
            case "arrhenius":
                return [(1 / self.kelvin(self.reference) - 1 / self.kelvin(values)) / BOLTZMANN]
            case "power":
                return [np.log(values if self.reference == 1 else values / self.reference)]
            case "loglinear":
                return [values - self.reference if self.reference else values]
            case "reciprocal":
                return [1 / self.reference - 1 / values]
            case "category":
                others = (level for level in range(len(self.axis.categories)) if level != self.reference)
                return [1.0 * (values == level) for level in others]


def design_matrix(
    regressors: Sequence[Regressor], conditions: Mapping[str, Floats], shape: Sequence[int]
) -> Floats:
    """The covariates (c, *shape), from one array a factor."""
    columns = (column for each in regressors for column in each.covariates(conditions[each.axis.name]))
    matrix = np.empty((sum(regressor.width for regressor in regressors), *shape))
    for row, column in enumerate(columns):
        matrix[row] = column
    return matrix
