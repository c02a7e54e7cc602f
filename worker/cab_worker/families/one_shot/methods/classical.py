"""Methods whose rules dictate every level, with no fit: their base, Langlie's (1962) and Probit."""

import math
from abc import abstractmethod

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.one_shot.model import OneShot
from cab_worker.families.one_shot.shots import Shots
from cab_worker.planning.criterion import Criterion
from cab_worker.planning.method import Method, Proposal
from cab_worker.planning.optimal import fallback_point
from cab_worker.stats.observations import Tests, length

# Probit's outermost levels, in sigmas from the median, were the median known.
_PROBIT_REACH = 1.5


class Dictated(Method):
    """Rules dictate every level. The state, the prior or the estimate, only says what a plan buys."""

    model: OneShot

    def begin(self, seeds: Floats) -> Floats:
        return np.tile(fallback_point(self.model)[0], (len(seeds), 1))

    def replay(self, tests: Tests, estimate: Floats | None) -> Floats:
        return self.begin(np.zeros(1)) if estimate is None else estimate[None]

    def propose(self, state: Floats, tests: Tests) -> Proposal:
        criterion = Criterion.given(self.model, state, tests)
        rule = self.name if length(tests) else "first"
        return Proposal(criterion, np.full(len(state), rule), self.levels(self.model.shots(tests))[:, None])

    @abstractmethod
    def levels(self, shots: Shots) -> Floats:
        """The next level (m,), among those allowed."""


class Langlie(Dictated):
    """Langlie's one-shot test (1962): average the last level with the one from which the outcomes balance."""

    name = "langlie"

    def levels(self, shots: Shots) -> Floats:
        least, most = self.model.prior_range()
        if not shots.count.shape[-1]:
            return self.model.allowed_level(np.full(len(shots.count), (least + most) / 2))
        stimulus, sign = shots.stimulus[:, ::-1], shots.sign[:, ::-1]
        balanced = np.cumsum(sign * shots.count[:, ::-1], axis=1) * sign[:, :1] <= 0
        partner = stimulus[np.arange(len(sign)), balanced.argmax(axis=1)]
        partner = np.where(balanced.any(axis=1), partner, np.where(sign[:, 0] > 0, least, most))
        return self.model.allowed_level((stimulus[:, 0] + partner) / 2)


class Probit(Dictated):
    """Fixed levels, spread over the prior. The next is the least visited, and of those the most central."""

    name = "probit"

    def levels(self, shots: Shots) -> Floats:
        return self._ladder()[self._visits(shots).argmin(axis=1)]

    def propose_batch(self, state: Floats, tests: Tests) -> Proposal:
        first, ladder = self.propose(state, tests), self._ladder()
        visits, levels = self._visits(self.model.shots(tests))[0], []
        for _ in range(self.model.spec.plan.batch):
            levels.append(ladder[rung := visits.argmin()])
            visits[rung] += 1
        return Proposal(first.criterion, first.rule, np.array(levels)[:, None])

    def _ladder(self) -> Floats:
        model, count = self.model, self.model.spec.plan.probit_levels
        least, most = model.prior_range()
        reach = math.hypot(_PROBIT_REACH * model.spec.prior_sigma(), (most - least) / 4)
        offsets = np.array(sorted(range(count - 1, -count, -2), key=abs)) / (count - 1)
        levels = model.allowed_level(model.direction * model.spec.prior_mu() + reach * offsets)
        return np.array(list(dict.fromkeys(levels.tolist())))

    def _visits(self, shots: Shots) -> Floats:
        """(m, rungs): a shot counts for the nearest rung."""
        rungs = self.model.stimulus(self._ladder())
        nearest = np.abs(shots.stimulus[..., None] - rungs).argmin(axis=-1)
        return np.stack([(shots.count * (nearest == rung)).sum(-1) for rung in range(len(rungs))], axis=-1)
