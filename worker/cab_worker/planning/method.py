"""A sequential method: from the tests so far, what the next ones should be.

A method advances many campaigns at once, as arrays; a real plan is the case of one campaign. Its state is
a function of the recorded tests, rebuilt by `replay`, so nothing but the tests is ever stored.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from cab_shared.spec.evaluate import MAX_TESTS
from cab_worker.arrays import Floats
from cab_worker.models.interface import Experiment, Notice, Quantity
from cab_worker.models.observations import Tests, length, take_rows
from cab_worker.planning.aim import Aim
from cab_worker.planning.next_test import NextTest
from cab_worker.run import Run

_REPLAYED_ROWS = 1_000_000


@dataclass(frozen=True)
class Proposal:
    """One row a campaign."""

    aim: Aim
    rule: NDArray[np.str_]  # the step of the method that applies
    imposed: Floats | None = None  # (m, k): conditions that the rule dictates; NaN where the aim decides

    def conditions(self) -> Floats:
        """The next test (m, k) of each campaign."""
        if self.imposed is None:
            return NextTest(self.aim).quick()[:, 0]
        free = np.isnan(self.imposed)
        return np.where(free, NextTest(self.aim).quick()[:, 0], self.imposed) if free.any() else self.imposed


@dataclass(frozen=True)
class Quote:
    """A method's own estimate, one row a campaign; NaN where it has none."""

    points: Floats
    intervals: Mapping[str, Floats] = field(default_factory=dict)  # by kind, (m, q, 2) on working scales


@dataclass(frozen=True)
class Informed:
    """A method's own estimate for one campaign, as the result gives it."""

    estimate: dict[str, Any] | None
    virtual_tests: list[dict[str, Any]]
    notices: list[Notice]


class Method(ABC):
    """`tests` are (m, n): all the tests so far of m campaigns. A state has one row a campaign."""

    name: ClassVar[str]
    # A longer history is replayed test by test over its end only.
    memory: ClassVar[int] = MAX_TESTS

    def __init__(self, model: Experiment, run: Run) -> None:
        self.model = model

    @property
    def microseconds(self) -> float:
        """Roughly what one simulated test costs. It sizes the tasks, so it may depend on the spec alone."""
        return 300 if type(self.model).peaks is Experiment.peaks else 4

    @abstractmethod
    def begin(self, seeds: Floats) -> Floats:
        """The state before any test. Each campaign has a seed, for a method that draws lots."""

    def opening(self) -> Floats:
        """The tests (n, k) that must be planned as one batch, before the method can go one at a time."""
        return np.empty((0, len(self.model.axes)))

    def observe(self, state: Floats, tests: Tests, fresh: float = 1) -> Floats:
        """The state once the last `fresh` units of `tests` are known."""
        return state

    @abstractmethod
    def propose(self, state: Floats, tests: Tests) -> Proposal: ...

    def propose_batch(self, state: Floats, tests: Tests) -> Proposal:
        """For one campaign. A method that dictates a whole batch imposes one row a test."""
        return self.propose(state, tests)

    def quote(self, state: Floats, tests: Tests, quantities: Sequence[Quantity] = ()) -> Quote | None:
        """The estimate that the method's user would quote, if it is not the fit to the real tests."""
        return None

    def informed(self, state: Floats, tests: Tests, run: Run) -> Informed:
        """That estimate in full, for one campaign."""
        return Informed(None, [], [])

    def replay(self, tests: Tests, estimate: Floats | None) -> Floats:
        """The state of one campaign, whose thorough fit gave `estimate`."""
        state = self.begin(np.zeros(1))
        for so_far, fresh in self.history(tests):
            state = self.observe(state, so_far, fresh)
        return state

    def history(self, tests: Tests) -> Iterator[tuple[Tests, int]]:
        """One campaign as it grew, with how many units each step adds. A count is so many tests."""
        ends, total, done = np.cumsum(tests["count"][0]), units_done(tests), 0
        steps = int(np.clip(_REPLAYED_ROWS // max(length(tests), 1), 5, self.memory))
        for units in range(max(total - steps, 1), total + 1):
            row = int(np.searchsorted(ends, units))
            so_far = dict(take_rows(tests, slice(row + 1)))
            so_far["count"] = so_far["count"].copy()
            so_far["count"][0, row] -= ends[row] - units
            yield so_far, units - done
            done = units


def units_done(tests: Tests) -> int:
    """Campaigns that advance together have all done as many."""
    return int(tests["count"][0].sum())
