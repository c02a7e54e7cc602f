"""Whole sequential campaigns, advancing together as arrays."""

from collections.abc import Iterator

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.model.plannable import Plannable
from cab_worker.numerics import streams
from cab_worker.planning.method import Method
from cab_worker.stats.observations import Tests, joined


def simulate(
    method: Method, opening: Floats, truth: Plannable, points: Floats, seeds: Floats, length: int
) -> Iterator[tuple[Floats, Tests]]:
    """The method's state and the tests, after each test of the campaigns that have those `seeds`.

    `points` (m, p) are the parameters of `truth`, and `opening` is the method's own. Part number i of a
    campaign is the same whatever the method, which is what makes methods comparable on few campaigns.
    """
    state, axes = method.begin(seeds), len(truth.axes)
    tests = truth.sample(points, np.empty((len(seeds), 0, axes)), np.empty((len(seeds), 0)))
    for done in range(length):
        if done < len(opening):
            conditions = np.tile(opening[done], (len(seeds), 1))
        else:
            conditions = method.propose(state, tests).conditions()
        uniforms = streams.uniforms(seeds, done)[:, None]
        tests = joined(tests, truth.sample(points, conditions[:, None], uniforms))
        state = method.observe(state, tests)
        yield state, tests
