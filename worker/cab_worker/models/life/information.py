"""The exact expected information of a unit whose test is stopped at a set time.

It is the mean square of the gradient of the log hazard, over the failures that come before that time.
"""

import numpy as np

from cab_worker.arrays import Floats, Mask
from cab_worker.models.life.law import LocationScale
from cab_worker.models.life.lifetime import Exposure, Lifetime
from cab_worker.models.life.quadrature import life_nodes

_BLOCK = 128  # units: each has hundreds of nodes


def irregular(lifetime: Lifetime, points: Floats, free: Mask) -> Mask:
    """Where a threshold can move against the failures, and its term starts too abruptly for Wald's theory."""
    found = np.zeros(points.shape[:-1], dtype=bool)
    for mode in range(lifetime.modes):
        own = lifetime.own(mode)
        accelerated = not lifetime.cox and free[lifetime.effects(mode)].any()
        for _, shape, threshold in lifetime.law.terms:
            if threshold is not None:
                moves = free[own[threshold]] | (accelerated & (np.exp(points[..., own[threshold]]) > 0))
                found |= moves & (shape is None or points[..., own[shape]] <= np.log(2))
    return found


@np.errstate(all="ignore")
def information_root(lifetime: Lifetime, points: Floats, covariates: Floats, until: Floats) -> Floats:
    """(..., n, p, r), for points (..., p) and covariates (..., c, n). For a single failure mode."""
    if law := lifetime.location_scale:
        root = _standard_root(lifetime, law, points, covariates, until)
    else:
        until = np.broadcast_to(until, (*np.shape(until)[:-1], covariates.shape[-1]))
        size = max(_BLOCK * points.shape[-1] // points.size, 1)
        blocks = [slice(start, start + size) for start in range(0, covariates.shape[-1], size)]
        roots = [_integrated_root(lifetime, points, covariates[..., at], until[..., at]) for at in blocks]
        root = np.concatenate(roots, axis=-3)
    # The last row is that of ln AF.
    effects = covariates.swapaxes(-2, -1)[..., None] * root[..., -1:, :]
    own = np.broadcast_to(root[..., :-1, :], (*effects.shape[:-2], root.shape[-2] - 1, root.shape[-1]))
    return np.concatenate([own, effects], axis=-2)


def _standard_root(
    lifetime: Lifetime, law: LocationScale, points: Floats, covariates: Floats, until: Floats
) -> Floats:
    location, shape = law.location_and_shape(lifetime.parameters(points))
    ends = (np.log(until) + lifetime.log_factor(points, covariates) - location) * shape
    f11, f12, f22 = law.standard.information(ends)
    own, pivot = len(law.roles), np.sqrt(f11)
    root = np.zeros((*ends.shape, own + 1, own))
    root[..., -1, 0] = shape * pivot
    root[..., 0, 0] = -law.roles[0].age_power * shape * pivot
    if own > 1:
        cross = f12 / np.maximum(pivot, 1e-150)
        root[..., 1, 0] = law.shape_sign * cross
        root[..., 1, 1] = np.sqrt(np.maximum(f22 - cross**2, 0))
    return root


def _integrated_root(lifetime: Lifetime, points: Floats, covariates: Floats, until: Floats) -> Floats:
    exposure = Exposure(covariates)
    nodes, weights = life_nodes(lifetime, points, exposure, until)
    cumulative, log_slope = lifetime.by_mode(points, exposure, nodes, vary=True)[0]
    slope = log_slope()
    mass = np.sqrt(weights * np.exp(slope.value - cumulative.value))
    scores = np.stack([mass * slope.first.get(key, 0) for key in (*lifetime.own(0), -1)], axis=-1)
    scores = np.moveaxis(np.where(np.isfinite(scores), scores, 0), 0, -2)
    sizes, axes = np.linalg.eigh(scores.swapaxes(-2, -1) @ scores)
    root: Floats = axes * np.sqrt(np.maximum(sizes, 0))[..., None, :]
    return root
