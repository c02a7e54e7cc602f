"""The likelihood of exact failures and survivors under competing Weibull mechanisms, differentiated by hand.

Jets give the same numbers, and serve every other case; but a search climbs this one hundreds of times.

Mechanism k has the cumulative hazard H = exp(z), and z = a·r is linear in a row's regressors
r = (1, ln t, covariates). So every derivative is a weighted sum of the products of those regressors, which
one matrix product gives for all mechanisms at once. The chain rule then leads from a to the parameters.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.families.life.censoring import FAILED, NONE, Group
from cab_worker.families.life.lifetime import Lifetime
from cab_worker.numerics.autodiff import LARGEST_EXPONENT
from cab_worker.numerics.differences import Derivatives

_FAINTEST_SLOPE = 1e-90  # under this, the clipping of z would show


@dataclass(frozen=True)
class WeibullMechanisms:
    """Arrays are (points, mechanisms, ...)."""

    lifetime: Lifetime
    group: Group
    regressors: Floats  # (sets, q, n)
    shapes: Floats
    slopes: Floats  # a, (m, k, q)
    cumulative: Floats
    slope: Floats | None  # Σ shape × H, (m, n), for failures of unknown cause

    @classmethod
    def of(cls, lifetime: Lifetime, points: Floats, group: Group) -> Self | None:
        """The terms at `points`; None where a failure is so unlikely that it needs logarithms."""
        log_time = group.log_time[:, None]
        regressors = np.concatenate([np.ones_like(log_time), log_time, group.covariates], axis=1)
        linear, log_shapes = _layout(lifetime)
        shapes = np.exp(points @ log_shapes.T)
        slopes = (points @ linear.reshape(-1, points.shape[1]).T).reshape(*shapes.shape, -1)
        slopes[..., 1] = 1
        slopes *= shapes[..., None]
        z = slopes @ regressors
        cumulative = np.exp(z.clip(-LARGEST_EXPONENT, LARGEST_EXPONENT, out=z), out=z)
        slope = None
        if group.status == FAILED and group.mode == NONE:
            slope = (shapes[:, None] @ cumulative)[:, 0] + (group.weight == 0)
            if (slope < _FAINTEST_SLOPE).any():
                return None
        return cls(lifetime, group, regressors, shapes, slopes, cumulative, slope)

    def value(self) -> Floats:
        group, rows = self.group, -self.cumulative.sum(1)
        if self.slope is not None:
            rows += np.log(self.slope) - group.log_time
        elif group.status == FAILED:
            z = (self.slopes[:, [group.mode]] @ self.regressors)[:, 0]
            rows += z + np.log(self.shapes[:, [group.mode]]) - group.log_time
        return group.total(rows)

    def add_derivatives(self, sums: Derivatives) -> None:
        (count, modes, size), group, r = self.slopes.shape, self.group, self.regressors
        linear, log_shapes = _layout(self.lifetime)
        # The Jacobians (m, k, q, p) of a, and of the same with ln shape added to its intercept.
        of_z = self.shapes[..., None, None] * linear + self.slopes[..., None] * log_shapes[:, None]
        of_log_slope = of_z.copy()
        of_log_slope[:, :, 0] += log_shapes
        (i, j), square = _pairs(size)
        pairs = ((r * group.weight[:, None])[:, i] * r[:, j]).swapaxes(1, 2)

        def moments(weights: Floats) -> Floats:
            """Σ weights × r r′, for each of the weights (m, ..., n)."""
            return (weights @ pairs)[..., square]

        lost, caused = moments(self.cumulative), np.zeros((count, modes, size))
        hessian = -_flat(of_z).swapaxes(1, 2) @ _flat(lost @ of_z)
        if self.slope is not None:
            shares = self.cumulative * self.shapes[..., None]
            shares /= self.slope[:, None]
            (first, second), both = _pairs(modes)
            joint = moments(shares[:, first] * shares[:, second])[:, both]
            # The shares add up to 1, so their own moments are sums of the joint ones.
            own, each = joint.sum(2), np.arange(modes)
            joint[:, each, each] -= own
            covariance = joint.swapaxes(2, 3).reshape(count, modes * size, -1)
            hessian -= _flat(of_log_slope).swapaxes(1, 2) @ covariance @ _flat(of_log_slope)
            caused = own[:, :, 0]
        elif group.status == FAILED:
            caused[:, group.mode] = np.vecdot(r, group.weight[:, None])
        scores = ((caused - lost[:, :, 0])[:, :, None] @ of_z)[:, :, 0]
        # The slopes a are proportional to the shape, so they are their own derivative in ln shape.
        cross = log_shapes.T @ (scores * (1 - log_shapes / 2))
        sums.value[:] += self.value()
        sums.gradient[:] += scores.sum(1) + caused[..., 0] @ log_shapes
        sums.hessian[:] += hessian + cross + cross.swapaxes(1, 2)


@lru_cache(maxsize=16)
def _layout(lifetime: Lifetime) -> tuple[Floats, Floats]:
    """The matrices that take a point to each mechanism's a / shape (k, q, p), and to its ln shape (k, p)."""
    linear = np.zeros((lifetime.modes, lifetime.covariates + 2, lifetime.size))
    log_shapes = np.zeros((lifetime.modes, lifetime.size))
    for mode, (law, rows, _) in enumerate(lifetime.mechanisms):
        life, *shape = lifetime.own(mode)
        linear[mode, 0, life], log_shapes[mode, shape] = -law.roles[0].age_power, 1
        linear[mode, [2 + row for row in rows], lifetime.effects(mode)] = np.eye(len(rows))
    return linear, log_shapes


def _flat(jacobians: Floats) -> Floats:
    return jacobians.reshape(len(jacobians), -1, jacobians.shape[-1])


@cache
def _pairs(size: int) -> tuple[tuple[Ints, ...], Ints]:
    """The pairs i ≤ j, and the place among them of each entry of a symmetric matrix."""
    pairs, places = np.triu_indices(size), np.empty((size, size), dtype=np.intp)
    places[pairs] = places[pairs[::-1]] = np.arange(len(pairs[0]))
    return pairs, places
