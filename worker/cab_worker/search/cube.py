"""Geometry of the unit cube: spreading points over it, and folding all of space into it.

The simplex and CMA-ES know no bounds. They move freely, and their points are folded into the cube:
unchanged inside, bent by a parabola near a face, mirrored beyond. An optimum on a face then looks like
any smooth optimum, where clipping would flatten a simplex against the face for good.
"""

import numpy as np

from cab_worker.arrays import Floats

NEAR = 1e-4  # points this close are in the same place
_BEND = 0.03  # how far the parabola reaches on each side of a face


def latin_hypercube(count: int, size: int, rng: np.random.Generator) -> Floats:
    """(count, size) points, one in each of `count` slices of every axis."""
    slices = rng.random((count, size)).argsort(axis=0)
    return (slices + rng.random((count, size))) / count


def onto_faces(points: Floats) -> Floats:
    """Move each coordinate that is near a face exactly onto it."""
    return np.where(np.abs(points - 0.5) > 0.5 - NEAR, np.rint(points), points)


def fold(free: Floats) -> Floats:
    if free.min() >= _BEND and free.max() <= 1 - _BEND:
        return free
    period = 2 + 4 * _BEND
    shifted = free + _BEND
    mirrored = np.abs(shifted - period * np.rint(shifted / period)) - _BEND
    under, over = np.maximum(_BEND - mirrored, 0), np.maximum(mirrored - (1 - _BEND), 0)
    points: Floats = mirrored + (under * under - over * over) / (4 * _BEND)
    return np.minimum(np.maximum(points, 0), 1)


def unfold(points: Floats) -> Floats:
    """The free points nearest to the cube that `fold` takes to `points`."""
    low, high = 2 * np.sqrt(_BEND * points) - _BEND, 1 + _BEND - 2 * np.sqrt(_BEND * (1 - points))
    return np.where(points < _BEND, low, np.where(points > 1 - _BEND, high, points))
