"""Integrals over a unit's life, in pieces that end at each threshold and each change of stress."""

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.life.lifetime import Lifetime
from cab_worker.families.life.stresses import Exposure
from cab_worker.numerics.quadrature import NODES, WEIGHTS

# Pieces also end at these cumulative hazards, so that they follow the law's own scale.
_LEVELS = np.array([1e-13, 1e-4, 0.05, 1, 6, 45])


def life_nodes(
    lifetime: Lifetime, points: Floats, exposure: Exposure, until: Floats
) -> tuple[Floats, Floats]:
    """Nodes in ln time, and their weights, (nodes, ..., n), over the life of n units up to `until`."""
    ends = [lifetime.log_time_at(points, exposure, np.array([level])) for level in _LEVELS]
    corners = [] if exposure.steps is None else list(np.log(exposure.steps.starts[1:]))
    for mode in range(lifetime.modes):
        shift = 0 if lifetime.cox else lifetime.log_factor(points, exposure.covariates, mode)
        own = lifetime.parameters(points, mode)
        corners += [own[term.threshold] - shift for term in lifetime.law.terms if term.threshold is not None]
    last = np.minimum(ends[-1], np.log(until))
    # However short the test, its failures come within the span before its end.
    first = np.minimum(ends[0], last - np.minimum(ends[3] - ends[0], 30))
    cuts = np.sort([np.clip(cut, first, last) for cut in (first, *ends, *corners)], axis=0)
    widths = np.diff(cuts, axis=0)
    nodes = cuts[:-1] + np.multiply.outer(NODES, widths)
    return nodes.reshape(-1, *last.shape), np.multiply.outer(WEIGHTS, widths).reshape(-1, *last.shape)
