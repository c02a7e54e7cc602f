"""Plan at the current estimate, or at the prior while there is none."""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.inference.newton import maximize
from cab_worker.models.observations import Tests
from cab_worker.planning.aim import Aim
from cab_worker.planning.method import Method, Proposal


class Optimal(Method):
    name = "optimal"

    def propose(self, state: Floats, tests: Tests) -> Proposal:
        model, prior = self.model, self.model.prior()
        likelihood = model.likelihood(tests)
        ascent = maximize(likelihood, likelihood.start(), model.parameters.box)
        points = np.where(ascent.converged[:, None], ascent.points, np.nan if prior is None else prior)
        aim = Aim.of(model, points, model.information(points, tests))
        return Proposal(aim, np.where(ascent.converged, "estimate", "prior"))
