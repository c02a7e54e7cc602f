"""The one mapping between users' named parameters and the vectors that the numerics work on.

A *point* is a vector of parameters on their working scales. Arrays of points have the shape (..., p).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cab_shared.errors import InputError
from cab_worker.arrays import Floats
from cab_worker.numerics.box import Box
from cab_worker.stats.scales import LINEAR, Scale


@dataclass(frozen=True)
class Parameter:
    name: str
    scale: Scale = LINEAR
    # The model's own limits, in natural units; the spec's [bounds] replace them.
    lower: float = -np.inf
    upper: float = np.inf


class Parameters:
    def __init__(
        self,
        parameters: Sequence[Parameter],
        fixed: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        self.names = tuple(parameter.name for parameter in parameters)
        self.scales = tuple(parameter.scale for parameter in parameters)
        self.fixed = dict(fixed or {})
        ends = {parameter.name: (parameter.lower, parameter.upper) for parameter in parameters}
        ends |= bounds or {}
        ends |= {name: (value, value) for name, value in self.fixed.items()}
        lower, upper = np.array([self._working(name, ends[name]) for name in self.names]).T
        self.box = Box(lower, upper, np.array([scale.max_step for scale in self.scales]))
        self.free = np.array([name not in self.fixed for name in self.names])

    def __len__(self) -> int:
        return len(self.names)

    def index(self, name: str) -> int:
        return self.names.index(name)

    def point(self, values: Mapping[str, float], table: str) -> Floats:
        """The point for natural `values`, which come from the spec's `table`; fixed ones may be left out."""
        values = {**self.fixed, **values}
        if missing := [name for name in self.names if name not in values]:
            raise InputError(f"[{table}] has no value for {', '.join(missing)}; give every parameter")
        point = np.concatenate([self._working(name, [values[name]]) for name in self.names])
        if (name := next(iter(np.array(self.names)[~np.isfinite(point)]), None)) is not None:
            raise InputError(f"[{table}] {name} = {values[name]:g} is not a legal value of that parameter")
        return point

    def natural(self, points: Floats) -> Floats:
        return np.stack([scale.natural(points[..., j]) for j, scale in enumerate(self.scales)], axis=-1)

    def slopes(self, points: Floats) -> Floats:
        """The derivative of each natural parameter in its working one."""
        return np.stack([scale.slope(points[..., j]) for j, scale in enumerate(self.scales)], axis=-1)

    def named(self, point: Floats) -> dict[str, float]:
        return dict(zip(self.names, self.natural(point).tolist(), strict=True)) | self.fixed

    def _working(self, name: str, values: Sequence[float]) -> Floats:
        scale = self.scales[self.index(name)]
        with np.errstate(divide="ignore"):
            return scale.working(np.clip(np.array(values, dtype=float), scale.lowest, scale.highest))
