"""What life tests reach in stress and in time, and so which questions are extrapolations.

Conditions are outside the tests if any factor is, or if their leverage exceeds that of every test (Cook's
ellipsoid, which finds the untested corner of several factors).
"""

from functools import cached_property

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.life.censoring import NONE, RIGHT, last_seen
from cab_worker.families.life.quantities import LifeQuestion
from cab_worker.families.life.stresses import Stresses
from cab_worker.shards import by_shard
from cab_worker.stats.leverage import Ellipsoid
from cab_worker.stats.observations import Tests, counted, length, take_rows

_SLACK = 1 + 1e-9
_LOW_TAIL = 0.1  # B10 and above are ordinary questions, however small the sample
_UNITS_A_LEVEL = 5
_MOST_FAILED = np.log([10.0])  # the cumulative hazard by which a share of all failures is settled


def lived(stresses: Stresses, tests: Tests) -> Floats:
    """(c, n): the covariates that the units have lived under, step by step."""

    def own(rows: slice) -> list[Floats]:
        return [stresses.covariates(take_rows(tests, rows), tests["count"][rows].shape)]

    (covariates,) = by_shard(own, length(tests))
    if not stresses.profiles:
        return covariates
    seen = [covariates[:, tests["profile"] == NONE]]
    for profile, steps in enumerate(stresses.profiles):
        seen_until = np.where(tests["profile"] == profile, last_seen(tests), 0)
        for start, step in zip(steps.starts, steps.covariates, strict=True):
            seen.append(covariates[:, seen_until > start] + step[:, None])
    return np.concatenate(seen, axis=1)


class Reach:
    def __init__(self, stresses: Stresses, tests: Tests) -> None:
        self.tests, self._stresses = tests, stresses
        self._units = counted(tests)
        self._last_seen = last_seen(self._units)
        self._lived = lived(stresses, self._units)

    def exceeded_by(self, question: LifeQuestion, point: Floats, estimate: float) -> bool:
        asked, (own, steps) = question.asked, (question.exposure.covariates, question.exposure.steps)
        if not self._lived.shape[1]:
            return True
        if asked.kind == "acceleration_factor":
            return self._outside(np.hstack([own, question.reference]))
        time = estimate if asked.time is None else (asked.age or 0) + asked.time
        if asked.kind == "share" and asked.time is None:
            time = np.exp(question.lifetime.log_time_at(point, question.exposure, _MOST_FAILED))[0]
        conditions = own if steps is None else own + steps.covariates[~(steps.starts >= time)].T
        if self._outside(conditions):
            return True
        if asked.kind == "mean_life" and asked.mode is None and (self._units["status"] != RIGHT).all():
            return steps is not None and not time <= self._last_seen.max()
        longest = self._last_seen.max() if steps else self._longest_near(own)
        if not self._units["entry"].min() < time <= longest * _SLACK:
            return True
        return asked.p is not None and self._too_rare(asked.p, time)

    def _outside(self, conditions: Floats) -> bool:
        """Whether any of the covariates (c, k) lies outside the tests."""
        if not len(conditions):
            return False
        low, high = self._extent
        slack = (high - low) * (_SLACK - 1) + np.abs(high) * 1e-12
        if ((conditions < low - slack) | (conditions > high + slack)).any():
            return True
        if len(conditions) == 1:
            return False
        return self._ellipsoid.excludes(conditions.T)

    @cached_property
    def _extent(self) -> tuple[Floats, Floats]:
        return self._lived.min(axis=1, keepdims=True), self._lived.max(axis=1, keepdims=True)

    @cached_property
    def _ellipsoid(self) -> Ellipsoid:
        """The ellipsoid around the conditions tested."""
        seen = self._lived
        # Each unit counts once, so that counts and repeated rows agree; under profiles, each setting does.
        if self._stresses.profiles:
            seen = np.unique(seen, axis=1)
        weights = np.ones(seen.shape[1]) if self._stresses.profiles else self._units["count"]
        return Ellipsoid.around(seen.T, weights, thinnest=1e-6)

    def _longest_near(self, conditions: Floats) -> float:
        """The longest time on test at the levels on either side of `conditions` (c, 1), or else at any."""
        if self._stresses.profiles:
            return float(self._last_seen.max())
        near, count = np.ones(len(self._last_seen), dtype=bool), self._units["count"]
        for tested, value in zip(self._lived, conditions[:, 0], strict=True):
            below = tested.compress(tested <= value + 1e-12).max(initial=-np.inf)
            above = tested.compress(tested >= value - 1e-12).min(initial=np.inf)
            near &= (tested >= below) & (tested <= above)
            if count[near].sum() < _UNITS_A_LEVEL:
                return float(self._last_seen.max())
        return float(self._last_seen[near].max())

    def _too_rare(self, probability: float, time: float) -> bool:
        """Whether a quantile lies further into the early tail than so many units can show."""
        if probability >= _LOW_TAIL or probability * self._units["count"].sum() >= 1:
            return False
        first_failure = self._last_seen.min(where=self._units["status"] != RIGHT, initial=np.inf)
        return bool(len(self._lived) or time < first_failure)
