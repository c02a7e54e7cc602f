"""The failures to come among the units in service: within-sample prediction (Escobar and Meeker 1999)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cab_shared.spec.life_stress import LifePrediction
from cab_worker.arrays import Floats, Mask
from cab_worker.families.life.censoring import RIGHT
from cab_worker.families.life.lifetime import Lifetime
from cab_worker.families.life.pooling import pooled_tests
from cab_worker.families.life.replicas import exposures, levels
from cab_worker.families.life.stresses import Stresses
from cab_worker.model.forecast import Forecast
from cab_worker.stats.observations import Tests, counted, length, take_rows
from cab_worker.stats.scales import LOG

_AGES = 1000  # a larger fleet is merged into so many, evenly in ln age
_STEPS = 32  # of a period, over each of which the modes share the failures as their hazards do
_BLOCK = 1 << 19  # points times rows times ages
_BEYOND = 0.25  # of the failures forecast: with more at ages that no unit has reached, it is an extrapolation


def fleet_of(stresses: Stresses, tests: Tests, in_service: Mask | bool) -> Tests:
    fleet = counted(take_rows(tests, (tests["status"] == RIGHT) & in_service))
    if length(fleet) <= _AGES:
        return fleet
    level = levels(stresses, fleet)
    return pooled_tests(fleet, level, _AGES)[0] if level.any() or not stresses.factors else fleet


def by_period(asked: LifePrediction) -> list[LifePrediction]:
    """One forecast a period, then one of them all."""
    if asked.periods == 1:
        return [asked]
    given, time = asked.model_dump(exclude_none=True, exclude={"periods"}), asked.time or 0
    starts = (float(f"{asked.after + period * time:.12g}") for period in range(asked.periods))
    spans = [*({"after": start} for start in starts), {"time": float(f"{asked.periods * time:.12g}")}]
    return [LifePrediction.model_validate(given | span) for span in spans]


@dataclass(frozen=True)
class FailuresToCome:
    """ln of the failures that points (..., p) expect of the `fleet`."""

    lifetime: Lifetime
    stresses: Stresses
    fleet: Tests
    asked: LifePrediction
    mode: int | None  # None: any

    def quantity(self, label: dict[str, Any]) -> Forecast:
        with np.errstate(divide="ignore"):
            most = float(np.log(self.fleet["count"].sum()))
        return Forecast(label, self, LOG, (-np.inf, most), trials=self.trials)

    @np.errstate(all="ignore")
    def __call__(self, points: Floats) -> Floats:
        flat = points.reshape(-1, points.shape[-1])
        size = max(_BLOCK // (max(length(self.fleet), 1) * len(self._times)), 1)
        means = [self._chances(flat[k : k + size]) @ self.fleet["count"] for k in range(0, len(flat), size)]
        return np.log(np.concatenate(means)).reshape(points.shape[:-1])

    @np.errstate(all="ignore")
    def trials(self, point: Floats) -> float:
        chances, count = self._chances(point[None])[0], self.fleet["count"]
        return float(np.fmin((chances @ count) ** 2 / (chances**2 @ count), count.sum()))

    @np.errstate(all="ignore")
    def extrapolates(self, point: Floats, oldest: float) -> bool:
        every, within = (self._chances(point[None], end)[0] @ self.fleet["count"] for end in (np.inf, oldest))
        return bool(within < (1 - _BEYOND) * every)

    @property
    def _times(self) -> Floats:
        """Now, then the ends of the period's steps."""
        shares = np.linspace(0, 1, 2 if self.mode is None else _STEPS + 1)
        return np.append(0, self.asked.after + shares * (self.asked.time or 0))

    def _chances(self, points: Floats, oldest: float = np.inf) -> Floats:
        """(m, n): that each unit fails in the period, and before that age, given that it works now."""
        chances = np.empty((len(points), length(self.fleet)))
        for rows, exposure in exposures(self.stresses, self.fleet) if chances.size else ():
            ages = np.clip(self.fleet["time"][rows] + self._times[:, None, None], 1e-100, oldest)
            modes = np.array([each.rises() for each in self.lifetime.by_mode(points, exposure, np.log(ages))])
            rises = modes.sum(axis=0)
            failing = np.exp(-rises[:-1].cumsum(axis=0)) * -np.expm1(-rises[1:])
            if self.mode is not None:
                failing *= np.nan_to_num(modes[self.mode, 1:] / rises[1:])
            chances[:, rows] = np.maximum(failing, 0).sum(axis=0)
        return chances
