"""Complete and quasi-complete separation (Albert and Anderson 1984), by Konis's (2007) linear programme.

Shots are separated if the coefficients can go on for ever in a direction that makes their outcomes certain,
and no other outcome less likely. The likelihood then has no maximum.
"""

import numpy as np

from cab_worker.arrays import Floats, Mask

_STRICT = 1e-6  # above the solver's tolerance, on standardized columns
_ZERO = 1e-9


def separated(signed: Floats, free: Mask) -> Mask:
    """All the shots that are. `signed` (n, k) are their columns, negated for a non-response.

    Only the `free` coefficients move, and the first, the slope in the level, only upwards.
    """
    from scipy.optimize import linprog  # slow to import, and seldom needed

    bounds = [(-1.0 * moves * (j > 0), 1.0 * moves) for j, moves in enumerate(free.tolist())]
    rows, places = np.unique(signed, axis=0, return_inverse=True)
    found = np.zeros(len(rows), dtype=bool)
    # One solution may not separate all that can be; a later direction is added to a long way along the last.
    while len(left := rows[~found]):
        direction = linprog(-left.sum(axis=0), A_ub=-left, b_ub=np.zeros(len(left)), bounds=bounds).x
        if direction is None or not (strict := left @ direction > _STRICT).any():
            break
        found[~found] = strict
    return found[places]


def null_space(rows: Floats) -> Floats:
    """The directions (k, d) in which none of the rows (n, k) changes."""
    values, vectors = np.linalg.eigh(rows.T @ rows)
    return vectors[:, values <= 1e-12 * values[-1]]


def recession_directions(signed: Floats, apart: Mask) -> Floats | None:
    """Directions (k, d) that each make one group of the shots `apart` certain, and move no other shot.

    None unless there are just as many groups as the other shots leave directions undetermined.
    """
    basis = null_space(signed[~apart])
    rays = signed[apart] @ basis
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    groups = np.unique(rays.round(6) + 0.0, axis=0, return_index=True)[1]
    if len(groups) != basis.shape[1] or np.linalg.matrix_rank(rays[groups], tol=_STRICT) < len(groups):
        return None
    directions = basis @ np.linalg.inv(rays[groups])
    return np.where(np.abs(directions) > _ZERO * np.abs(directions).max(axis=0), directions, 0)
