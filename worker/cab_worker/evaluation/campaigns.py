"""Whole sequential campaigns, advancing together as arrays."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.model.plannable import Plannable
from cab_worker.numerics import streams
from cab_worker.planning.method import Method
from cab_worker.stats.observations import Tests, joined, take_sets


class Step(NamedTuple):
    """The campaigns that made a test, once its outcome is known."""

    state: Floats
    tests: Tests
    rows: Ints  # their places among all
    stopped: Mask  # those that make no other


def simulate(
    method: Method,
    opening: Floats,
    truth: Plannable,
    points: Floats,
    seeds: Floats,
    length: int,
    stopping: bool = False,
) -> Iterator[Step]:
    """Each test of the campaigns that have those `seeds`, up to `length`, or with `stopping` until all have.

    `points` (m, p) are the parameters of `truth`, and `opening` is the method's own. Part number i of a
    campaign is the same whatever the method, which is what makes methods comparable on few campaigns.
    """
    state, axes, rows = method.begin(seeds), len(truth.axes), np.arange(len(seeds))
    tests = truth.sample(points, np.empty((len(seeds), 0, axes)), np.empty((len(seeds), 0)))
    for done in range(length):
        if done < len(opening):
            conditions = np.tile(opening[done], (len(rows), 1))
        else:
            conditions = method.propose(state, tests).conditions()
        uniforms = streams.uniforms(seeds[rows], done)[:, None]
        tests = joined(tests, method.sample(truth, points[rows], conditions[:, None], uniforms))
        state = method.observe(state, tests)
        stopped = method.stops(state, tests) if stopping else np.zeros(len(rows), dtype=bool)
        yield Step(state, tests, rows, stopped)
        if stopped.all():
            return
        if stopped.any():
            state, tests, rows = state[~stopped], take_sets(tests, ~stopped), rows[~stopped]
