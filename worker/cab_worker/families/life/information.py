"""The exact expected Fisher information of a unit under type I censoring (Escobar and Meeker 1998).

It is the mean square of the gradient of the log hazard, over the failures that come before that time.
"""

from functools import lru_cache

import numpy as np

from cab_worker.arrays import Floats, Mask
from cab_worker.families.life.integration import life_nodes
from cab_worker.families.life.laws.location_scale import LocationScale
from cab_worker.families.life.lifetime import Lifetime
from cab_worker.families.life.stresses import Exposure

_GAUSS = np.polynomial.legendre.leggauss(6)
_BLOCK = 32  # units: each has hundreds of nodes


def irregular(lifetime: Lifetime, points: Floats, free: Mask) -> Mask:
    """Which points have a threshold that moves against the failures too abruptly for Wald's theory."""
    found = np.zeros(points.shape[:-1], dtype=bool)
    for mode, law in enumerate(lifetime.laws):
        own = lifetime.own(mode)
        accelerated = not lifetime.cox and free[lifetime.acceleration(mode)].any()
        for _, shape, threshold in law.terms:
            if threshold is not None:
                moves = free[own[threshold]] | (accelerated & (np.exp(points[..., own[threshold]]) > 0))
                found |= moves & (shape is None or points[..., own[shape]] <= np.log(2))
    return found


@np.errstate(all="ignore")
def information_root(lifetime: Lifetime, points: Floats, covariates: Floats, until: Floats) -> Floats:
    """(..., n, p, r), for points (..., p) and covariates (..., c, n). For one mode, with no formula."""
    if law := lifetime.location_scale:
        root = _standard_root(lifetime, law, points, covariates, until)
    else:
        integrate = _cox_information if lifetime.cox else _accelerated_information
        sizes, axes = np.linalg.eigh(integrate(lifetime, points, covariates, until))
        root = axes * np.sqrt(np.maximum(sizes, 0))[..., None, :]
    # The last row is that of ln AF.
    effects = lifetime.covariates_of(0, covariates).swapaxes(-2, -1)[..., None] * root[..., -1:, :]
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


def _cox_information(lifetime: Lifetime, points: Floats, covariates: Floats, until: Floats) -> Floats:
    until = np.broadcast_to(until, (*np.shape(until)[:-1], covariates.shape[-1]))
    size = max(_BLOCK * points.shape[-1] // points.size, 1)
    parts = []
    for rows in (slice(start, start + size) for start in range(0, covariates.shape[-1], size)):
        exposure = Exposure(covariates[..., rows])
        nodes, weights = life_nodes(lifetime, points, exposure, until[..., rows])
        parts.append(_integral(lifetime, points, exposure, nodes, weights))
    return np.concatenate(parts, axis=-3)


def _accelerated_information(lifetime: Lifetime, points: Floats, covariates: Floats, until: Floats) -> Floats:
    """The information under acceleration: one running integral, read at each test's final equivalent age."""
    knots, running = _running_information(lifetime, points.tobytes(), points.shape)
    shape = (*points.shape[:-1], covariates.shape[-1])
    ends = np.log(until) + lifetime.log_factor(points, covariates) + np.zeros(shape)
    ends = np.clip(ends, knots[..., :1], knots[..., -1:])
    knots, running = (each[(None,) * (ends.ndim - points.ndim)] for each in (knots, running))
    passed = np.maximum((knots[..., None, :] <= ends[..., None]).sum(-1) - 1, 0)
    so_far = np.take_along_axis(running, passed[..., None, None], axis=-3)
    return so_far + _between(lifetime, points, np.take_along_axis(knots, passed, axis=-1), ends)


@lru_cache(maxsize=1)  # a planner asks about many conditions at one point
def _running_information(lifetime: Lifetime, content: bytes, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    points = np.frombuffer(content).reshape(shape)
    nodes, _ = life_nodes(lifetime, points, Exposure(np.zeros((lifetime.covariates, 1))), np.array(np.inf))
    knots = np.sort(np.moveaxis(nodes[..., 0], 0, -1))
    starts = np.concatenate([knots[..., :1], knots[..., :-1]], axis=-1)
    return knots, np.cumsum(_between(lifetime, points, starts, knots), axis=-3)


def _between(lifetime: Lifetime, points: Floats, starts: Floats, ends: Floats) -> Floats:
    """The information at the reference conditions, from one ln age to another close by."""
    halves = (ends - starts) / 2
    nodes, weights = (np.multiply.outer(each, halves) for each in _GAUSS)
    reference = Exposure(np.zeros((lifetime.covariates, 1)))
    return _integral(lifetime, points, reference, starts + halves + nodes, weights)


def _integral(
    lifetime: Lifetime, points: Floats, exposure: Exposure, nodes: Floats, weights: Floats
) -> Floats:
    """(..., n, q + 1, q + 1), in the law's parameters and ln AF."""
    cumulative, log_slope, _ = lifetime.by_mode(points, exposure, nodes, vary=True)[0]
    slope = log_slope()
    mass = np.sqrt(weights * np.exp(slope.value - cumulative.value))
    scores = np.stack([mass * slope.first.get(key, 0) for key in (*lifetime.own(0), -1)], axis=-1)
    scores = np.moveaxis(np.where(np.isfinite(scores), scores, 0), 0, -2)
    return scores.swapaxes(-2, -1) @ scores
