"""The local canonical parameter of censored lives, for the modified likelihood root.

A test that stops at a time set beforehand gives each unit two outcomes: whether it fails by then, which is a
binomial trial, and if so when. The first brings its log odds (Davison, Fraser and Reid 2006). The second
brings the log density's slope in time, the way that the time would move with the parameters at a fixed rank
(Fraser, Reid and Wu 1999). Where failures stop the test, every time is of the second kind.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.special import logit

from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.families.life.analysis import LifeAnalysis
from cab_worker.families.life.censoring import (
    CUTOFF,
    FAILED,
    INTERVAL,
    LEFT,
    RIGHT,
    dead,
    last_seen,
    truncated,
)
from cab_worker.families.life.replicas import exposures, given_cutoff
from cab_worker.inference.maximum_likelihood import Fits
from cab_worker.numerics.differences import gradient
from cab_worker.stats.nonparametric import kaplan_meier
from cab_worker.stats.observations import Tests, length, take_sets

_STEP = 0.01  # in ln cumulative hazard, for the slope in time
_BLOCK = 1 << 18  # points times rows


def stopped_by_failures(tests: Tests) -> Mask:
    """Which data sets (m,) have exact failures, and lose survivors only at those: complete, or Type II."""
    status, time, present = tests["status"], tests["time"], tests["count"] > 0
    pairs = zip(time, present & (status == RIGHT), present & (status == FAILED), strict=True)
    at_failures = [np.isin(own[survived], own[failed]).all() for own, survived, failed in pairs]
    return np.array(at_failures) & ~(present & (status > RIGHT)).any(axis=1)


def canonical_parameter(fits: Fits[LifeAnalysis]) -> "partial[Floats]":
    """For failures whose modes are known: each mode is a life of its own, which the others censor."""
    lifetime, tests = fits.model.lifetime, fits.tests
    if not fits.model.spec.dead_on_arrival:
        return partial(_summed, [_Mode.of(fits, mode) for mode in range(lifetime.modes)])
    alive = {**tests, "count": tests["count"] * ~dead(tests), "time": np.where(dead(tests), 1, tests["time"])}
    return partial(_with_dead, _Mode.of(replace(fits, tests=alive), 0))


def _with_dead(working: "_Mode", sets: Ints, points: Floats) -> Floats:
    """Arrival is a binomial trial of its own."""
    canonical, j = _summed([working], sets, points), working.model.lifetime.own(0)[-1]
    canonical[..., j] = logit(points[..., j])
    return canonical


def _summed(modes: list["_Mode"], sets: Ints, points: Floats) -> Floats:
    blocks = min(1 + points[..., 0].size * length(modes[0].tests) // _BLOCK, len(sets))
    parts = np.array_split(np.arange(len(sets)), blocks)
    return np.concatenate([sum(mode(sets[part], points[part]) for mode in modes) for part in parts])


@dataclass(frozen=True)
class _Mode:
    """Arrays are (m, n), and the directions (m, p, n)."""

    model: LifeAnalysis
    mode: int
    tests: Tests
    failed: Mask
    times: Floats  # (4, m, n): just before, at and just after each row's time, then the end of its watch
    by_time: Floats
    by_trial: Floats

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, fits: Fits[LifeAnalysis], mode: int) -> Self:
        model, tests, status, seen = fits.model, fits.tests, fits.tests["status"], last_seen(fits.tests)
        failed = (status != RIGHT) & ((tests["mode"] == mode) | (model.lifetime.modes == 1))
        time = np.select([status == INTERVAL, status == LEFT], [(tests["time"] + seen) / 2, seen / 2], seen)
        timed = np.isin(status, (FAILED, INTERVAL)).any(axis=1, keepdims=True)  # or all inspected once
        moving = stopped_by_failures({**tests, "status": np.where(failed, status, RIGHT)})[:, None]
        ends = np.where(timed, [*map(_watched_until, seen, failed, tests["entry"], tests["count"])], seen)
        ends = np.where(moving | truncated(tests), np.inf, ends)

        def hazards(times: Floats, points: Floats) -> Floats:
            return _hazards(model, mode, tests, points, times)

        estimates, steps = fits.points[:, None], 1e-4 * np.sqrt(np.diagonal(fits.covariances, 0, 1, 2))
        (at_time, at_end), later = (
            (hazards(t, estimates) for t in (time, ends)),
            hazards(time * 1.000001, estimates),
        )
        span = _STEP * 1e-6 / np.log(later / at_time)[:, 0]
        of_time, of_end = (gradient(partial(hazards, t), fits.points, steps) for t in (time, ends))
        # The rank is F(time) / F(end), and `by_time` the move of ln hazard that keeps it.
        of_rank = of_time / np.expm1(at_time) - np.nan_to_num(of_end / np.expm1(at_end))
        by_time = -of_rank * np.expm1(at_time) / at_time * ((failed & timed) | moving)[:, None]
        by_time, by_trial = (
            np.nan_to_num(each * tests["count"][:, None], posinf=0, neginf=0)
            for each in (by_time, of_end * np.exp(-at_end))
        )
        span = np.nan_to_num(span, posinf=0)
        times = np.stack([time * np.exp(-span), time, time * np.exp(span), ends])
        return cls(model, mode, tests, failed, times, by_time, by_trial)

    @np.errstate(all="ignore")
    def __call__(self, sets: Ints, points: Floats) -> Floats:
        tests = take_sets(self.tests, sets)
        before, at, after, end = (_hazards(self.model, self.mode, tests, points, t[sets]) for t in self.times)
        of_density = np.where(self.failed[sets, None], np.log((after - at) / (at - before)), 0)
        terms = (of_density - (after - before) / 2) / _STEP, end + np.log(-np.expm1(-end))
        directions = self.by_time[sets], self.by_trial[sets]
        pairs = zip(terms, directions, strict=True)
        return sum(np.where(way.any(axis=1, keepdims=True), term, 0) @ way.mT for term, way in pairs)  # type: ignore[return-value]


def _hazards(model: LifeAnalysis, mode: int, tests: Tests, points: Floats, times: Floats) -> Floats:
    """One mode's cumulative hazard (m, s, n) from each row's entry to its time, at points (m, s, p)."""
    hazards = _from_entry(model, mode, tests, model.lifetime.none_dead(points), times)
    if truncated(tests).any():
        at_cutoff = _from_entry(model, mode, tests, model.lifetime.none_dead(points), tests[CUTOFF])
        return np.where(np.isinf(hazards), np.inf, given_cutoff(hazards, at_cutoff))
    return hazards


def _from_entry(model: LifeAnalysis, mode: int, tests: Tests, points: Floats, times: Floats) -> Floats:
    hazards = np.zeros((points.shape[1], *times.shape))
    for sign, ages in ((1, times), (-1, tests["entry"])):
        inside = (ages > 0) & np.isfinite(ages)
        for rows, exposure in exposures(model.stresses, tests) if inside.any() else ():
            log_ages = np.log(np.where(inside, ages, 1)[:, rows])
            own = model.lifetime.by_mode(points.swapaxes(0, 1), exposure, log_ages)[mode].cumulative.value
            hazards[..., rows] += np.where(inside[:, rows], sign * own, 0)
    return np.where(np.isinf(times), np.inf, hazards).swapaxes(0, 1)


def _watched_until(seen: Floats, failed: Mask, entry: Floats, count: Floats) -> Floats:
    """When each unit's watch ends. For one that failed, that is the median of the censoring still to come."""
    left = ~failed & (count > 0) & (seen > entry)
    times, shares = kaplan_meier(seen, np.where(left, seen, np.inf), entry, count)
    so_far = np.append(0, shares)[np.searchsorted(times, seen)]
    return np.where(failed, np.append(times, np.inf)[np.searchsorted(shares, (1 + so_far) / 2)], seen)
