"""A demonstration shot by shot, each of which best tells two laws apart (Atkinson and Fedorov 1975).

One is the likeliest law that just fails the requirement. The other is the likeliest with a margin that the
shots allowed can show: shots that followed the estimate of sigma would close in whenever it fell by chance.
"""

import numpy as np
from scipy.special import ndtri

from cab_worker.arrays import Floats, Ints
from cab_worker.families.one_shot.model import OneShot
from cab_worker.families.one_shot.recommended import Calibration
from cab_worker.families.one_shot.shots import Shots
from cab_worker.families.one_shot.signed_root import SignedRoots
from cab_worker.inference.requirements import MET, NOT_MET, UNDECIDED
from cab_worker.planning.criterion import Criterion
from cab_worker.planning.demonstration import Sequential
from cab_worker.planning.method import Proposal
from cab_worker.run import Run
from cab_worker.stats.observations import Tests, length

# Of each law, in the standard errors that all the shots allowed would bring: the one that just fails, the one
# supposed, and the one supposed instead once the root is under `_AGAINST`.
_MARGINS = np.array([0.0, 5.0, -2.0])
_AGAINST = -1.0
_GRID = np.linspace(-0.6, 0.6, 49)  # of the law's reach: the z that a shot may have
_STRIDE, _GAP = (
    2.0,
    0.7,
)  # in sigmas: the first step in search of the median, and the gap that ends the search
_SIGMAS = (1e-3, 1.0)  # the least and the most supposed, in spans of the levels and the requirement's


class Discrimination(Sequential):
    """The state is, for each requirement, its root and the 1/sigma of each law."""

    model: OneShot

    def __init__(self, model: OneShot, run: Run) -> None:
        super().__init__(model, run)
        self._levels, just, self._senses = model.goals()
        unit = model.link.quantile(np.array(0.9)) / ndtri(0.9)
        errors = np.sqrt((2.5 * unit**2 + 2 * just**2) / self.horizon)  # of z at the level, in a good design
        self._z = just + np.outer(_MARGINS, self._senses * errors)

    @property
    def microseconds(self) -> float:
        return 60

    def begin(self, seeds: Floats) -> Floats:
        return np.zeros((len(seeds), len(self._levels) + self._z.size))

    def observe(self, state: Floats, tests: Tests, fresh: float = 1) -> Floats:
        fits = SignedRoots.of(self.model, self.model.likelihood(tests))
        roots, slopes = fits.against(np.tile(self._levels, len(_MARGINS)), self._z.ravel())
        return np.hstack([self._senses * self._roots(roots), slopes])

    def replay(self, tests: Tests, estimate: Floats | None) -> Floats:
        state = self.begin(np.zeros(1))
        return self.observe(state, tests) if length(tests) else state

    def verdicts(self, state: Floats, tests: Tests) -> Ints:
        roots, critical = (
            self._roots(state),
            Calibration.of(self.model, tests, 1 - self.model.spec.confidence),
        )
        sets, which = np.indices(roots.shape).reshape(2, -1)
        shown, refuted = (
            critical(sets, self._z[0, which], side * self._senses[which]).reshape(roots.shape)
            for side in (1, -1)
        )
        return np.select([roots >= shown, -roots > refuted], [MET, NOT_MET], UNDECIDED)

    @np.errstate(invalid="ignore", divide="ignore")
    def propose(self, state: Floats, tests: Tests) -> Proposal:
        model, rows = self.model, np.arange(len(state))
        if not length(tests):
            points = np.tile(model.prior(), (len(state), 1))  # type: ignore[arg-type]
            first = model.axes[0].snap(model.level_at(points, np.zeros(1)))
            return Proposal(Criterion.given(model, points, tests), np.full(len(state), "first"), first)
        roots, shots = self._roots(state), model.shots(tests)
        weakest = roots.argmin(axis=1)
        goal, z = model.stimulus(self._levels)[weakest], self._z[:, weakest]
        slopes = state[:, len(self._levels) :].reshape(-1, *self._z.shape)[rows, :, weakest]
        supposed = np.where(roots[rows, weakest] > _AGAINST, 1, 2)

        span = np.maximum(shots.highest, goal) - np.minimum(shots.lowest, goal)
        span = np.maximum(span, model.spec.prior_sigma())
        sigma = np.clip(1 / slopes[rows, supposed], *np.outer(_SIGMAS, span))
        median = goal - z[supposed, rows] * sigma
        points = model.parameters.box.clip(np.column_stack([model.direction * median, np.log(sigma)]))
        levels = model.axes[0].snap(model.level_at(points, model.link.reach * _GRID))
        failing = z[0, :, None] + slopes[:, :1] * (model.stimulus(levels) - goal[:, None])
        best = levels[rows, self._divergence(model.z(points, levels), failing).argmax(axis=1)]

        searching, guess = self._search(shots, goal, z[1])
        found = np.isnan(searching)
        around = np.column_stack([model.direction * model.stimulus(searching), np.log(guess)])
        points = np.where(found[:, None], points, model.parameters.box.clip(around))
        rules = np.select([found, shots.mixed], ["discriminate", "bisect"], "expand")
        return Proposal(
            Criterion.given(model, points, tests), rules, np.where(found, best, searching)[:, None]
        )

    def _search(self, shots: Shots, goal: Floats, z: Floats) -> tuple[Floats, Floats]:
        """The level that brackets the median, or NaN once it is; and the sigma that sized the step."""
        model, below, above = self.model, shots.highest_non_response, shots.lowest_response
        middle = np.clip([below, above], shots.lowest, shots.highest).mean(axis=0)
        # A requirement near the median says nothing of sigma.
        sigma = np.maximum(np.abs(goal - middle) / np.maximum(np.abs(z), 1), model.spec.prior_sigma() / 10)
        step = np.maximum(_STRIDE * sigma, shots.span)
        outward = np.where(np.isinf(above), below + step, above - step)
        levels = model.allowed_level(np.where(shots.mixed, middle, outward))
        inside = (model.stimulus(levels) > below) & (model.stimulus(levels) < above)
        return np.where(~shots.mixed | (inside & (shots.gap > _GAP * sigma)), levels, np.nan), sigma

    def _divergence(self, z: Floats, other: Floats) -> Floats:
        """Kullback and Leibler's, between the outcomes of a shot at those z."""
        log_cdf = self.model.link.log_cdf
        terms = [np.exp(log_cdf(side * z)) * (log_cdf(side * z) - log_cdf(side * other)) for side in (1, -1)]
        return terms[0] + terms[1]

    def _roots(self, state: Floats) -> Floats:
        return state[:, : len(self._levels)]
