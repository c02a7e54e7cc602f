"""The settings of the further factors that a plan considers, as arrays (settings, factors)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cab_shared.errors import InputError, suggest
from cab_shared.spec.stress import category_name
from cab_worker.arrays import Floats, Ints
from cab_worker.stats.axes import Axis
from cab_worker.stats.factors import Factors
from cab_worker.stats.observations import Tests

_MOST_SETTINGS = 243
_GRID, _FINER, _REFINEMENTS = 21, 9, 4
_TIE = 1e-7


def held_axes(factors: Factors, at: Mapping[str, float | str]) -> list[Axis]:
    """The factors' axes, those that the user sets having that one value."""
    axes = list(factors.axes)
    for j, axis in enumerate(axes):
        if axis.name in at:
            value = category_name(at[axis.name]) if axis.categories else at[axis.name]
            if axis.categories and value not in axis.categories:
                raise InputError(
                    f"plan.at: no test has {axis.name} = {value!r}; {suggest(str(value), axis.categories)} "
                    "(list a new one, with the others, under its factor's `levels`)"
                )
            coded = axis.coded(value)
            axes[j] = replace(axis, lower=coded, upper=coded, step=None, levels=(coded,))
    return axes


def setting_grid(axes: Sequence[Axis]) -> Floats:
    """Every category, and the ends and the middle of each number; NaN for one that has no range."""
    with np.errstate(invalid="ignore"):
        values = [
            axis.levels if axis.categories else np.unique(axis.snap(np.linspace(axis.lower, axis.upper, 3)))
            for axis in axes
        ]
    columns = [np.array(each) for each in values]
    counts = [len(each) for each in columns]
    if np.prod(counts, dtype=float) > _MOST_SETTINGS:
        cells = np.random.default_rng(0).integers(counts, size=(_MOST_SETTINGS, len(counts)))
    else:
        cells = np.array(list(np.ndindex(*counts)))
    return np.array([[column[i] for column, i in zip(columns, cell, strict=True)] for cell in cells])


def star_design(factors: Factors, held: Sequence[Axis], tested: Tests) -> Floats:
    """Each factor in turn over its categories or to its two ends, the others staying at their centre.

    A number with no range goes as far as the tests, the next one and the reference do.
    """
    values = []
    for axis, own in zip(factors.axes, held, strict=True):
        ends = np.array([axis.lower, axis.upper])
        if not (np.isfinite(ends).all() and np.ptp(ends)):
            known = np.concatenate([tested[axis.name], own.levels or (), [factors.reference[axis.name]]])
            ends = np.array([known.min(), known.max()])
        values.append(np.arange(len(axis.categories), dtype=float) if axis.categories else ends)
    pairs = zip(factors.axes, values, strict=True)
    centre = np.array(
        [factors.reference[axis.name] if axis.categories else each.mean() for axis, each in pairs]
    )
    arms = [np.where(np.arange(len(centre)) == j, each[:, None], centre) for j, each in enumerate(values)]
    return np.vstack(arms) if arms else centre[None]


def best_shots(
    allowed: Callable[[Floats, Floats], tuple[Floats, Floats]], settings: Floats, reach: float
) -> Floats:
    """The best shot (m, 1, k) of each campaign: on a grid of z at each of the settings, then on finer ones.

    `allowed(z, settings)` gives the nearest conditions that are allowed, and the logarithm of their gain.
    """
    grid, spacing = np.linspace(reach, -reach, _GRID, retstep=True)
    z = np.tile(grid, len(settings))
    conditions, gains = allowed(z, np.repeat(settings, _GRID, axis=0))
    rows, best = np.arange(len(gains)), _first_best(gains)
    found, z = conditions[rows, best][:, None], z[best][:, None]
    for _ in range(_REFINEMENTS):
        moves, spacing = np.linspace(-spacing, spacing, _FINER, retstep=True)
        z = np.clip(z + moves, -reach, reach)
        conditions, gains = allowed(z, found[..., 1:])
        best = _first_best(gains)
        found, z = conditions[rows, best][:, None], z[rows, best][:, None]
    return found


def _first_best(gains: Floats) -> Ints:
    """On a tie the stronger stimulus is taken, so that rounding error decides nothing."""
    return (gains >= gains.max(axis=1, keepdims=True) - _TIE).argmax(axis=1)
