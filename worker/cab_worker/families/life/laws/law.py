"""What a life law is: its cumulative hazard, as a jet.

A law sees only logarithms: of the age at the reference conditions, and of its positive parameters. A change
of unit or of conditions is then a shift.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.life.censoring import Group
from cab_worker.numerics.autodiff import Jet, log_sum_exp
from cab_worker.numerics.differences import Derivatives
from cab_worker.stats.scales import LINEAR, LOG, Scale

# The working value of a threshold at 0: finite, though its exponential is exactly 0.
NO_THRESHOLD = -750.0
MAX_SHAPE = 200.0
FAR_LIFE = 600.0  # in ln life: no hazard is left, and its exponential is still finite
SMOOTHING_REACH = 30  # a smoothed term starts so many bandwidths before its threshold


def _log_threshold(values: Floats) -> Floats:
    return np.maximum(np.log(values), NO_THRESHOLD)


@dataclass(frozen=True)
class ParameterRole:
    """What a parameter is to its law, which tells the search where to look for it."""

    scale: Scale
    age_power: int = 0  # its working value moves by this times the log of a change of time unit
    lower: float = -np.inf
    upper: float = np.inf


LIFE = ParameterRole(LOG, 1)
LOG_LIFE = ParameterRole(LINEAR, 1)
RATE = ParameterRole(LOG, -1)
THRESHOLD = ParameterRole(replace(LOG, name="threshold", working=_log_threshold), 1)
SHAPE = ParameterRole(LOG)
CAPPED_SHAPE = replace(SHAPE, upper=MAX_SHAPE)
WEAR_SHAPE = replace(CAPPED_SHAPE, lower=1)
EARLY_SHAPE = replace(SHAPE, upper=1)


class Hazards(NamedTuple):
    cumulative: Jet
    # ln(age × hazard), the slope of the cumulative hazard in ln age. A call: survivors do not need it.
    log_slope: Callable[[], Jet]
    # Where it levels off: what is left of its rise, which a difference of two values would lose in rounding.
    to_come: Callable[[], Floats] | None = None

    def rises(self) -> Floats:
        """From each age to the next, along the first axis."""
        reached = self.cumulative.value
        if not self.to_come:
            return np.diff(reached, axis=0)
        left = self.to_come()
        return np.where(left[:-1] < reached[:-1], -np.diff(left, axis=0), np.diff(reached, axis=0))


class Term(NamedTuple):
    """((age - threshold)₊ / life)^shape, by the places of its parameters. With no shape, that is 1."""

    life: int
    shape: int | None = None
    threshold: int | None = None


class FastPath(Protocol):
    """A group's terms of the log-likelihood, by formulas that are faster than jets and give the same."""

    def value(self) -> Floats: ...

    def add_derivatives(self, sums: Derivatives) -> None: ...


class Law(ABC):
    """A life law. `roles` are in the order of the parameters' names in the spec."""

    roles: tuple[ParameterRole, ...]
    terms: tuple[Term, ...] = ()
    # False where some lives are 0 or endless, so that the cumulative hazard does not span 0 to infinity.
    proper: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        # A fast path stands for the `hazards` beside it, and must not outlive them in a subclass.
        if "hazards" in vars(cls) and "fast_path" not in vars(cls):
            cls.fast_path = Law.fast_path  # type: ignore[method-assign]

    @abstractmethod
    def hazards(self, log_age: Jet, parameters: Sequence[Jet], bandwidth: float = 0) -> Hazards:
        """The hazards at an age. `bandwidth` rounds off any threshold, over that width of ln age."""

    def fast_path(self, points: Floats, group: Group, bandwidth: float) -> FastPath | None:
        """A shorter way for exact failures or survivors of one mode, under constant acceleration; or None."""
        return None

    @property
    def core(self) -> "Law":
        """The law of the units that work at first and can fail. Its parameters come first."""
        return self

    @property
    def invertible(self) -> bool:
        """Whether `log_age_near` is exact."""
        return len(self.terms) == 1

    def log_mean(self, parameters: Sequence[Floats]) -> Floats | None:
        """ln of the mean life, if it has a closed form."""
        return None

    def like_weibull(self, log_life: Floats, log_shape: Floats) -> list[Floats]:
        """Parameters that give about the lives of that Weibull law, for a search to start from."""
        return [role.age_power * log_life if role.age_power else log_shape for role in self.roles]

    def log_steepness(self, parameters: Sequence[Floats]) -> Floats:
        """The inverse of that: ln of the shape of a Weibull law with about the same spread."""
        shapes = (value for role, value in zip(self.roles, parameters, strict=True) if not role.age_power)
        return next(shapes, np.zeros_like(parameters[0]))

    def log_age_near(self, cumulative: Floats, parameters: Sequence[Floats]) -> Floats:
        """A guess of where the cumulative hazard reaches that value."""
        powers = [role.age_power for role in self.roles]
        return next(power * value for power, value in zip(powers, parameters, strict=True) if power)


def summed(parts: Sequence[Hazards]) -> Hazards:
    """The total hazards of risks that compete."""

    if len(parts) == 1:
        return parts[0]

    cumulative = reduce(add, (part.cumulative for part in parts))
    return Hazards(cumulative, lambda: log_sum_exp([part.log_slope() for part in parts]))
