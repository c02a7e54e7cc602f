"""Simulated repeats of the real tests, for the parametric bootstrap: the same units, watched alike.

A survivor keeps its censoring time. For a failed unit that time was never seen, so it is drawn from the
Kaplan-Meier estimate of the censoring, given that it came after the failure (the conditional bootstrap).
"""

from typing import Any

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.families.life.censoring import (
    CUTOFF,
    FAILED,
    INTERVAL,
    LEFT,
    NONE,
    RIGHT,
    last_seen,
    truncated,
)
from cab_worker.families.life.lifetime import Lifetime
from cab_worker.families.life.stresses import Exposure, Stresses
from cab_worker.stats.observations import Tests, length, take_rows

_UNITS_A_LEVEL = 4  # with fewer on average, conditions are field data rather than levels of a test
_MAX_LEVELS = 200
_AT_ONCE = 1e-300


def exposures(stresses: Stresses, tests: Tests) -> list[tuple[Ints | slice, Exposure]]:
    """The rows under each profile, or none, which all the sets of `tests` share."""
    covariates = np.moveaxis(stresses.covariates(tests, tests["count"].shape), 0, -2)
    if not stresses.profiles:
        return [(slice(None), Exposure(covariates))]
    profile = np.atleast_2d(tests["profile"])[0]
    return [
        (rows, Exposure(covariates[..., rows], steps))
        for code, steps in [(NONE, None), *enumerate(stresses.profiles)]
        if (rows := np.flatnonzero(profile == code)).size
    ]


def cumulative_hazards(
    lifetime: Lifetime, stresses: Stresses, points: Floats, tests: Tests, times: Floats
) -> Floats:
    """The cumulative hazard of each row of `tests`, at its own time in `times`."""
    hazards = np.empty(np.broadcast_shapes(times.shape, (*points.shape[:-1], 1)))
    for rows, exposure in exposures(stresses, tests):
        hazards[..., rows] = lifetime.cumulative(points, exposure, times[..., rows])
    return hazards


def given_cutoff(hazards: Floats, at_cutoff: Floats) -> Floats:
    """Cumulative hazards, for a unit that is known to fail before its own reaches `at_cutoff`."""
    return np.where(
        np.isinf(at_cutoff),
        hazards,
        -np.log1p(-np.minimum(np.expm1(-hazards) / np.expm1(-at_cutoff), 1 - 1e-9)),
    )


def lives(lifetime: Lifetime, stresses: Stresses, points: Floats, units: Tests, hazards: Floats) -> Tests:
    """The units as exact failures, each when its cumulative hazard reaches `hazards`."""
    shape = np.broadcast_shapes(hazards.shape, units["count"].shape, (*points.shape[:-1], 1))
    hazards, times = np.broadcast_to(hazards, shape), np.empty(shape)
    for rows, exposure in exposures(stresses, units):
        times[..., rows] = np.exp(lifetime.log_time_at(points, exposure, hazards[..., rows]))
    outcome: dict[str, Any] = {
        "time": np.maximum(times, _AT_ONCE),
        "status": float(FAILED),
        "time_upper": np.nan,
    }
    if not lifetime.proper:  # A normal life that is negative was over by the first instant.
        lost = hazards < lifetime.at_arrival(points).value
        outcome["time"] = np.where(lost, 0, outcome["time"])
        outcome["status"] = np.where((times == 0) & ~lost, LEFT, float(FAILED))
    columns: dict[str, Any] = {**units, **outcome, "mode": float(NONE)}
    return {name: np.broadcast_to(column, shape) for name, column in columns.items()}


def with_modes(
    lifetime: Lifetime, stresses: Stresses, point: Floats, failures: Tests, uniforms: Floats
) -> Tests:
    """Draw each failure's mode. Each mode takes its share of the hazard at the time of failure."""
    modes = np.empty(uniforms.shape)
    for rows, exposure in exposures(stresses, failures):
        causes = lifetime.by_mode(point, exposure, np.log(failures["time"][..., rows]))
        shares = np.cumsum([np.exp(cause.log_slope().value) for cause in causes], axis=0)
        modes[..., rows] = (shares < uniforms[..., rows] * shares[-1]).sum(axis=0)
    return {**failures, "mode": modes}


def censored(failures: Tests, until: Floats | float) -> Tests:
    survived = failures["time"] > until
    return {
        **failures,
        "time": np.minimum(failures["time"], until),
        "status": np.where(survived, float(RIGHT), failures["status"]),
        "mode": np.where(survived, float(NONE), failures["mode"]),
    }


