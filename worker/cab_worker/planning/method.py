"""A sequential method: from the tests so far, what the next ones should be.

A method advances many campaigns at once, as arrays; a real plan is the case of one campaign. Its state is
a function of the recorded tests, rebuilt by `replay`, so nothing but the tests is ever stored.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from cab_worker.arrays import Floats
from cab_worker.models.interface import Experiment, Notice
from cab_worker.models.observations import Tests, length, take_rows
from cab_worker.planning.aim import Aim
from cab_worker.run import Run

# A long history is replayed test by test over its end only: by then the start has left no trace.
_REPLAYED_TESTS = 200
_REPLAYED_ROWS = 1_000_000


@dataclass(frozen=True)
class Proposal:
    """One row a campaign."""

    aim: Aim
    rule: NDArray[np.str_]  # the step of the method that applies
    imposed: Floats | None = None  # (m, k): conditions that the rule dictates; NaN where the aim decides


@dataclass(frozen=True)
class Informed:
    """An estimate that counts the prior, for the result."""

    estimate: dict[str, Any] | None
    virtual_tests: list[dict[str, Any]]
    notices: list[Notice]


class Method(ABC):
    """`tests` are (m, n): all the tests so far of m campaigns. A state has one row a campaign."""

    name: ClassVar[str]

    def __init__(self, model: Experiment, run: Run) -> None:
        self.model = model

    def begin(self, campaigns: int) -> Floats:
        return np.empty((campaigns, 0))

    def observe(self, state: Floats, tests: Tests, fresh: float = 1) -> Floats:
        """The state once the last `fresh` units of `tests` are known."""
        return state

    @abstractmethod
    def propose(self, state: Floats, tests: Tests) -> Proposal: ...

    def informed(self, state: Floats, tests: Tests, run: Run) -> Informed:
        """For one campaign."""
        return Informed(None, [], [])

    def replay(self, tests: Tests, estimate: Floats | None) -> Floats:
        """The state of one campaign, whose thorough fit gave `estimate`. A count is so many tests."""
        state, done = self.begin(1), 0
        ends = np.cumsum(tests["count"][0])
        total = int(tests["count"].sum())
        steps = int(np.clip(_REPLAYED_ROWS // max(length(tests), 1), 5, _REPLAYED_TESTS))
        for units in range(max(total - steps, 1), total + 1):
            row = int(np.searchsorted(ends, units))
            so_far = dict(take_rows(tests, slice(row + 1)))
            so_far["count"] = so_far["count"].copy()
            so_far["count"][0, row] -= ends[row] - units
            state, done = self.observe(state, so_far, units - done), units
        return state
