"""Conditions as covariates: ln AF is their product with the factors' parameters, and 0 at the reference."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from cab_shared.columns import Rows
from cab_shared.errors import InputError, suggest
from cab_shared.spec.life import LifeSpec
from cab_shared.spec.life_stress import Profile, Stress, category_name
from cab_worker.arrays import Floats, Ints
from cab_worker.stats.axes import Axis
from cab_worker.stats.design_matrix import Regressor, design_matrix

_MAX_CATEGORIES = 100
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Steps:
    """A profile. Its covariates add to the row's own, which hold the factors that it sets at reference."""

    starts: Floats  # (steps,)
    covariates: Floats  # (steps, c)
    period: float = np.inf  # after which the steps recur

    @property
    def ends(self) -> Floats:
        return np.append(self.starts[1:], self.period)

    @property
    def recurs(self) -> bool:
        return self.period < np.inf

    def lived(self, time: Floats) -> tuple[list[Floats], Ints]:
        """The time spent in each step by then, and the step under way."""
        # A failure at the very end of a step belongs to it, however exp(ln time) was rounded.
        slack, spans = time * _ROUNDING, list(zip(self.starts, self.ends, strict=True))
        periods = np.floor((time - slack) / self.period)
        rest = time - periods * self.period if self.recurs else time
        spent = [np.clip(rest, start, end) - start for start, end in spans]
        if self.recurs:
            spent = [part + periods * (end - start) for part, (start, end) in zip(spent, spans, strict=True)]
        return spent, np.searchsorted(self.ends[:-1], rest - slack)


@dataclass(frozen=True)
class Exposure:
    """What n units live through."""

    covariates: Floats  # (..., c, n)
    steps: Steps | None = None


@dataclass(frozen=True)
class Stresses:
    factors: tuple[Stress, ...] = ()
    axes: tuple[Axis, ...] = ()
    profiles: tuple[Steps, ...] = ()
    # The categories whose reference level has a covariate too, after all the others.
    marked: tuple[str, ...] = field(default=(), kw_only=True)

    @classmethod
    def of(cls, spec: LifeSpec, rows: Rows) -> Self:
        axes = tuple(Axis.of(factor, categories=_categories(factor, rows)) for factor in spec.factor)
        constant = cls(tuple(_with_reference(factor, spec, rows) for factor in spec.factor), axes)
        return replace(constant, profiles=tuple(map(constant._steps, spec.profile)))

    @property
    def names(self) -> list[str]:
        """The parameters' names, one a covariate."""
        pairs = zip(self.factors, self.axes, strict=True)
        names = [name for factor, axis in pairs for name in factor.parameter_names(axis.categories)]
        axes = {axis.name: axis for axis in self.axes}
        return names + [f"{name}.b.{axes[name].shown(self.reference[name])}" for name in self.marked]

    @property
    def reference(self) -> dict[str, float]:
        return {
            axis.name: axis.coded(f.baseline(axis.categories) if axis.categories else f.reference or 0)
            for f, axis in zip(self.factors, self.axes, strict=True)
        }

    @cached_property
    def regressors(self) -> list[Regressor]:
        pairs = zip(self.factors, self.axes, strict=True)
        return [Regressor(axis, f.relationship, self.reference[axis.name], f.kelvin) for f, axis in pairs]

    def covariates(self, conditions: Mapping[str, Floats], shape: Sequence[int]) -> Floats:
        """The design matrix (c, *shape), from one array a factor."""
        matrix = design_matrix(self.regressors, conditions, shape)
        marks = [
            np.broadcast_to(conditions[name] == self.reference[name], (1, *shape)) for name in self.marked
        ]
        return np.concatenate([matrix, *marks]) if marks else matrix

    def at(self, given: Mapping[str, float | str]) -> Floats:
        """(c, 1): the covariates of one set of conditions, a factor left out being at its reference."""
        coded = self.reference
        for axis in (axis for axis in self.axes if axis.name in given):
            value = category_name(given[axis.name]) if axis.categories else given[axis.name]
            if axis.categories and value not in axis.categories:
                raise InputError(
                    f"no test has {axis.name} = {value!r}; {suggest(str(value), axis.categories)}"
                )
            coded[axis.name] = axis.coded(value)
        return self.covariates({name: np.array([value]) for name, value in coded.items()}, (1,))

    def _steps(self, profile: Profile) -> Steps:
        starts = np.array([0.0, *(step["until"] for step in profile.steps[:-1])])
        covariates = np.array([self.at(step)[:, 0] for step in profile.steps])
        return Steps(starts, covariates, profile.steps[-1].get("until", np.inf))


def _with_reference(factor: Stress, spec: LifeSpec, rows: Rows) -> Stress:
    """A formula's variable that has no reference takes the median of its values: 0 may mean nothing."""
    if factor.law != "formula" or factor.reference is not None:
        return factor
    stepped = [step.get(factor.column, np.nan) for profile in spec.profile for step in profile.steps]
    values = np.concatenate([rows[factor.column], stepped])
    known = np.sort(values[~np.isnan(values)] if np.isfinite(values).any() else factor.range or [0.0])
    return factor.model_copy(update={"reference": float(known[len(known) // 2])})


def _categories(factor: Stress, rows: Rows) -> tuple[str, ...]:
    if factor.law != "category" or factor.categories:
        return factor.categories
    found = set(rows[factor.column].tolist())
    if not found or len(found) > _MAX_CATEGORIES:
        raise InputError(
            f"the category '{factor.column}' has {len(found):,} levels, where 1 to {_MAX_CATEGORIES} are "
            "needed; list them under `levels`, or give the factor another law"
        )
    categories = tuple(sorted(found))
    if (baseline := factor.baseline(categories)) not in found:
        raise InputError(
            f"no test has the reference {factor.column} = {baseline!r}; {suggest(baseline, found)}"
        )
    return categories
