"""Slide designs uphill along the continuous factors: many roughly, or one precisely."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.models.information import total_information, worth
from cab_worker.planning.aim import Aim
from cab_worker.planning.design import Design
from cab_worker.planning.space import Space

if TYPE_CHECKING:  # scipy.optimize takes longer to import than a one-shot plan takes to run
    from scipy.optimize import LinearConstraint

# All in shares of the range.
_DIFFERENCE = 1e-6
_ON_THE_END = 1e-9
_FIRST_STEP, _LONGEST_STEP = 0.1, 0.25
_ROUGH_STEPS = 16
_SINGULAR_LOSS = 1e6


@dataclass(frozen=True)
class Slide:
    """For one campaign. `shares` are (designs, n, k), and `counts` (n,)."""

    aim: Aim
    space: Space

    def roughly(self, shares: Floats, counts: Floats) -> Floats:
        """Resilient propagation: each coordinate's step grows until its slope changes sign.

        It needs no line search, so all the designs move in step, for little more than the cost of one.
        """
        shares, sliding = shares.copy(), self.space.continuous
        steps = np.full(shares[..., sliding].shape, _FIRST_STEP)
        previous = np.zeros(steps.shape)
        for _ in range(_ROUGH_STEPS if sliding.any() else 0):
            heading = np.sign(np.nan_to_num(self._slopes(shares, counts, central=False)[1]))
            turn = heading * previous
            steps = np.minimum(steps * np.where(turn > 0, 1.2, np.where(turn < 0, 0.5, 1)), _LONGEST_STEP)
            shares[..., sliding] = np.clip(shares[..., sliding] + steps * heading, 0, 1)
            previous = heading
            if self.space.constraints:
                flat = shares.reshape(1, -1, len(sliding))
                shares = self.space.shares(self.space.at(flat)).reshape(shares.shape)
        return shares

    def precisely(self, design: Design, precision: float) -> Design:
        """To the nearest maximum, stopping once a step gains less than `precision` on the score."""
        from scipy.optimize import minimize

        sliding, start = self.space.continuous, self.space.shares(design.conditions[None])
        origin = self.aim.score(self.aim.after(design.conditions[None], design.counts).information)[0]

        def placed(variables: Floats) -> Floats:
            shares: Floats = start.copy()
            shares[0][:, sliding] = variables.reshape(len(design.counts), -1)
            return shares

        def loss(variables: Floats) -> tuple[float, Floats]:
            information, slopes = self._slopes(placed(variables), design.counts, central=True)
            return min(float(origin - self.aim.score(information)[0]), _SINGULAR_LOSS), -slopes.ravel()

        variables = start[0][:, sliding].ravel()
        bounds = [(0, 1)] * len(variables)
        if self.space.constraints:
            limits = self._limits(design, start[0])
            best = minimize(
                loss, variables, jac=True, method="SLSQP", bounds=bounds, constraints=limits, tol=precision
            )
        else:
            best = minimize(
                loss,
                variables,
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                options={"ftol": precision, "gtol": 1e-8},
            )
        shares = placed(np.where(np.abs(best.x - 0.5) > 0.5 - _ON_THE_END, np.rint(best.x), best.x))
        return Design.of(self.space.at(shares)[0], design.counts)

    def _slopes(self, shares: Floats, counts: Floats, central: bool) -> tuple[Floats, Floats]:
        """Each design's information, and the slopes of its score along the continuous axes."""
        moves, size = self._moves, len(self._moves)
        inwards = np.where(shares[:, :, None] < 0.5, moves, -moves)
        stencil = [shares[:, :, None], shares[:, :, None] + inwards]
        if central:
            stencil.append(np.clip(shares[:, :, None] - inwards, 0, 1))
        places = np.concatenate(stencil, axis=2)
        roots = self.aim.roots(self.space.spread(places.reshape(1, -1, shares.shape[-1])))
        roots = roots.reshape(len(shares), -1, *roots.shape[2:])
        information = self.aim.information + total_information(roots[:, :: places.shape[2]], counts)
        worths = worth(roots, self.aim.sensitivity(information)).reshape(places.shape[:3])
        ahead, behind = slice(1, 1 + size), slice(1 + size, None) if central else slice(1)
        run = (places[:, :, ahead] - places[:, :, behind]).sum(-1)
        return information, counts[:, None] * (worths[..., ahead] - worths[..., behind]) / run

    @cached_property
    def _moves(self) -> Floats:
        moves: Floats = np.eye(len(self.space.axes))[self.space.continuous] * _DIFFERENCE
        return moves

    def _limits(self, design: Design, shares: Floats) -> list["LinearConstraint"]:
        """The constraints, on the sliding shares of every condition of `design`."""
        from scipy.optimize import LinearConstraint

        limits, sliding = self.space.constraints, self.space.continuous
        assert limits
        spans = (limits.weights * (self.space.upper - self.space.lower)[0, 0])[:, sliding]
        offsets = design.conditions @ limits.weights.T - shares[:, sliding] @ spans.T
        norms = np.abs(spans).sum(axis=1)
        used = norms > 0
        least, most = (
            ((ends - offsets)[:, used] / norms[used]).ravel() for ends in (limits.least, limits.most)
        )
        matrix = np.kron(np.eye(len(shares)), spans[used] / norms[used, None])
        # SLSQP wants equalities and inequalities apart.
        kinds = [rows for rows in (least == most, least != most) if rows.any()]
        return [LinearConstraint(matrix[rows], least[rows], most[rows]) for rows in kinds]
