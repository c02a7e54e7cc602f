"""Where one more shot gains most, for many campaigns at once.

In z = (x - mu)/sigma, a shot's information is w(z) v v' with v = (1, z). Every criterion therefore gains
w(z) times a quadratic in z, damped for the variance criteria: a curve with one peak or, usually, two.
"""

from dataclasses import dataclass

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.stats.distributions import SymmetricDistribution

_GRID = 41
_NEWTON_STEPS = 4
_DIFFERENCE = np.array([-1e-4, 0, 1e-4])[:, None, None]


@dataclass(frozen=True)
class ShotGain:
    """The matrices of a `Gain`, (m, 2, 2), in units of sigma."""

    link: SymmetricDistribution
    covariance: Floats
    focus: Floats | None

    def __call__(self, z: Floats) -> Floats:
        """The logarithm of the gain at z, of shape (..., j, m) or (j, 1): NumPy wants the long axis last."""
        log_weight, variance = self.link.log_weight(z), _quadratic(self.covariance, z)
        if self.focus is None:
            return log_weight + np.log(variance)
        return log_weight + np.log(_quadratic(self.focus, z) / (1 + np.exp(log_weight) * variance))

    def peaks_in_z(self) -> Floats:
        """The z (2, m) of the last and the first peak, which are the same if there is one."""
        grid, spacing = np.linspace(-self.link.reach, self.link.reach, _GRID, retstep=True)
        gains = self(grid[:, None])
        rising = gains[1:] > gains[:-1]
        first = np.argmin(rising, axis=0)
        last = np.where(rising.any(axis=0), _GRID - 1 - np.argmax(rising[::-1], axis=0), 0)
        z: Floats = grid[np.stack([last, first])]
        for _ in range(_NEWTON_STEPS):
            before, at, after = self(z + _DIFFERENCE)
            curvature = np.maximum(2 * at - before - after, 1e-15)
            z = z + np.clip(_DIFFERENCE[2] * (after - before) / (2 * curvature), -spacing / 2, spacing / 2)
        return z


def _quadratic(matrices: Floats, z: Floats) -> Floats:
    constant, linear, square = matrices[:, 0, 0].copy(), 2 * matrices[:, 0, 1], matrices[:, 1, 1].copy()
    return np.maximum(constant + z * (linear + z * square), 1e-300)
