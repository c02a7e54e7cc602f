"""What the same systems might have given, for the bootstrap.

Each changes version at the ages that it really did. One that ended on a failure runs to as many failures, and
any other to the same age.
"""

from collections.abc import Sequence

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.models.growth.histories import before, failed, last_rows, merged, packed, spans
from cab_worker.models.growth.parts import Parts
from cab_worker.models.growth.risks import Risk
from cab_worker.models.observations import Tests, as_sets, take_sets

_FOR_EVER = 1e30  # times a system's age


@np.errstate(all="ignore")
def replicas(
    risks: Sequence[Risk], point: Floats, tests: Tests, sets: int, rng: np.random.Generator
) -> Tests:
    """All the systems of all the sets go on together, to their next failure or the end of their stretch."""
    parts = Parts.of(risks, point[None])
    in_cycles = bool(parts.in_cycles.any())
    failures = np.add.reduceat(failed(tests), np.flatnonzero(tests["first"]), dtype=float)
    # Nothing says how cycles would have gone on after a system's last row.
    quotas = np.where(failed(tests)[last_rows(tests)] & (not in_cycles), failures, np.inf)
    course = dict(take_sets(merged(as_sets(tests), np.array(in_cycles)), 0))
    last = last_rows(course)
    course["time"][last] *= np.where(np.isfinite(quotas), _FOR_EVER, 1)
    starts = {clock: before(course[clock], course["first"]) for clock in ("time", "cycles")}
    lengths = {clock: spans(course, clock) for clock in starts}

    lanes: Ints = np.arange(sets * len(quotas))
    row, left = np.tile(np.flatnonzero(course["first"]), sets), np.tile(quotas, sets)
    done: Floats = np.zeros(len(lanes))
    wear: Floats = np.zeros((2, len(risks), len(lanes)))
    steps = []
    while len(lanes):
        time, cycles = (length[row] * (1 - done) for length in lengths.values())
        hazards = rng.standard_exponential(wear.shape[1:])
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
    columns = {
        **{k: np.minimum(starts[k][row] + done * lengths[k][row], course[k][row]) for k in starts},
        "first": (np.diff(lanes, prepend=-1) != 0) * 1.0,
        "version": course["version"][row],
        "cause": cause,
        "count": np.ones(len(lanes)),
    }
    drawn = packed(lanes // len(quotas), sets, columns)
    return {**drawn, "place": np.cumsum(np.ones_like(drawn["count"]), axis=-1) - 1}
