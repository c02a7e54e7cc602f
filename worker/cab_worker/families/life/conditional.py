"""Exact conditional intervals for one sample of a log-location-scale law, complete or Type II (Lawless 1972).

Given the residuals a of the fit, the true z of a unit is b a + w, and the pivots (ln b, w) have a known
density: the likelihood, times b^(r - 1). It is integrated on a grid, row by row in b.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.numerics.roots import rising_zeros
from cab_worker.stats.distributions import Distribution

_ROWS = 81
_NODES = np.linspace(-2.6, 2.6, 41)  # asinh of w in units of twice its standard deviation
_DIFFERENCE = 1e-6


@dataclass(frozen=True)
class Pivots:
    log_b: Floats  # (rows,)
    weights: Floats
    centre: Floats  # of w, given b
    spread: Floats
    scores: Floats  # (rows, nodes): the normal score of w's distribution function

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, standard: Distribution, residuals: Floats, failed: Mask, count: Floats) -> Self:
        failures = count @ failed
        reach = 5.5 / np.sqrt(failures)
        stretched = np.linspace(-np.arcsinh(2 + 28 / (failures - 1) / reach), np.arcsinh(2), _ROWS)
        log_b = reach / 2 * np.sinh(stretched)
        scaled = np.outer(np.exp(log_b), residuals)

        def terms(z: Floats) -> list[Floats]:
            pairs = zip(standard.log_hazard(z), standard.cumulative(z), strict=True)
            return [np.where(failed, hazard, 0) @ count - cumulative @ count for hazard, cumulative in pairs]

        def falling_score(w: Floats, rows: Ints) -> tuple[Floats, Floats]:
            _, slope, curvature = terms(scaled[rows] + w[:, None])
            return -slope, -curvature

        start = standard.z_at(failures / count.sum()) - scaled @ count / count.sum()
        centre = rising_zeros(falling_score, start, -scaled.max(1) - 50, -scaled.min(1) + 50, 1e-2)
        spread = 2 / np.sqrt(np.maximum(-terms(scaled + centre[:, None])[2], 0.1))
        w = centre[:, None] + spread[:, None] * np.sinh(_NODES)
        log_density = terms(scaled[:, None] + w[..., None])[0] + np.log(np.cosh(_NODES))
        peaks = log_density.max(axis=1)
        density = np.exp(log_density - peaks[:, None])
        log_mass = peaks + np.log(density.sum(axis=1) * spread * np.cosh(stretched)) + (failures - 1) * log_b
        mass = np.exp(log_mass - log_mass.max())
        return cls(log_b, mass / mass.sum(), centre, spread, _scores(density))

    def log_shape_ratios(self, tail: float) -> Floats:
        """The ends (2,) for ln b: the true shape over the estimated one."""
        return np.interp([ndtri(tail), -ndtri(tail)], _scores(self.weights), self.log_b)

    def ends(self, residuals: Floats, z: Floats, tail: float) -> Floats:
        """The ends (q, 2) for the residual at each `z` (q,), or for the z at each residual: what is NaN."""
        residuals, z = np.repeat(residuals, 2), np.repeat(z, 2)
        wanted, of_z = np.resize([ndtri(tail), -ndtri(tail)], len(z)), np.isnan(z)

        def excess(at: Floats, rows: Ints) -> tuple[Floats, Floats]:
            free, own = np.sinh(at + np.array([[0], [_DIFFERENCE]])), of_z[rows]
            score = self._score(np.where(own, residuals[rows], free), np.where(own, free, z[rows]))
            score = np.where(own, score, -score)
            return score[0] - wanted[rows], (score[1] - score[0]) / _DIFFERENCE

        start = np.arcsinh(np.where(of_z, residuals, z))
        return np.sinh(rising_zeros(excess, start, start - 20, start + 20, 1e-8)).reshape(-1, 2)

    def _score(self, residuals: Floats, z: Floats) -> Floats:
        """The normal score of the chance that the true z at a residual is under `z`."""
        w = z[..., None] - residuals[..., None] * np.exp(self.log_b)
        place = np.interp(np.arcsinh((w - self.centre) / self.spread), _NODES, np.arange(len(_NODES)))
        cell, rows = np.minimum(place.astype(int), len(_NODES) - 2), np.arange(_ROWS)
        before, after = self.scores[rows, cell], self.scores[rows, cell + 1]
        return ndtri(
            np.clip(ndtr(before + (place - cell) * (after - before)) @ self.weights, 1e-15, 1 - 1e-15)
        )


def _scores(density: Floats) -> Floats:
    """The normal scores of a density's running integral on even nodes, by the corrected trapezoid rule."""
    running = np.cumsum(density, axis=-1) - density / 2 - np.gradient(density, axis=-1) / 12
    shares = np.clip(running / density.sum(axis=-1, keepdims=True), 1e-15, 1 - 1e-15)
    return ndtri(np.maximum.accumulate(shares, axis=-1))
