"""From a method's proposal to the tests to run."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cab_shared.errors import NoAnswerError
from cab_worker.arrays import Floats
from cab_worker.models.interface import Notice
from cab_worker.planning.aim import Aim
from cab_worker.planning.batch import best_batches
from cab_worker.planning.design import Design
from cab_worker.planning.method import Proposal
from cab_worker.planning.next_test import NextTest
from cab_worker.run import Run


@dataclass(frozen=True)
class Plan:
    aim: Aim
    rule: str
    imposed: Floats  # (0 or 1, k): the test that the method's rule dictates
    designs: list[Design]  # rival choices for the other tests, best first

    def units(self, rank: int = 0) -> Floats:
        """The conditions (n, k) of each planned test."""
        return np.vstack([self.imposed, *(design.units for design in self.designs[rank : rank + 1])])

    def information(self, rank: int = 0) -> Floats:
        units = self.units(rank)
        return self.aim.after(units[None], np.ones(len(units))).information

    def next_tests(self, rank: int = 0) -> list[dict[str, Any]]:
        axes = self.aim.model.axes
        return [
            {axis.name: value for axis, value in zip(axes, row, strict=True)}
            for row in self.units(rank).tolist()
        ]

    def optima(self) -> Iterator[dict[str, Any]]:
        for rank in range(len(self.designs)):
            tests = self.next_tests(rank)
            objective = float(self.aim.score(self.information(rank))[0])
            yield {"objective": objective, "point": tests[0] if len(tests) == 1 else {"tests": tests}}

    def summary(self) -> dict[str, Any]:
        model = self.aim.model
        return {
            "log_det": float(replace(self.aim, targets=None).score(self.information())[0]),
            "criterion": model.spec.plan.criterion,
            "rule": self.rule,
            "at": model.parameters.named(self.aim.points[0]),
        }

    def cautions(self) -> Iterator[Notice]:
        model, points = self.aim.model, self.aim.points
        yield from model.plan_cautions(points[0], self.units())


def make_plan(proposal: Proposal, size: int, run: Run) -> Plan:
    """For one campaign."""
    aim, rule = proposal.aim, str(proposal.rule[0])
    imposed: Floats = np.empty((0, len(aim.model.axes)))
    if proposal.imposed is not None and not np.isnan(proposal.imposed).any():
        imposed = proposal.imposed
    left = size - len(imposed)
    if not left:
        return Plan(aim, rule, imposed, [])
    rest = aim.after(imposed[None], np.ones(1)) if len(imposed) else aim
    if left == 1:
        designs = [Design.of(peak[None]) for peak in NextTest(rest).thorough(run)]
    else:
        designs = best_batches(rest, left, run)
    plan = Plan(aim, rule, imposed, designs)
    if not designs or (proposal.imposed is None and aim.score(plan.information())[0] == -np.inf):
        raise NoAnswerError(
            f"no plan of {size} more test{'s' * (size > 1)} determines the model's "
            f"{int(aim.model.parameters.free.sum())} parameters; raise `batch` under [plan], allow more "
            "levels or wider ranges, or fix a parameter",
            "singular",
        )
    return plan
