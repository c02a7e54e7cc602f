"""A risk: one cause of failure, a power-law process on Kijima's (1989) virtual age v.

Its intensity is θ^(version - 1) (β/η) (v/η)^(β - 1).

Every growth law is such a risk, with θ = 1 or minimal repair where it has no `theta` or no `q`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cab_shared.spec.growth import Variant
from cab_worker.arrays import Floats, Mask
from cab_worker.families.growth.histories import before, recurrence, spans, watched
from cab_worker.stats.observations import Tests

ROLES = ("beta", "eta", "theta", "q")


class Values(NamedTuple):
    beta: Floats
    log_eta: Floats
    log_theta: Floats
    q: Floats

    def hazard(self, age: Floats, span: Floats | float, version: Floats | float) -> Floats:
        """The cumulative intensity from the virtual `age` to `span` later."""
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.where(span > 0, -np.expm1(-self.beta * np.log1p(span / age)), 0)
            log_end = np.log(age + span) - self.log_eta
        return share * np.exp((version - 1) * self.log_theta + self.beta * log_end)

    def intensity(self, age: Floats, version: Floats | float) -> Floats:
        level = np.exp((version - 1) * self.log_theta - self.log_eta)
        return level * self.beta * (age * np.exp(-self.log_eta)) ** (self.beta - 1)

    def wait(self, age: Floats, hazard: Floats, version: Floats) -> Floats:
        """The span over which that much `hazard` builds up."""
        eta = np.exp(self.log_eta)
        reached = (age / eta) ** self.beta + hazard * np.exp((1 - version) * self.log_theta)
        return np.maximum(eta * reached ** (1 / self.beta) - age, 0)


@dataclass(frozen=True)
class Risk:
    mode: str | None
    cause: int
    variant: Variant
    offset: int  # of its parameters in a point

    @property
    def clock(self) -> str:
        return "cycles" if self.mode == "cycle" else "time"

    @cached_property
    def roles(self) -> tuple[str, ...]:
        return self.variant.parameters

    @property
    def names(self) -> list[str]:
        return [f"{self.mode}.{role}" if self.mode else role for role in self.roles]

    @property
    def columns(self) -> slice:
        return slice(self.offset, self.offset + len(self.roles))

    def column(self, role: str) -> int:
        return self.offset + self.roles.index(role)

    def values(self, points: Floats) -> Values:
        """The risk's own parameters, from points (..., p)."""
        own = {role: points[..., j] for j, role in enumerate(self.roles, self.offset)}
        zeros = np.zeros(points.shape[:-1])
        return Values(np.exp(own["beta"]), own["eta"], own.get("theta", zeros), own.get("q", zeros + 1))

    def failures(self, tests: Tests) -> Mask:
        return tests["cause"] == self.cause

    def virtual_ages(self, tests: Tests, q: Floats, order: int = 0) -> list[Floats]:
        """The virtual age at the start of each stretch, with `order` derivatives in q (m, 1)."""
        first, clock, failures = tests["first"], tests[self.clock], self.failures(tests)
        if self.variant.repair != "kijima2":
            start = before(clock, first)
            if self.variant.repair == "minimal":
                return [start]
            repaired = before(recurrence((1 - first) * ~failures, clock * failures), first)
            return [(start - repaired) + q * repaired, repaired, np.zeros_like(start)][: order + 1]
        kept, span = np.where(failures, q, 1), spans(tests, self.clock)
        factors = kept * (1 - first)
        ages = [before(recurrence(factors, kept * span), first)]
        for n in range(1, order + 1):
            ages.append(before(recurrence(factors, failures * n * (ages[-1] + span * (n == 1))), first))
        return ages

    def hazards(self, tests: Tests, points: Floats) -> Floats:
        """The failures to expect to see in each stretch (m, n), at points (m, p)."""
        values = self.values(points[:, None])
        exposed = spans(tests, self.clock) * watched(tests)
        return values.hazard(self.virtual_ages(tests, values.q)[0], exposed, tests["version"])


def risks_of(variant: Variant, modes: Sequence[str]) -> tuple[Risk, ...]:
    """Make one risk a mode: ageing has the spec's law and repair, and the others plain power laws."""
    risks: list[Risk] = []
    for cause, mode in enumerate(modes or [None]):
        own = variant if mode in (None, "ageing") else Variant("crow-amsaa-multi")
        risks.append(Risk(mode, cause, own, sum(len(risk.roles) for risk in risks)))
    return tuple(risks)
