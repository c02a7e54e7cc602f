"""The mean response, as a function of points (..., p) and conditions (..., n, k)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cab_shared.formula import Formula, Indicator, leaves
from cab_worker.arrays import Floats
from cab_worker.stats.axes import Axis
from cab_worker.stats.expression import evaluate


@dataclass(frozen=True)
class ResponseSurface:
    formula: Formula
    coefficients: tuple[str, ...]  # a point holds them, then ln noise
    axes: tuple[Axis, ...]

    def __call__(self, points: Floats, conditions: Floats) -> Floats:
        return self.with_slopes(points, conditions, ())[0]

    def with_slopes(self, points: Floats, conditions: Floats, by: Sequence[str]) -> tuple[Floats, Floats]:
        """The response (..., n) and its derivatives (..., n, len(by)), in coefficients or variables."""
        values: dict[str | Indicator, Floats] = {
            name: points[..., j, None] for j, name in enumerate(self.coefficients)
        }
        values |= {axis.name: conditions[..., j] for j, axis in enumerate(self.axes)}
        values |= {leaf: 1.0 * (values[leaf.name] == code) for leaf, code in self._indicators.items()}
        response = evaluate(self.formula, values, by)
        shape = np.broadcast_shapes((*points.shape[:-1], 1), conditions.shape[:-1])
        slopes = np.empty((*shape, len(by)))
        for j in range(len(by)):
            slopes[..., j] = response.first.get(j, 0)
        return np.broadcast_to(response.value, shape), slopes

    @cached_property
    def _indicators(self) -> dict[Indicator, float]:
        axes = {axis.name: axis for axis in self.axes}
        found = (leaf for leaf in leaves(self.formula) if isinstance(leaf, Indicator))
        return {leaf: axes[leaf.name].coded(leaf.category) for leaf in found}
