"""Caboum: plan on the real tests together with virtual ones that stand for the prior.

After each real test, the working point is refitted on both kinds and the virtual tests are rebuilt there,
so the prior fades. The state is that working point.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from cab_shared.errors import NoAnswerError
from cab_worker.arrays import Floats
from cab_worker.inference.fit import fit
from cab_worker.inference.summary import summarize
from cab_worker.models.interface import Experiment, Notice, Quantity
from cab_worker.models.likelihood import Likelihood
from cab_worker.models.observations import Tests, joined, take_sets
from cab_worker.numerics.box import Box
from cab_worker.numerics.newton import maximize
from cab_worker.planning.aim import Aim
from cab_worker.planning.estimates import estimates
from cab_worker.planning.method import Informed, Method, Proposal, Quote, units_done
from cab_worker.planning.optimal import first_batch, own_run, remembered
from cab_worker.planning.quoted import flag_extrapolations
from cab_worker.planning.virtual import VirtualTests
from cab_worker.run import Run

_NOT_EVIDENCE = Notice(
    "prior_intervals",
    "The estimate with the prior counts virtual tests, which are not evidence: its intervals are too narrow. "
    "Quote those of the real tests alone, as soon as they exist.",
)


class Caboum(Method):
    name = "caboum"
    memory = 200  # by then the start has left no trace

    def __init__(self, model: Experiment, run: Run) -> None:
        super().__init__(model, run)
        prior = model.prior()
        assert prior is not None
        self.prior = prior
        family = model.virtual_family(partial(_optimal_conditions, model, prior))
        if run.insists_on_islands:
            self._virtual = VirtualTests.of(model, family, prior, run)
        else:
            clues = [prior, *family.tests(family.preferred[None], prior[None], 0).values()]
            free = remembered(model, clues, lambda: VirtualTests.of(model, family, prior, own_run()).free)
            self._virtual = VirtualTests(model, family, free)

    def begin(self, seeds: Floats) -> Floats:
        return np.tile(self.prior, (len(seeds), 1))

    def limits(self, state: Floats, tests: Tests, both: Likelihood, fresh: float) -> Box:
        """Where the working point may go, after `fresh` more tests. `both` counts the virtual ones too."""
        return self.model.parameters.box.around(state, fresh * self.model.restraint())

    def observe(self, state: Floats, tests: Tests, fresh: float = 1) -> Floats:
        both = self.model.likelihood(joined(self._virtual.at(state, int(units_done(tests) - fresh)), tests))
        return maximize(both, state, self.limits(state, tests, both, fresh)).points

    def propose(self, state: Floats, tests: Tests) -> Proposal:
        both = joined(self._virtual.at(state, units_done(tests)), tests)
        aim = Aim.of(self.model, state, self.model.information(state, both))
        return Proposal(aim, np.full(len(state), "virtual"))

    def quote(self, state: Floats, tests: Tests, quantities: Sequence[Quantity] = ()) -> Quote:
        both = joined(self._virtual.at(state, units_done(tests)), tests)
        return Quote(estimates(self.model.likelihood(both), self.model.parameters, state))

    def informed(self, state: Floats, tests: Tests, run: Run) -> Informed:
        virtual = self._virtual.at(state, units_done(tests))
        records = self.model.records(take_sets(virtual, 0))
        try:
            found = fit(self.model, take_sets(joined(virtual, tests), 0), run)
            estimate, _ = summarize(found, run)
        except NoAnswerError as error:
            message = f"The tests contradict the prior. Even with the virtual tests, {error}."
            return Informed(None, records, [Notice("prior_contradicted", message)])
        flag_extrapolations(self.model, tests, found.point, estimate)
        return Informed(estimate, records, [_NOT_EVIDENCE])


def _optimal_conditions(model: Experiment, prior: Floats, size: int) -> Floats:
    return first_batch(Aim(model, prior[None], np.zeros((1, len(prior), len(prior)))), size)
