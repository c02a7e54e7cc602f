"""Plan at the current estimate, or at the prior while there is none. The state is that estimate."""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.inference.fit import covariances
from cab_worker.models.observations import Tests
from cab_worker.numerics.newton import maximize
from cab_worker.planning.aim import Aim
from cab_worker.planning.method import Method, Proposal


class Optimal(Method):
    name = "optimal"

    def begin(self, campaigns: int) -> Floats:
        return np.full((campaigns, len(self.model.parameters)), np.nan)

    def observe(self, state: Floats, tests: Tests, fresh: float = 1) -> Floats:
        likelihood, parameters = self.model.likelihood(tests), self.model.parameters
        ascent = maximize(likelihood, likelihood.start(), parameters.box)
        regular = np.isfinite(covariances(likelihood, parameters, ascent.points)).all(axis=(1, 2))
        return np.where((ascent.converged & regular)[:, None], ascent.points, np.nan)

    def replay(self, tests: Tests, estimate: Floats | None) -> Floats:
        return self.begin(1) if estimate is None else estimate[None]

    def propose(self, state: Floats, tests: Tests) -> Proposal:
        model, prior = self.model, self.model.prior()
        fallback, rule = (prior, "prior") if prior is not None else (state, "none")
        if prior is None and model.linear:
            fallback, rule = model.parameters.box.clip(np.zeros(len(model.parameters))), "linear"
        fitted = np.isfinite(state.sum(axis=1))
        points = np.where(fitted[:, None], state, fallback)
        return Proposal(
            Aim.of(model, points, model.information(points, tests)), np.where(fitted, "estimate", rule)
        )
