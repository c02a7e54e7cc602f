"""Virtual tests: a few made-up tests whose maximum-likelihood estimate is a given point.

The paper finds them by two nested loops, a global search over the tests around a fit of each candidate set.
At the solution the score is zero, and solving that directly is far cheaper; so the nested search runs when
asked for, or when the direct solution fails. Either way, the set taken is the solution nearest to the one
that the model prefers, so the prior's weight owes nothing to the seed.
"""

from dataclasses import dataclass

import numpy as np

from cab_shared.errors import NoAnswerError
from cab_worker.arrays import Floats
from cab_worker.model.plannable import Plannable, VirtualFamily
from cab_worker.numerics.newton import maximize
from cab_worker.run import Run
from cab_worker.search import Problem, Real
from cab_worker.stats.observations import Tests

_SOLVED = 1e-7  # the score, in standard errors
_ITERATIONS = 60
_DIFFERENCE = 1e-4
_EVALUATIONS_A_NUMBER = 500
_PREFERENCE = 1e-2  # enough to choose among the solutions, too little to draw the search off them


@dataclass(frozen=True)
class VirtualTests:
    model: Plannable
    family: VirtualFamily
    free: Floats  # (d,): the family's solution at the prior

    @classmethod
    def of(cls, model: Plannable, family: VirtualFamily, prior: Floats, run: Run) -> "VirtualTests":
        guess = cls(model, family, family.preferred)
        solved = False
        if not (run.insists_on_islands and len(family.preferred)):
            free, solved = guess._solve(prior[None], 0)
        if not solved:
            free, solved = cls(model, family, guess.nested_search(prior, run))._solve(prior[None], 0)
        if not solved:
            raise NoAnswerError(
                "no set of virtual tests has this prior as its estimate; "
                'check [prior], or use method = "optimal"'
            )
        return cls(model, family, free[0])

    def at(self, points: Floats, done: int) -> Tests:
        """The sets rebuilt at `points` (m, p), after `done` real tests."""
        return self.family.tests(self._solve(points, done)[0], points, done)

    def nested_search(self, prior: Floats, run: Run) -> Floats:
        """The free numbers whose tests, once fitted, come closest to the prior."""

        def mismatch(free: Floats) -> Floats:
            priors = np.tile(prior, (len(free), 1))
            solver = self.model.solver(self.family.tests(free, priors, 0))
            starts = solver.start() if solver.unimodal else priors
            fitted = maximize(solver.likelihood, starts, self.model.parameters.box, iterations=30)
            miss = np.square((fitted.points - prior) / units).sum(-1)
            oddness = np.square(free - self.family.preferred).mean(-1)
            return np.where(fitted.converged, miss + _PREFERENCE * oddness, np.inf)

        units = self.model.units(prior)
        genes = [Real(*ends, log=False) for ends in zip(self.family.lower, self.family.upper, strict=True)]
        return run.search(Problem(mismatch, genes), _EVALUATIONS_A_NUMBER * len(genes), "virtual tests").x

    @np.errstate(all="ignore")
    def _solve(self, points: Floats, done: int) -> tuple[Floats, bool]:
        """Gauss-Newton to a zero score. Location-scale families are already there: they shift and scale."""
        free, preferred = np.tile(self.free, (len(points), 1)), self.family.preferred
        moves = _DIFFERENCE * np.eye(len(preferred))
        unsolved = ~(np.abs(self._score(free, points, done)).max(-1) < _SOLVED)
        for _ in range(_ITERATIONS):
            if not unsolved.any():
                break
            at, start = points[unsolved], free[unsolved]
            score = self._score(start, at, done)
            rises = [self._score(start + h, at, done) - self._score(start - h, at, done) for h in moves]
            jacobian = np.nan_to_num(np.stack(rises, axis=-1)) / (2 * _DIFFERENCE)
            wanted = jacobian @ (start - preferred)[..., None] - np.nan_to_num(score)[..., None]
            step = preferred + (np.linalg.pinv(jacobian, rcond=1e-9) @ wanted)[..., 0] - start
            length = np.abs(step).max(-1, keepdims=True)
            free[unsolved] = start + step / np.maximum(2 * length, 1)
            unsolved[unsolved] = ~((length[:, 0] < 1e-6) & (np.abs(score).max(-1) < _SOLVED))
        return free, not unsolved.any()

    def _score(self, free: Floats, points: Floats, done: int) -> Floats:
        tests = self.family.tests(free, points, done)
        slope = self.model.likelihood(tests).derivatives(points).gradient
        information = np.diagonal(self.model.information(points, tests), axis1=1, axis2=2)
        return (slope / np.sqrt(information))[:, self.model.planned]
