"""The growth model's search strategy.

Under minimal repair, once η is at its best, the likelihood is concave in β and ln θ: there is one maximum.
Imperfect repair brings rival maxima in q, often with one on each end of its range.
"""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.growth.likelihood import GrowthLikelihood
from cab_worker.model.solver import Convergence, Multistart, MultistartSolver, Region, Status
from cab_worker.numerics.box import Box
from cab_worker.numerics.matrices import inverse
from cab_worker.numerics.newton import Ascent, maximize

_SPIKE_Q = 1e-6
_TRIED_Q = (0.01, 0.2, 0.6, 0.97)
_STEPS_AT_FIXED_Q = 6  # Newton's steps with q held
_STARTS = 12
_ENDLESS = 1e3  # a standard error of ln β or ln θ
_STEEPEST = np.log(1e6)
_REACH = {"beta": 2.0, "eta": 4.0, "theta": 1.0, "q": 1.0}  # of the islands, from the start


class GrowthSolver(MultistartSolver[GrowthLikelihood]):
    unbounded = (
        "the likelihood rises without limit as q goes to 0, because a system fails twice at one age; merge "
        'the tied failures, keep q from 0 under [bounds], or use repair = "minimal"'
    )

    @property
    def unimodal(self) -> bool:
        return not self.likelihood.free_q.any()

    @np.errstate(all="ignore")
    def start(self) -> Floats:
        """Crow's estimate; or under imperfect repair, the best of a few values of q."""
        if self.unimodal:
            return self._guesses(np.ones(self.likelihood.sets))
        ascents = [self._holding_q(self._guesses(np.full(self.likelihood.sets, q))) for q in _TRIED_Q]
        best = np.nan_to_num([ascent.values for ascent in ascents], nan=-np.inf).argmax(axis=0)
        return np.array([ascent.points for ascent in ascents])[best, np.arange(len(best))]

    def region(self) -> Region:
        likelihood, box = self.likelihood, self.likelihood.box
        centre = maximize(likelihood, self._guesses(np.ones(1)), box.holding(likelihood.free_q, box.upper))
        box = box.around(centre.points[0], np.array([_REACH[role] for role in likelihood.roles]))
        # A gene needs a range; the box brings a fixed parameter back.
        return Region(box.lower, np.where(box.free, box.upper, box.lower + 1), np.array, np.array)

    def multistart(self) -> Multistart | None:
        return None if self.unimodal else Multistart(self, _STARTS, self._spread_over_q)

    def ascend(self, points: Floats, box: Box) -> Ascent:
        """Ascend with q held, then free: at β = 1 the likelihood does not depend on q."""
        return maximize(self.likelihood, self._holding_q(points).points, box)

    @np.errstate(all="ignore")
    def convergence(self, points: Floats, box: Box) -> Convergence:
        held = box.touches(points)
        covariances = inverse(self.likelihood.information(points), ~held & ~self.likelihood.free_q)
        variances = np.diagonal(covariances, axis1=1, axis2=2)
        unidentified = ~(variances < _ENDLESS**2) & np.isin(self.likelihood.roles, ("beta", "theta")) & ~held
        unidentified |= (self.likelihood.roles == "beta") & (points > _STEEPEST)
        # A tied failure comes at virtual age 0 when q = 0, where an intensity with β < 1 is infinite.
        spike = np.zeros(len(points), dtype=bool)
        for each in (each for each in self.likelihood.risks if "q" in each.risk.roles):
            values = each.risk.values(points)
            spike |= each.tied & (values.q < _SPIKE_Q) & (values.beta < 1)
        # The ends of q are ordinary models, renewal and minimal repair: a maximum there is as good as any.
        statuses = np.where(unidentified.any(axis=1), Status.NOT_IDENTIFIED, Status.INTERIOR)
        return Convergence(np.where(spike, Status.SPIKE, statuses), held, unidentified)

    def _guesses(self, q: Floats) -> Floats:
        """Intensities that fit the count of failures; NaN if there is none."""
        points = self.likelihood.box.clip(np.where(self.likelihood.roles == "q", q[:, None], 0.0))
        for each in self.likelihood.risks:
            points[:, each.risk.column("beta")] = each.first_log_beta()
            log_eta = each.best_log_eta(self.likelihood.box.clip(points))
            points[:, each.risk.column("eta")] = np.where(np.isfinite(log_eta), log_eta, np.nan)
        return self.likelihood.box.clip(points)

    def _spread_over_q(self, uniforms: Floats) -> Floats:
        """A little wider than its range, so that both ends are tried."""
        return self._guesses(1.2 * uniforms[:, 0] - 0.1)

    def _holding_q(self, points: Floats) -> Ascent:
        box = self.likelihood.box.holding(self.likelihood.free_q, points)
        return maximize(self.likelihood, points, box, _STEPS_AT_FIXED_Q)
