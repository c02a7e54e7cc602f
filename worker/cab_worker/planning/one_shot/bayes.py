"""Plan on the posterior under a heavy-tailed prior.

The next shot is the best one for the criterion at the posterior's centre, with the posterior's precision
as the information so far. The state is the posterior, on few nodes; an estimate is taken on many more.
"""

from collections.abc import Sequence

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.inference.summary import tail_probability
from cab_worker.models.interface import Notice, Quantity
from cab_worker.models.observations import Tests, length, take_rows
from cab_worker.models.one_shot.model import OneShot
from cab_worker.models.one_shot.posterior import Funnel, Posterior
from cab_worker.models.one_shot.shots import Shots
from cab_worker.numerics.matrices import inverse
from cab_worker.planning.aim import Aim
from cab_worker.planning.method import Informed, Method, Proposal, Quote
from cab_worker.planning.quoted import quoted_estimate, reported_quantities
from cab_worker.run import Run

# Nodes: to plan, for a simulated campaign's intervals, and for a real one's (the most that its size allows).
_PLANNING, _SIMULATED, _REAL = 233, 1597, (121_393, 28_657, 6765, 1597)
_REAL_WORK = 100_000_000  # nodes times rows
_LEAST_SUPPORT = 0.085
_ROUNDS = 30


class Bayes(Method):
    name = "bayes"
    model: OneShot

    @property
    def microseconds(self) -> float:
        return 30

    def begin(self, seeds: Floats) -> Floats:
        return np.tile(Posterior.prior(self.model, _PLANNING).pack(), (len(seeds), 1))

    def observe(self, state: Floats, tests: Tests, fresh: float = 1) -> Floats:
        model, shots, posterior = self.model, self.model.shots(tests), Posterior.unpack(state)
        last = {**take_rows(tests, slice(-1, None)), "count": np.ones((len(state), 1))}
        posterior = posterior.given(model, model.shots(last) if fresh == 1 else shots)
        state, rows = posterior.pack(), np.arange(len(state))
        for _ in range(_ROUNDS):
            thin = np.flatnonzero(posterior.support < _LEAST_SUPPORT)
            if not len(thin):
                break
            rows = rows[thin]
            posterior = posterior.select(thin).relaid(model, shots.select(rows), _PLANNING)
            state[rows] = posterior.pack()
        return state

    def propose(self, state: Floats, tests: Tests) -> Proposal:
        model, signs = self.model, np.array([self.model.direction, 1])
        centre, covariance = Posterior.unpack(state).moments(Funnel.of(model, model.shots(tests)))
        information = inverse(covariance * np.outer(signs, signs), model.planned, floor=1e-10)
        aim = Aim.of(model, model.parameters.box.clip(centre * signs), information)
        return Proposal(aim, np.full(len(state), "posterior"))

    def quote(self, state: Floats, tests: Tests, quantities: Sequence[Quantity] = ()) -> Quote:
        posterior = Posterior.unpack(state)
        if quantities:
            posterior = posterior.relaid(self.model, self.model.shots(tests), _SIMULATED)
        return self._summary(posterior, quantities)

    def informed(self, state: Floats, tests: Tests, run: Run) -> Informed:
        model, shots = self.model, self.model.shots(tests)
        size = next((size for size in _REAL if size * length(tests) <= _REAL_WORK), _REAL[-1])
        posterior = Posterior.unpack(state).relaid(model, shots, _SIMULATED).relaid(model, shots, size)
        quote = self._summary(posterior, reported_quantities(model))
        return Informed(quoted_estimate(model, tests, quote, "posterior"), [], [_basis(shots)])

    def _summary(self, posterior: Posterior, quantities: Sequence[Quantity]) -> Quote:
        """The medians of the parameters, and intervals with equal tails."""
        model, tail = self.model, tail_probability(self.model.spec)
        nodes = np.stack([model.direction * posterior.median, posterior.log_sigma], axis=-1)
        points = np.hstack([posterior.quantiles(nodes[..., j], np.array([0.5])) for j in range(2)])
        ends = [posterior.quantiles(each.function(nodes), np.array([tail, 1 - tail])) for each in quantities]
        return Quote(points, {"credible": np.stack(ends, axis=1)} if ends else {})


def _basis(shots: Shots) -> Notice:
    if shots.overlap[0] and shots.rising[0]:
        return Notice(
            "credible_intervals",
            "The estimate with the prior is the posterior's median. Its credible intervals are probabilities "
            "given that prior, not confidence intervals.",
        )
    return Notice(
        "rests_on_prior",
        "The tests alone do not determine sigma, so the estimate with the prior and its credible intervals "
        "rest on the [prior]. Do not qualify a part on them.",
    )
