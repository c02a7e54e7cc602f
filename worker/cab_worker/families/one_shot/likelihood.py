"""The probit or logit likelihood of shots (Finney, Probit Analysis), at points (mu, ln sigma)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.families.one_shot.shots import Shots
from cab_worker.model.likelihood import Likelihood
from cab_worker.numerics.differences import Derivatives
from cab_worker.numerics.newton import Shortcut
from cab_worker.stats.distributions import SymmetricDistribution

_LEAPS = 9
# On the rise that a step promises, which is the square of its length in standard errors. The step is still
# taken, and the error that it leaves is about as small as this.
_LANDED = 3e-8


@dataclass
class ShotLikelihood(Likelihood, Shortcut):
    location_scale, jumps, censored = (0, 1), False, False

    shots: Shots
    link: SymmetricDistribution
    direction: float  # the median stimulus is direction * mu
    fixed: Mapping[str, float]

    @property
    def rows(self) -> int:
        return int(self.shots.count.shape[-1])

    def value(self, points: Floats) -> Floats:
        return np.vecdot(self.shots.count, self.link.log_cdf(self.shots.sign * self._standard(points)))

    def derivatives(self, points: Floats) -> Derivatives:
        count, sign = self.shots.count, self.shots.sign
        margin = sign * self._standard(points)
        slope, curvature = self.link.slopes(margin)
        per_mu = self.direction * np.exp(-points[:, 1])
        mixed = curvature * margin + slope
        signed, total = count * sign, np.vecdot
        gradient = -np.stack([per_mu * total(signed, slope), total(count, slope * margin)], axis=-1)
        by_mu, cross = per_mu**2 * total(count, curvature), per_mu * total(signed, mixed)
        hessian = _symmetric(by_mu, cross, total(count, mixed * margin))
        return Derivatives(np.vecdot(count, self.link.log_cdf(margin)), gradient, hessian)

    def leap(self, start: Floats) -> Floats:
        """Newton's whole steps where the likelihood is concave: on `shift` and `gain` in gain z - shift."""
        z = self._standard(start)
        sign, count = (np.broadcast_to(each, z.shape) for each in (self.shots.sign, self.shots.count))
        found, rows = np.full((2, len(z)), np.nan), np.arange(len(z))
        shift, gain, signed = np.zeros(len(z)), np.ones(len(z)), sign * z
        margin = signed
        for _ in range(_LEAPS):
            slope, curvature = self.link.slopes(margin)
            slope *= count
            curvature *= count
            by_shift, by_gain = np.vecdot(slope, sign), np.vecdot(slope, signed)
            first = np.einsum("mn->m", curvature)
            curvature *= signed
            cross, second = np.vecdot(curvature, sign), np.vecdot(curvature, signed)
            determinant = first * second - cross * cross
            shift_step = (second * by_shift - cross * by_gain) / determinant
            gain_step = (cross * by_shift - first * by_gain) / determinant
            shift, gain = shift + shift_step, gain + gain_step
            promise = by_gain * gain_step - by_shift * shift_step
            landed = (np.abs(promise) < _LANDED) & (determinant > 1e-9 * first * second)
            found[:, rows[landed]] = shift[landed], gain[landed]
            going = np.flatnonzero(promise >= _LANDED)
            if not len(going):
                break
            if len(going) < len(rows):
                rows, shift, gain = rows[going], shift[going], gain[going]
                sign, signed, count = sign[going], signed[going], count[going]
            margin = signed * gain[:, None] - sign * shift[:, None]
        moves = self.direction * np.exp(start[:, 1]) * found[0] / found[1], -np.log(found[1])
        return start + np.stack(moves, axis=-1)

    def information(self, points: Floats) -> Floats:
        """The expected information, as is usual for these tests."""
        z = self._standard(points)
        weight = self.shots.count * np.exp(self.link.log_weight(z))
        per_mu = self.direction * np.exp(-points[:, 1])
        total, moment = np.einsum("mn->m", weight), weight * z
        return _symmetric(per_mu**2 * total, per_mu * np.vecdot(weight, z), np.vecdot(moment, z))

    def select(self, sets: Ints) -> Self:
        return self if len(self.shots.count) == 1 else replace(self, shots=self.shots.select(sets))

    def estimable(self) -> Mask:
        """Which data sets have a maximum (Silvapulle 1981)."""
        shots = self.shots
        if "mu" in self.fixed and "sigma" in self.fixed:
            return np.full(len(shots.count), self.rows > 0)
        if "mu" in self.fixed:
            median = self.direction * self.fixed["mu"]
            return shots.contradict(median) & shots.rise_through(median)
        return shots.mixed if "sigma" in self.fixed else shots.overlap & shots.rising

    @np.errstate(invalid="ignore")
    def rough_point(self) -> Floats:
        """The middle of the mixed results, and their width: far shots say little about either."""
        shots = self.shots
        ends = np.stack([shots.lowest_response, shots.highest_non_response])
        ends = np.clip(ends, shots.lowest, shots.highest)
        width = np.maximum(np.abs(ends[0] - ends[1]), shots.span / 8)
        return np.stack([self.direction * ends.mean(0), np.log(np.where(width > 0, width, 1))], axis=-1)

    def _standard(self, points: Floats) -> Floats:
        return (self.shots.stimulus - self.direction * points[:, :1]) * np.exp(-points[:, 1:])


def _symmetric(first: Floats, cross: Floats, second: Floats) -> Floats:
    return np.stack([first, cross, cross, second], axis=-1).reshape(-1, 2, 2)
