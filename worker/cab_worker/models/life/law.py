"""What a life law is, and the two families that most laws belong to.

A law sees only logarithms: of the age at the reference conditions, and of its positive parameters. A change
of unit or of conditions is then a shift.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.models.life.jet import Jet
from cab_worker.models.life.standard import Standard
from cab_worker.models.scales import LINEAR, LOG, Scale

# The working value of a threshold at 0: finite, though its exponential is exactly 0.
NO_THRESHOLD = -750.0
MAX_SHAPE = 200.0
BLUR_REACH = 30  # a blurred term starts so many blurs before its threshold


def _log_threshold(values: Floats) -> Floats:
    return np.maximum(np.log(values), NO_THRESHOLD)


@dataclass(frozen=True)
class Role:
    """What a parameter is to its law, which tells the search where to look for it."""

    scale: Scale
    age_power: int = 0  # its working value moves by this times the log of a change of time unit
    lower: float = -np.inf
    upper: float = np.inf


LIFE = Role(LOG, 1)
LOG_LIFE = Role(LINEAR, 1)
RATE = Role(LOG, -1)
THRESHOLD = Role(replace(LOG, name="threshold", working=_log_threshold), 1)
SHAPE = Role(LOG)
CAPPED_SHAPE = replace(SHAPE, upper=MAX_SHAPE)
WEAR_SHAPE = replace(CAPPED_SHAPE, lower=1)
EARLY_SHAPE = replace(SHAPE, upper=1)


class Hazards(NamedTuple):
    cumulative: Jet
    # ln(age × hazard), the slope of the cumulative hazard in ln age. A call: survivors do not need it.
    log_slope: Callable[[], Jet]


class Term(NamedTuple):
    """((age - threshold)₊ / life)^shape, by the places of its parameters. With no shape, that is 1."""

    life: int
    shape: int | None = None
    threshold: int | None = None


class Law(ABC):
    """`roles` are in the order of the parameters' names in the spec."""

    roles: tuple[Role, ...]
    terms: tuple[Term, ...] = ()

    @abstractmethod
    def hazards(self, log_age: Jet, parameters: Sequence[Jet], blur: float = 0) -> Hazards:
        """`blur` rounds off any threshold, over that width of ln age."""

    def log_age_near(self, cumulative: Floats, parameters: Sequence[Floats]) -> Floats:
        """A guess of where the cumulative hazard reaches that value."""
        powers = [role.age_power for role in self.roles]
        return next(power * value for power, value in zip(powers, parameters, strict=True) if power)


@dataclass(frozen=True)
class LocationScale(Law):
    """z = shape × (ln age - location). The first parameter gives the location, and any second the shape."""

    standard: Standard
    roles: tuple[Role, ...]
    shape_sign: int = 1  # -1 where the second parameter is the scale, 1/shape

    def hazards(self, log_age: Jet, parameters: Sequence[Jet], blur: float = 0) -> Hazards:
        log_shape = parameters[1] * self.shape_sign if len(parameters) > 1 else Jet(np.zeros(1))
        z = (log_age - parameters[0] * self.roles[0].age_power) * log_shape.exp()

        def of_z(value: Floats, slope: Floats, bend: Floats) -> Jet:
            return z.through(value, lambda: (slope, bend))

        cumulative = of_z(*self.standard.cumulative(z.value))
        return Hazards(cumulative, lambda: of_z(*self.standard.log_hazard(z.value)) + log_shape)

    def location_and_shape(self, parameters: Sequence[Floats]) -> tuple[Floats, Floats]:
        location = self.roles[0].age_power * parameters[0]
        if len(self.roles) == 1:
            return location, np.ones_like(location)
        return location, np.exp(self.shape_sign * parameters[1])

    def log_age_near(self, cumulative: Floats, parameters: Sequence[Floats]) -> Floats:
        location, shape = self.location_and_shape(parameters)
        return location + self.standard.z_at(cumulative) / shape


@dataclass(frozen=True)
class WeibullSum(Law):
    """A cumulative hazard that is a sum of Weibull terms."""

    roles: tuple[Role, ...]
    terms: tuple[Term, ...]

    def hazards(self, log_age: Jet, parameters: Sequence[Jet], blur: float = 0) -> Hazards:
        parts = [term_hazards(term, log_age, parameters, blur) for term in self.terms]
        return parts[0] if len(parts) == 1 else summed(parts)

    def log_age_near(self, cumulative: Floats, parameters: Sequence[Floats]) -> Floats:
        """Where the first term gets there on its own."""
        ages = []
        for life, shape, threshold in self.terms:
            age = parameters[life] + np.log(cumulative) * (1 if shape is None else np.exp(-parameters[shape]))
            ages.append(age if threshold is None else np.logaddexp(age, parameters[threshold]))
        return reduce(np.minimum, ages)


def summed(parts: Sequence[Hazards]) -> Hazards:
    """Of risks that compete."""

    def log_slope() -> Jet:
        logs = [part.log_slope() for part in parts]
        top = np.maximum(reduce(np.maximum, (each.value for each in logs)), -1e300)
        return reduce(add, ((each - top).exp() for each in logs)).log() + top

    return Hazards(reduce(add, (part.cumulative for part in parts)), log_slope)


def term_hazards(term: Term, log_age: Jet, parameters: Sequence[Jet], blur: float = 0) -> Hazards:
    unstarted: Floats
    if term.threshold is None:
        log_excess, log_pace, unstarted = log_age, Jet(np.zeros(1)), np.zeros(1)
    else:
        log_excess, log_pace, unstarted = _past(log_age, parameters[term.threshold], blur)
    z = log_excess - parameters[term.life]
    if term.shape is not None:
        z, log_pace = z * parameters[term.shape].exp(), log_pace + parameters[term.shape]
    z += unstarted
    return Hazards(z.exp(), lambda: z + log_pace)


def _past(log_age: Jet, log_threshold: Jet, blur: float) -> tuple[Jet, Jet, Floats]:
    """ln(age - threshold), the log of its slope in ln age, and minus infinity where the term is yet to start.

    Blurred, ln(age / threshold) gives way to its softplus: still a life law, but with no corner.
    """
    lead = log_age - log_threshold
    started = lead.value > -BLUR_REACH * blur
    lead.value = np.where(started, lead.value, 1)
    unstarted = np.where(started, 0, -np.inf)
    if not blur:
        log_share = lead.log1mexp()
        return log_age + log_share, -log_share, unstarted
    sharp = lead * (1 / blur)
    lag = (-sharp).softplus()
    log_share = (sharp.softplus() * blur).log1mexp()
    return log_age + lag * blur + log_share, -(log_share + lag), unstarted
