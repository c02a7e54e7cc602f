"""Caboum: plan on the real tests together with virtual ones that stand for the prior.

After each real test, the working point is refitted on both kinds and the virtual tests are rebuilt there,
so the prior fades. The state is that working point.
"""

from functools import partial

import numpy as np

from cab_shared.errors import NoAnswerError
from cab_shared.request import Request
from cab_shared.spec.search import SearchSettings
from cab_worker.arrays import Floats
from cab_worker.engine import InlineEngine
from cab_worker.inference.fit import fit
from cab_worker.inference.summary import summarize
from cab_worker.models.interface import Experiment, Notice
from cab_worker.models.observations import Tests, joined, take_sets
from cab_worker.numerics.newton import maximize
from cab_worker.planning.aim import Aim
from cab_worker.planning.batch import best_batches
from cab_worker.planning.method import Informed, Method, Proposal
from cab_worker.planning.virtual import VirtualTests
from cab_worker.run import Run

_NOT_EVIDENCE = Notice(
    "prior_intervals",
    "The estimate with the prior counts virtual tests, which are not evidence: its intervals are too narrow. "
    "Quote those of the real tests alone, as soon as they exist.",
)


class Caboum(Method):
    name = "caboum"

    def __init__(self, model: Experiment, run: Run) -> None:
        super().__init__(model, run)
        prior = model.prior()
        assert prior is not None
        self._prior = prior
        family = model.virtual_family(partial(_optimal_conditions, model, prior))
        self._virtual = VirtualTests.of(model, family, prior, run)

    def begin(self, campaigns: int) -> Floats:
        return np.tile(self._prior, (campaigns, 1))

    def observe(self, state: Floats, tests: Tests, fresh: float = 1) -> Floats:
        virtual = self._virtual.at(state, int(_done(tests) - fresh))
        box = self.model.parameters.box.around(state, fresh * self.model.restraint())
        return maximize(self.model.likelihood(joined(virtual, tests)), state, box).points

    def propose(self, state: Floats, tests: Tests) -> Proposal:
        both = joined(self._virtual.at(state, _done(tests)), tests)
        aim = Aim.of(self.model, state, self.model.information(state, both))
        return Proposal(aim, np.full(len(state), "virtual"))

    def informed(self, state: Floats, tests: Tests, run: Run) -> Informed:
        virtual = self._virtual.at(state, _done(tests))
        records = self.model.records(take_sets(virtual, 0))
        try:
            estimate, _ = summarize(fit(self.model, take_sets(joined(virtual, tests), 0), run), run)
        except NoAnswerError as error:
            message = f"The tests contradict the prior. Even with the virtual tests, {error}."
            return Informed(None, records, [Notice("prior_contradicted", message)])
        return Informed(estimate, records, [_NOT_EVIDENCE])


def _done(tests: Tests) -> int:
    return int(tests["count"][0].sum())


def _optimal_conditions(model: Experiment, prior: Floats, size: int) -> Floats:
    """Under a seed and settings of its own, since the prior's weight must not depend on the user's."""
    run = Run(Request(job="plan"), SearchSettings(), InlineEngine())
    designs = best_batches(Aim(model, prior[None], np.zeros((1, len(prior), len(prior)))), size, run)
    if not designs:
        raise NoAnswerError("no tests within the factors' ranges determine every parameter; widen the ranges")
    return designs[0].units
