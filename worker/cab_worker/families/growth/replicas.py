"""Simulated repeats of the same systems, for the parametric bootstrap.

Each changes version, and goes unwatched, at the ages that it really did. One that ended on a failure runs to
as many failures, and any other to the same age. Nothing is repaired while unwatched.
"""

from collections.abc import Sequence

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.families.growth.histories import (
    NO_FAILURE,
    before,
    failed,
    failure_counts,
    has_gaps,
    last_rows,
    merged,
    one_row_a_failure,
    packed,
    spans,
    watched,
)
from cab_worker.families.growth.parts import Parts
from cab_worker.families.growth.risks import Risk, Values
from cab_worker.stats.observations import Tests, as_sets, take_sets

_FOR_EVER = 1e30  # times a system's age

# Each row's lane, which is one system of one set, and the rows, lane after lane.
_Rows = tuple[Ints, dict[str, Floats]]


@np.errstate(all="ignore")
def replicas(
    risks: Sequence[Risk], point: Floats, tests: Tests, sets: int, rng: np.random.Generator
) -> Tests:
    in_cycles, last = risks[-1].clock == "cycles", last_rows(tests)
    failures = np.add.reduceat(failure_counts(tests), np.flatnonzero(tests["first"]))
    # Nothing says how cycles would have gone on after a system's last row.
    quotas = np.where(failed(tests)[last] & (not in_cycles), failures, np.inf)
    if len(point) == 2 and not in_cycles and not has_gaps(tests):
        lanes, columns = _power_law(risks[0].values(point), tests["time"][last], quotas, sets, rng)
    else:
        lanes, columns = _step_by_step(Parts.of(risks, point[None]), tests, quotas, sets, rng)
    columns = {"first": (np.diff(lanes, prepend=-1) != 0) * 1.0, "count": np.ones(len(lanes)), **columns}
    drawn = packed(lanes // len(quotas), sets, columns)
    plain = {"version": np.ones(drawn["count"].shape), "cycles": np.zeros(drawn["count"].shape)}
    return {**plain, **drawn, "place": plain["version"].cumsum(axis=-1) - 1}


def _power_law(values: Values, ages: Floats, quotas: Floats, sets: int, rng: np.random.Generator) -> _Rows:
    """With no versions and minimal repair, the failures are a Poisson process, and are drawn all at once."""
    timed, totals = np.tile(np.isinf(quotas), sets), np.tile(values.hazard(np.zeros(1), ages, 1), sets)
    # Rounded, since the generator changes method at a mean of 10, which the unit of time must not decide.
    lengths = np.where(timed, rng.poisson(totals.round(6)) + 1, np.tile(quotas, sets)).astype(int)
    lanes, ends = np.repeat(np.arange(len(lengths)), lengths), lengths.cumsum() - 1
    hazards = rng.standard_exponential(len(lanes)).cumsum()
    hazards -= np.append(0, hazards[ends[:-1]])[lanes]
    # Scaled to end on the system's total, the arrivals before the last are uniform.
    hazards *= np.where(timed, totals / hazards[ends], 1)[lanes]
    cause = np.zeros(len(lanes))
    cause[ends[timed]] = NO_FAILURE
    return lanes, {"time": np.exp(values.log_eta) * hazards ** (1 / values.beta), "cause": cause}


def _step_by_step(parts: Parts, tests: Tests, quotas: Floats, sets: int, rng: np.random.Generator) -> _Rows:
    """All the lanes go on together, each to its next failure or to the end of its stretch."""
    course = dict(take_sets(merged(as_sets(one_row_a_failure(tests)), np.array(parts.in_cycles.any())), 0))
    last, seen = last_rows(course), watched(course)
    course["time"][last] *= np.where(np.isfinite(quotas), _FOR_EVER, 1)
    starts = {clock: before(course[clock], course["first"]) for clock in ("time", "cycles")}
    lengths = {clock: spans(course, clock) for clock in starts}

    lanes: Ints = np.arange(sets * len(quotas))
    row, left = np.tile(np.flatnonzero(course["first"]), sets), np.tile(quotas, sets)
    done: Floats = np.zeros(len(lanes))
    wear: Floats = np.zeros((2, len(parts.causes), len(lanes)))
    steps = []
    while len(lanes):
        time, cycles = (length[row] * (1 - done) for length in lengths.values())
        hazards = np.where(seen[row], rng.standard_exponential(wear.shape[1:]), np.inf)
        share, broken, wear = parts.run(wear, course["version"][row], time, cycles, hazards)
        stopped = share < 1
        done = np.where(stopped, done + share * (1 - done), 1)
        steps.append((lanes, row, done, parts.cause(broken)))
        left = left - stopped
        going = (left > 0) & (stopped | ~last[row])
        row, done = row + ~stopped, done * stopped
        if not going.all():
            lanes, row, done, left = lanes[going], row[going], done[going], left[going]
            wear = wear[..., going]

    order = np.argsort(np.concatenate([step[0] for step in steps]), kind="stable")
    lanes, row, done, cause = (np.concatenate(each)[order] for each in zip(*steps, strict=True))
    clocks = {k: np.minimum(starts[k][row] + done * lengths[k][row], course[k][row]) for k in starts}
    return lanes, {**clocks, "version": course["version"][row], "cause": cause, "count": seen[row] * 1.0}
