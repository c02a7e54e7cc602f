"""Conditions as covariates: ln AF is their product with the factors' parameters, and 0 at the reference."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from cab_shared.columns import Rows
from cab_shared.spec.life import LifeSpec
from cab_shared.spec.life_stress import Profile
from cab_shared.spec.stress import Stress
from cab_worker.arrays import Floats, Ints
from cab_worker.stats.factors import Factors, axes_of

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
class Stresses(Factors):
    profiles: tuple[Steps, ...] = ()
    # The categories whose reference level has a covariate too, after all the others.
    marked: tuple[str, ...] = field(default=(), kw_only=True)

    @classmethod
    def of(cls, spec: LifeSpec, rows: Rows) -> Self:
        axes = axes_of(spec.factor, rows)
        constant = cls(tuple(_with_reference(factor, spec, rows) for factor in spec.factor), axes)
        return replace(constant, profiles=tuple(map(constant._steps, spec.profile)))

    @property
    def names(self) -> list[str]:
        axes = {axis.name: axis for axis in self.axes}
        return super().names + [f"{name}.b.{axes[name].shown(self.reference[name])}" for name in self.marked]

    def covariates(self, conditions: Mapping[str, Floats], shape: Sequence[int]) -> Floats:
        matrix = super().covariates(conditions, shape)
        marks = [
            np.broadcast_to(conditions[name] == self.reference[name], (1, *shape)) for name in self.marked
        ]
        return np.concatenate([matrix, *marks]) if marks else matrix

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
