"""From a method's proposal to the tests to run."""

from dataclasses import dataclass

import numpy as np

from cab_shared.errors import NoAnswerError
from cab_shared.spec.common import MAX_BATCH
from cab_worker.arrays import Floats
from cab_worker.planning.batch import best_batches
from cab_worker.planning.criterion import Criterion
from cab_worker.planning.design import Design
from cab_worker.planning.method import Proposal
from cab_worker.planning.next_test import NextTest
from cab_worker.run import Run


@dataclass(frozen=True)
class Plan:
    criterion: Criterion
    rule: str
    imposed: Floats  # (n, k): the tests that a rule, or the user, dictates
    designs: list[Design]  # rival choices for the other tests, best first

    def units(self, rank: int = 0) -> Floats:
        """The conditions (n, k) of each planned test."""
        return np.vstack([self.imposed, *(design.units for design in self.designs[rank : rank + 1])])

    def information(self, rank: int = 0) -> Floats:
        """The information of all that the method counts, once the plan is run."""
        design = Design.of(self.units(rank))
        return self.criterion.after(design.conditions[None], design.counts).information


def make_plan(proposal: Proposal, run: Run, most: int = MAX_BATCH) -> Plan:
    """Plan one campaign's batch, of at `most` so many tests, or score the plan that the spec gives."""
    criterion, model = proposal.criterion, proposal.criterion.model
    if model.spec.plan.given:
        plan = Plan(criterion, "given", model.given_units(), [])
        return _regular(plan, "the plan under [[plan.given]] does not determine")
    imposed: Floats = np.empty((0, len(model.axes)))
    if proposal.imposed is not None and not np.isnan(proposal.imposed).any():
        imposed = proposal.imposed
    size, imposed = min(model.spec.plan.batch, most), imposed[:most]
    left = size - len(imposed)
    rest = criterion.after(imposed[None], np.ones(1)) if len(imposed) else criterion
    designs = []
    if left == 1:
        designs = [Design.of(peak[None]) for peak in NextTest(rest).thorough(run)]
    elif left:
        designs = best_batches(rest, left, run)
    plan = Plan(criterion, str(proposal.rule[0]), imposed, designs)
    # The opening tests of a rule-based method cannot be expected to determine anything yet.
    if proposal.imposed is not None and len(plan.units()) == size:
        return plan
    return _regular(plan, f"no plan of {size} more test{'s' if size > 1 else ''} determines", bool(designs))


def _regular(plan: Plan, complaint: str, complete: bool = True) -> Plan:
    model = plan.criterion.model
    if not complete or plan.criterion.score(plan.information())[0] == -np.inf:
        names = ", ".join(np.array(model.parameters.names)[model.planned])
        raise NoAnswerError(
            f"{complaint} all of {names}; raise `batch` under [plan], let every factor vary more, "
            "or set a parameter under [fixed]",
            "singular",
        )
    return plan
