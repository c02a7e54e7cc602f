"""Slide a design's conditions to the nearest maximum, along the continuous factors."""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.models.information import total_information, worth
from cab_worker.planning.aim import Aim
from cab_worker.planning.design import Design
from cab_worker.planning.space import Space

_DIFFERENCE = 1e-6  # in shares of the range, as are the variables
_ON_THE_END = 1e-9
_SINGULAR_LOSS = 1e6


def slide(design: Design, aim: Aim, space: Space) -> Design:
    from scipy.optimize import LinearConstraint, minimize

    sliding, start = space.continuous, space.shares(design.conditions[None])[0]
    moves = np.eye(len(sliding))[sliding] * _DIFFERENCE
    stencil = np.vstack([np.zeros(len(sliding)), moves, -moves])

    def placed(variables: Floats) -> Floats:
        shares: Floats = start.copy()
        shares[:, sliding] = variables.reshape(len(start), -1)
        return shares

    def loss(variables: Floats) -> tuple[float, Floats]:
        shares = np.clip(placed(variables)[:, None] + stencil, 0, 1)
        conditions = space.spread(shares.reshape(1, -1, len(sliding))).reshape(shares.shape)
        roots = aim.roots(
            np.where(sliding, conditions, design.conditions[:, None]).reshape(1, -1, len(sliding))
        )
        information = aim.information + total_information(roots[0, :: len(stencil)], design.counts)
        worths = worth(roots, aim.sensitivity(information)).reshape(shares.shape[:2])
        rise = worths[:, 1 : 1 + len(moves)] - worths[:, 1 + len(moves) :]
        run = (shares[:, 1 : 1 + len(moves)] - shares[:, 1 + len(moves) :]).sum(-1)
        slope = design.counts[:, None] * rise / run
        return min(-float(aim.score(information)[0]), _SINGULAR_LOSS), -slope.ravel()

    variables = start[:, sliding].ravel()
    bounds = [(0, 1)] * len(variables)
    if limits := space.constraints:
        spans = limits.weights[:, sliding] * (space.upper - space.lower)[0, 0, sliding]
        used = np.abs(spans).sum(axis=1) > 0
        norms = np.abs(spans[used]).sum(axis=1)
        offsets = design.conditions @ limits.weights.T - start[:, sliding] @ spans.T
        least, most = (((ends - offsets)[:, used] / norms).ravel() for ends in (limits.least, limits.most))
        matrix = np.kron(np.eye(len(start)), spans[used] / norms[:, None])
        # SLSQP wants equalities and inequalities apart.
        kinds = [rows for rows in (least == most, least != most) if rows.any()]
        linear = [LinearConstraint(matrix[rows], least[rows], most[rows]) for rows in kinds]
        best = minimize(
            loss, variables, jac=True, method="SLSQP", bounds=bounds, constraints=linear, tol=1e-12
        )
    else:
        best = minimize(
            loss, variables, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-13, "gtol": 1e-7}
        )
    shares = placed(np.where(np.abs(best.x - 0.5) > 0.5 - _ON_THE_END, np.rint(best.x), best.x))
    return Design.of(space.at(shares[None])[0], design.counts)
