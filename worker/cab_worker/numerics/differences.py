"""Derivatives by central differences, for many points in one call of the function."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from cab_worker.arrays import Floats

# Maps points (..., p) to values (...).
Function = Callable[[Floats], Floats]


class Derivatives(NamedTuple):
    value: Floats  # (m,)
    gradient: Floats  # (m, p)
    hessian: Floats  # (m, p, p)

    @classmethod
    def zeros(cls, count: int, size: int) -> "Derivatives":
        return cls(np.zeros(count), np.zeros((count, size)), np.zeros((count, size, size)))


def gradient(function: Function, points: Floats, steps: Floats) -> Floats:
    """The gradient (m, p, ...) at `points` (m, p). A coordinate whose step is 0 is held, and gets 0."""
    moves = np.eye(points.shape[-1]) * steps[..., None]
    rise = function(points[:, None] + moves) - function(points[:, None] - moves)
    # The steps as really taken: beside a large coordinate they are rounded.
    run = (points + steps) - (points - steps)
    run = run.reshape(run.shape + (1,) * (rise.ndim - run.ndim))
    return np.divide(rise, run, out=np.zeros(rise.shape), where=run != 0)


def derivatives(function: Function, points: Floats, steps: Floats) -> Derivatives:
    """Value, gradient and Hessian at `points` (m, p), from 1 + p + p² values each."""
    size = points.shape[-1]
    steps = (points + steps) - points
    stencil, first, second = _stencil(size)
    values = function(points[:, None] + stencil * steps[:, None])
    values, centre = values[:, 1:] - values[:, :1], values[:, 0]
    up, down, both_up, both_down = np.split(values, [size, 2 * size, 2 * size + len(first)], axis=1)
    curvature = up + down
    hessian = np.zeros((*points.shape, size))
    hessian[:, first, second] = (both_up + both_down - curvature[:, first] - curvature[:, second]) / 2
    hessian += hessian.swapaxes(1, 2) + curvature[..., None] * np.eye(size)
    per_step = np.divide(1, steps, out=np.zeros(steps.shape), where=steps != 0)
    return Derivatives(centre, (up - down) / 2 * per_step, hessian * per_step[:, None] * per_step[..., None])


@cache
def _stencil(size: int) -> tuple[Floats, list[int], list[int]]:
    axes = np.eye(size)
    first, second = np.triu_indices(size, 1)
    diagonals = axes[first] + axes[second]
    return np.vstack([np.zeros(size), axes, -axes, diagonals, -diagonals]), first.tolist(), second.tolist()