def levels(stresses: Stresses, tests: Tests) -> Ints:
    """Each row's stress level, from 0. All are at one level if the conditions are too varied to group."""
    columns = [tests[name] for name in ("profile", *stresses.reference)]
    if len(np.unique(np.column_stack([each[: 5 * _MAX_LEVELS] for each in columns]), axis=0)) <= _MAX_LEVELS:
        level = np.zeros(length(tests), dtype=np.intp)
        for column in columns:  # one at a time: sorting whole rows is far slower
            values, codes = np.unique(column, return_inverse=True)
            distinct, level = np.unique(level * len(values) + codes, return_inverse=True)
        if len(distinct) <= min(tests["count"].sum() / _UNITS_A_LEVEL, _MAX_LEVELS):
            return level
    return np.zeros(length(tests), dtype=np.intp)


def replicas(
    lifetime: Lifetime, stresses: Stresses, point: Floats, units: Tests, sets: int, rng: np.random.Generator
) -> Tests:
    """Simulate the tests again. `units` has one row a unit."""
    shape = (sets, length(units))
    entered = cumulative_hazards(lifetime, stresses, point, units, units["entry"])
    hazards = rng.exponential(size=shape)
    if truncated(units).any():
        most = cumulative_hazards(lifetime, stresses, point, units, units[CUTOFF]) - entered
        hazards = -np.log1p(np.expm1(-hazards) * -np.expm1(-most))
    failures = lives(lifetime, stresses, point, units, entered + hazards)
    if lifetime.modes > 1:
        failures = with_modes(lifetime, stresses, point, failures, rng.random(shape))
        masked = np.mean(units["mode"][units["status"] != RIGHT] == NONE)
        failures = {**failures, "mode": np.where(rng.random(shape) < masked, NONE, failures["mode"])}
    drawn, level = {name: column.copy() for name, column in failures.items()}, levels(stresses, units)
    for rows in (np.flatnonzero(level == each) for each in range(level.max() + 1)):
        for name, column in _watched(take_rows(units, rows), take_rows(failures, rows), rng).items():
            drawn[name][:, rows] = column
    return drawn


def _watched(real: Tests, failures: Tests, rng: np.random.Generator) -> Tests:
    status, time, shape = real["status"], failures["time"], failures["time"].shape
    until, failed = _censoring_times(real, shape, rng), np.flatnonzero(status != RIGHT)
    until = np.where(truncated(real), real[CUTOFF], until)
    until = np.where(np.isinf(until) & np.isinf(time), last_seen(real).max(), until)  # No watch is endless.
    if (status <= RIGHT).all():
        return censored(failures, until)
    # A survivor that fails in the replica is watched as was some unit that did fail.
    model = np.where(status == RIGHT, rng.choice(failed, shape), np.arange(len(status)))
    inspected = status[model] != FAILED
    opens, closes = np.where(status == LEFT, 0, real["time"]), last_seen(real)
    dates = np.unique(np.concatenate([[0], opens[status > RIGHT], closes[status > RIGHT]]))
    if not (status == INTERVAL).any():  # each unit was inspected once
        until, lower, upper = np.where(inspected, real["time"], until), np.zeros(shape), real["time"]
    elif (np.searchsorted(dates, closes) - np.searchsorted(dates, opens))[status > RIGHT].max() == 1:
        until = np.where(inspected & np.isinf(until), closes.max(), until)
        after = np.searchsorted(dates, time)
        lower, upper = dates[after - 1], np.append(dates, np.inf)[after]
    else:  # no common schedule: each unit keeps the period of its own inspections
        period = np.where(inspected, (closes - opens)[model], 1)
        upper = closes + np.ceil((time - closes) / period) * period
        lower = upper - period * (1 + 1e-9)
    exact = censored(failures, until)
    inspected &= (exact["status"] == FAILED) & (time > 0)
    lower, upper = np.maximum(lower, real["entry"]), np.minimum(upper, until)
    return {
        **exact,
        "status": np.where(inspected, np.where(lower > 0, INTERVAL, LEFT), exact["status"]),
        "time": np.where(inspected, np.where(lower > 0, lower, upper), exact["time"]),
        "time_upper": np.where(inspected & (lower > 0), upper, np.nan),
    }


def _censoring_times(real: Tests, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    survived, seen_until = real["status"] == RIGHT, last_seen(real)
    times, stopped = np.unique(real["time"][survived], return_counts=True)
    entered = np.searchsorted(np.sort(real["entry"]), times)
    at_risk = np.maximum(entered - np.searchsorted(np.sort(seen_until), times), stopped)
    hazard = np.append(0, np.cumsum(-np.log(np.maximum(1 - stopped / at_risk, 1e-30))))
    reached = hazard[np.searchsorted(times, seen_until)] + rng.exponential(size=shape)
    return np.where(survived, real["time"], np.append(times, np.inf)[np.searchsorted(hazard, reached) - 1])
