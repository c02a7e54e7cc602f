"""The likelihood of competing risks, each with parameters of its own.

Under minimal repair, once η is at its best, it is concave in β and ln θ: there is one maximum. Imperfect
repair brings rival maxima in q, often with one on each end of its range.
"""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.models.growth.evidence import Evidence
from cab_worker.models.likelihood import Footing, Grade, Likelihood, Region, Scouting
from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import Derivatives
from cab_worker.numerics.matrices import inverse
from cab_worker.numerics.newton import Ascent, maximize

_BLOCK = 1 << 15  # points times rows, evaluated at once
# At q = 0 a curvature may be infinite, which would pass for a maximum: derivatives are taken just inside.
_LEAST_Q = 1e-8
_SPIKE_Q = 1e-6
_TRIED_Q = (0.01, 0.2, 0.6, 0.97)
_SETTLING = 6  # Newton's steps with q held
_SCOUTS = 12
_ENDLESS = 1e3  # a standard error of ln β or ln θ
_STEEPEST = np.log(1e6)
_REACH = {"beta": 2.0, "eta": 4.0, "theta": 1.0, "q": 1.0}  # of the islands, from the start


class GrowthLikelihood(Likelihood):
    def __init__(self, evidence: Sequence[Evidence], box: Box) -> None:
        self._evidence, self._box = evidence, box
        self._sets = len(evidence[0].totals["count"])
        self._roles = np.array([role for each in evidence for role in each.risk.roles])
        self._q = (self._roles == "q") & (box.lower < box.upper)
        self.unimodal = not self._q.any()
        self.rows = sum(each.size for each in evidence)

    def value(self, points: Floats) -> Floats:
        return np.concatenate([sum(each.value(at) for each in part) for part, at in self._blocks(points)])

    def derivatives(self, points: Floats) -> Derivatives:
        inside = np.where(self._q, np.maximum(points, _LEAST_Q), points)
        blocks = [_summed(part, at) for part, at in self._blocks(inside)]
        value, gradient, hessian = map(np.concatenate, zip(*blocks, strict=True))
        if len(moved := np.flatnonzero((inside > points).any(axis=1))):
            value[moved] = self.select(moved).value(points[moved])
        return Derivatives(value, gradient, hessian)

    def select(self, sets: Ints) -> Self:
        if self._sets == 1:
            return self
        return type(self)([each.select(sets) for each in self._evidence], self._box)

    @np.errstate(all="ignore")
    def start(self) -> Floats:
        """Under imperfect repair, the best of a few values of q."""
        if self.unimodal:
            return self._guesses(np.ones(self._sets))
        ascents = [self._holding_q(self._guesses(np.full(self._sets, q))) for q in _TRIED_Q]
        best = np.nan_to_num([ascent.values for ascent in ascents], nan=-np.inf).argmax(axis=0)
        points: Floats = np.array([ascent.points for ascent in ascents])[best, np.arange(self._sets)]
        return points

    def region(self) -> Region:
        centre = maximize(self, self._guesses(np.ones(1)), self._box.holding(self._q, self._box.upper))
        box = self._box.around(centre.points[0], np.array([_REACH[role] for role in self._roles]))
        # A gene needs a range; the box brings a fixed parameter back.
        return Region(
            box.lower, np.where(box.lower < box.upper, box.upper, box.lower + 1), np.array, np.array
        )

    def scouting(self) -> Scouting | None:
        return None if self.unimodal else Scouting(self, _SCOUTS, self._spread_over_q)

    def climb(self, points: Floats, box: Box) -> Ascent:
        """At β = 1 the likelihood does not depend on q, so the other parameters move first."""
        return maximize(self, self._holding_q(points).points, box)

    @np.errstate(all="ignore")
    def footing(self, points: Floats, box: Box) -> Footing:
        held = (points <= box.lower) | (points >= box.upper)
        variances = np.diagonal(inverse(self.information(points), ~held & ~self._q), axis1=1, axis2=2)
        adrift = ~(variances < _ENDLESS**2) & np.isin(self._roles, ("beta", "theta")) & ~held
        adrift |= (self._roles == "beta") & (points > _STEEPEST)
        # A tied failure comes at virtual age 0 when q = 0, where an intensity with β < 1 is infinite.
        spike = np.zeros(len(points), dtype=bool)
        for each in (each for each in self._evidence if "q" in each.risk.roles):
            values = each.risk.values(points)
            spike |= each.tied & (values.q < _SPIKE_Q) & (values.beta < 1)
        # The ends of q are ordinary models, renewal and minimal repair: a maximum there is as good as any.
        grades = np.select([spike, adrift.any(axis=1)], [Grade.SPIKE, Grade.ADRIFT], Grade.INTERIOR)
        return Footing(grades, held, adrift)

    def _guesses(self, q: Floats) -> Floats:
        """Intensities that fit the count of failures; NaN if there is none."""
        points = self._box.clip(np.where(self._roles == "q", q[:, None], 0.0))
        for each in self._evidence:
            points[:, each.risk.column("beta")] = each.first_log_beta()
            log_eta = each.best_log_eta(self._box.clip(points))
            points[:, each.risk.column("eta")] = np.where(np.isfinite(log_eta), log_eta, np.nan)
        return self._box.clip(points)

    def _spread_over_q(self, shares: Floats) -> Floats:
        """A little wider than its range, so that both ends are tried."""
        return self._guesses(1.2 * shares[:, 0] - 0.1)

    def _holding_q(self, points: Floats) -> Ascent:
        return maximize(self, points, self._box.holding(self._q, points), _SETTLING)

    def _blocks(self, points: Floats) -> Iterator[tuple[Sequence[Evidence], Floats]]:
        size = max(_BLOCK // self.rows, 1)
        for rows in (slice(first, first + size) for first in range(0, max(len(points), 1), size)):
            whole = self._sets == 1 or len(points) <= size
            yield self._evidence if whole else [each.select(rows) for each in self._evidence], points[rows]


def _summed(evidence: Sequence[Evidence], points: Floats) -> Derivatives:
    value, gradient = np.zeros(len(points)), np.zeros(points.shape)
    hessian = np.zeros((*points.shape, points.shape[1]))
    for each in evidence:
        own, columns = each.derivatives(points), each.risk.columns
        value += own.value
        gradient[:, columns], hessian[:, columns, columns] = own.gradient, own.hessian
    return Derivatives(value, gradient, hessian)
