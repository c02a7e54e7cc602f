"""Bayesian sequential design (Dror and Steinberg 2008): plan on the posterior under a heavy-tailed prior.

The next shot is the best one for the criterion at the posterior's centre, with the posterior's precision
as the information so far. The state is the posterior, on few nodes; an estimate is taken on many more.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cab_shared.notice import Notice
from cab_worker.arrays import Floats
from cab_worker.families.one_shot.model import OneShot
from cab_worker.families.one_shot.posterior import Posterior, funnel_of, prior_frame
from cab_worker.families.one_shot.shots import Shots
from cab_worker.inference.maximum_likelihood import estimates
from cab_worker.model.quantity import Quantity
from cab_worker.numerics.matrices import inverse
from cab_worker.planning.criterion import Criterion
from cab_worker.planning.method import Method, MethodEstimates, MethodReport, Proposal, method_estimate
from cab_worker.run import Run
from cab_worker.stats.observations import Tests, length, take_rows

# Nodes a frame: to plan, for a simulated campaign's intervals, and for a real one's, as its size allows.
_PLANNING, _SIMULATED, _REAL = 233, 1597, (75_025, 17_711, 4181, 987)
_REAL_WORK = 30_000_000  # nodes times rows
_REAL_REACH = 4.5
_LEAST_SUPPORT = 0.085
_ROUNDS = 30
# After overlap, the posterior of ln sigma has a long upper tail: plans go this many variances under its mean.
_SKEW = 0.3
_GAP_WEIGHT, _WIDEST_GAP = 0.3, 10  # for a gap in sigmas


class Bayes(Method):
    name = "bayes"
    model: OneShot

    @property
    def microseconds(self) -> float:
        return 30

    def begin(self, seeds: Floats) -> Floats:
        nothing = Shots(*np.empty((3, 1, 0)))
        frame = prior_frame(self.model, funnel_of(self.model, nothing))
        return np.tile(Posterior.on([frame], _PLANNING, self.model, nothing).pack(), (len(seeds), 1))

    def observe(self, state: Floats, tests: Tests, fresh: float = 1) -> Floats:
        model, shots, posterior = self.model, self.model.shots(tests), Posterior.unpack(state)
        if fresh == 1:
            last = {**take_rows(tests, slice(-1, None)), "count": np.ones((len(state), 1))}
            posterior = posterior.given(model, model.shots(last))
        else:  # the start of a long history, all at once
            posterior = (self._around_estimate(tests) or posterior).relaid(model, shots, _PLANNING)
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
        model, shots, signs = self.model, self.model.shots(tests), np.array([self.model.direction, 1])
        centre, covariance = Posterior.unpack(state).moments(funnel_of(model, shots))
        centre[:, 1] -= _SKEW * shots.overlap * np.minimum(covariance[:, 1, 1], 1)
        information = inverse(covariance * np.outer(signs, signs), model.planned, floor=1e-10)
        criterion = Criterion.of(model, model.parameters.box.clip(centre * signs), information)
        return Proposal(_with_search(criterion, shots), np.where(shots.overlap, "posterior", "search"))

    def estimates(self, state: Floats, tests: Tests, quantities: Sequence[Quantity] = ()) -> MethodEstimates:
        posterior = Posterior.unpack(state)
        if quantities:
            posterior = posterior.relaid(self.model, self.model.shots(tests), _SIMULATED)
        return self._summary(posterior, quantities)

    def report(self, state: Floats, tests: Tests, run: Run) -> MethodReport:
        model, shots = self.model, self.model.shots(tests)
        size = next((size for size in _REAL if size * length(tests) <= _REAL_WORK), _REAL[-1])
        # Tests at odds with the prior can leave two hills: at their own estimate, and at a vast sigma.
        funnel, hills = funnel_of(model, shots), [Posterior.unpack(state), self._around_estimate(tests)]
        frames = [prior_frame(model, funnel), *(hill.frame(funnel) for hill in hills if hill)]
        posterior = Posterior.on([replace(frame, reach=_REAL_REACH) for frame in frames], size, model, shots)
        own = self._summary(posterior, model.quantities())
        basis = _basis(estimates(self.model, tests)[0], own.intervals["credible"][0, :2])
        return MethodReport(method_estimate(model, tests, own, "posterior"), [], [basis])

    def _around_estimate(self, tests: Tests) -> Posterior | None:
        if np.isnan(points := estimates(self.model, tests)).any():
            return None
        return Posterior.normal(self.model, self.model.information(points, tests), points, _PLANNING)

    def _summary(self, posterior: Posterior, quantities: Sequence[Quantity]) -> MethodEstimates:
        """The medians of the parameters, and intervals with equal tails."""
        model, tail = self.model, self.model.spec.tail
        nodes = np.stack([model.direction * posterior.median, posterior.log_sigma], axis=-1)
        points = np.hstack([posterior.quantiles(nodes[..., j], np.array([0.5])) for j in range(2)])
        ends = [posterior.quantiles(each.function(nodes), np.array([tail, 1 - tail])) for each in quantities]
        return MethodEstimates(points, {"credible": np.stack(ends, axis=1)} if ends else {})


def _with_search(criterion: Criterion, shots: Shots) -> Criterion:
    """Until overlap the variance of mu counts too, the more so the wider the gap.

    Shots aimed at sigma alone lie in the tails, where they are slow to find that the guess is too wide.
    """
    if criterion.targets is None:
        return criterion
    units = criterion.model.units(criterion.points)
    gap = np.clip(shots.gap / units[:, 0], 0, _WIDEST_GAP)
    weight = np.linalg.norm(criterion.targets * units[..., None], axis=(1, 2)) * (1 + _GAP_WEIGHT * gap**2)
    search = np.where(shots.overlap, 0, weight / units[:, 0])[:, None, None] * np.array([[1], [0]])
    return replace(criterion, targets=np.concatenate([criterion.targets, search], axis=-1))


def _basis(estimate: Floats, ends: Floats) -> Notice:
    """From the tests' own estimate, and the parameters' credible intervals."""
    if np.isnan(estimate).any():
        return Notice(
            "rests_on_prior",
            "The tests alone give no estimate, so the estimate with the prior and its credible intervals "
            "rest on the [prior]. Do not qualify a part on them.",
        )
    if (np.abs(estimate - ends.mean(axis=1)) > ends[:, 1] - ends[:, 0] + 1e-12 * np.abs(estimate)).any():
        return Notice(
            "prior_conflict",
            "The tests' own estimate lies far outside the credible intervals, which therefore rest on the "
            "[prior]. Check its values and their unit.",
        )
    return Notice(
        "credible_intervals",
        "The estimate with the prior is the posterior's median. Its credible intervals are probabilities "
        "given that prior, not confidence intervals.",
    )
