"""The likelihood of shots with further factors and duds, at points (mu, ln sigma, coefficients, dud rate).

A shot responds with the probability (1 - dud rate) F(z): Abbott's (1925) formula, on the side of the parts
that never respond (Finney, Probit Analysis). The share enters as its `loss`, -ln(1 - dud rate).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, logit

from cab_worker.arrays import Floats, Ints
from cab_worker.families.one_shot.shots import Shots
from cab_worker.model.likelihood import Likelihood
from cab_worker.numerics.differences import Derivatives
from cab_worker.stats.distributions import SymmetricDistribution
from cab_worker.stats.scales import LOGIT

NO_DUD = -40.0  # the logit that stands for a dud rate of exactly 0, which is often the estimate
_MOST_SURPRISE = 300.0  # -ln of an outcome's chance, lest the square of its odds overflow


def _dud_rate(working: Floats) -> Floats:
    return expit(working) * (working > NO_DUD)


def _dud_logit(rate: Floats) -> Floats:
    return np.maximum(logit(rate), NO_DUD)


DUD_SCALE = replace(LOGIT, working=_dud_logit, natural=_dud_rate)


def loss_of(working: Floats) -> Floats:
    return np.logaddexp(0, working) * (working > NO_DUD)


@np.errstate(divide="ignore")
def working_of(loss: Floats) -> Floats:
    return np.maximum(np.log(np.expm1(loss)), NO_DUD)


@np.errstate(divide="ignore")
def log_chances(link: SymmetricDistribution, sign: Floats | float, z: Floats, loss: Floats | None) -> Floats:
    """ln of the chance of a response (`sign` 1) or of none (-1). Without duds, `loss` is None."""
    live = link.log_cdf(sign * z)
    if loss is None:
        return live
    return np.where(np.greater(sign, 0), live - loss, np.logaddexp(np.log(-np.expm1(-loss)), live - loss))


def chain_rule(
    link: SymmetricDistribution, sign: Floats, count: Floats, z: Floats, loss: Floats | None, slopes: Floats
) -> Derivatives:
    """In p coordinates along which z has those `slopes` (m, p, n), and last in the loss (m, 1)."""
    size, logs = slopes.shape[1], log_chances(link, sign, z, loss)
    gradient, hessian = np.zeros((len(z), size + 1)), np.zeros((len(z), size + 1, size + 1))
    slope, curvature = link.slopes(sign * z)
    if loss is not None:
        # Given its outcome, the chance that a part is no dud; and the odds against a non-response.
        live = np.exp(link.log_cdf(sign * z) - loss - logs)
        odds = np.where(sign > 0, -1, np.expm1(np.minimum(-logs, _MOST_SURPRISE)))
        slope, curvature = live * slope, live * (curvature + (1 - live) * slope**2)
        gradient[:, -1], hessian[:, -1, -1] = np.vecdot(count, odds), -np.vecdot(count, odds * (1 + odds))
        mixed = count * sign * slope * (1 + odds)
        hessian[:, -1, :-1] = hessian[:, :-1, -1] = -np.vecdot(slopes, mixed[:, None])
    gradient[:, :-1] = np.vecdot(slopes, (count * sign * slope)[:, None])
    hessian[:, :-1, :-1] = (slopes * (count * curvature)[:, None]) @ slopes.mT
    return Derivatives(np.vecdot(count, logs), gradient, hessian)


class Layout(NamedTuple):
    """How a point gives the chance of a response."""

    link: SymmetricDistribution
    direction: float
    duds: bool  # the last coordinate is then the dud rate's
    infinite: tuple[int, ...] = ()  # under separation, the places of the parameters that are held far out

    def location(self, points: Floats, design: Floats) -> Floats:
        """The median threshold (..., n). The `design` (..., p, n) holds its slope in each parameter."""
        return (points[..., None, : design.shape[-2]] @ design)[..., 0, :]

    def z(self, points: Floats, stimulus: Floats, design: Floats) -> Floats:
        return (stimulus - self.direction * self.location(points, design)) * np.exp(-points[..., 1:2])

    def loss(self, points: Floats) -> Floats | None:
        return loss_of(points[..., -1:]) if self.duds else None

    def slopes(self, points: Floats, z: Floats, design: Floats) -> Floats:
        """Those of z, (..., p, n)."""
        slopes = -self.direction * np.exp(-points[..., 1:2, None]) * design
        slopes[..., 1, :] = -z
        return slopes

    def information_root(self, points: Floats, stimulus: Floats, design: Floats) -> Floats:
        """The gradient (..., p, n) of the chance of a response, over the outcome's standard deviation."""
        z, link, loss = self.z(points, stimulus, design), self.link, self.loss(points)
        slopes, log_weight = self.slopes(points, z, design), link.log_weight(z)
        if loss is None:
            return slopes * np.exp(log_weight / 2)[..., None, :]
        hit, miss = (log_chances(link, sign, z, loss) for sign in (1, -1))
        slopes *= np.exp((log_weight + link.log_cdf(-z) - loss - miss) / 2)[..., None, :]
        by_duds = -_dud_rate(points[..., -1:]) * np.exp(np.minimum(hit - miss, _MOST_SURPRISE) / 2)
        return np.concatenate([slopes, by_duds[..., None, :]], axis=-2)


@dataclass
class RegressionLikelihood(Likelihood):
    location_scale, jumps, censored = (0, 1), False, False

    shots: Shots
    design: Floats  # (sets, p, n)
    layout: Layout

    @property
    def rows(self) -> int:
        return int(self.shots.count.shape[-1])

    def value(self, points: Floats) -> Floats:
        layout, shots = self.layout, self.shots
        return np.vecdot(
            shots.count, log_chances(layout.link, shots.sign, self.z(points), layout.loss(points))
        )

    def derivatives(self, points: Floats) -> Derivatives:
        layout, shots, z, size = self.layout, self.shots, self.z(points), self.design.shape[1]
        slopes = layout.slopes(points, z, self.design)
        value, gradient, hessian = chain_rule(
            layout.link, shots.sign, shots.count, z, layout.loss(points), slopes
        )
        # Every slope of z is proportional to 1/sigma.
        hessian[:, 1, :size] -= gradient[:, :size]
        hessian[:, :, 1] = hessian[:, 1, :]
        if not layout.duds:
            return Derivatives(value, gradient[:, :-1], hessian[:, :-1, :-1])
        rate = _dud_rate(points[:, -1])
        hessian[:, -1] *= rate[:, None]
        hessian[:, :, -1] *= rate[:, None]
        gradient[:, -1] *= rate
        hessian[:, -1, -1] += gradient[:, -1] * (1 - rate)
        return Derivatives(value, gradient, hessian)

    def information(self, points: Floats) -> Floats:
        """The expected information, as is usual for these tests."""
        roots = self.layout.information_root(points, self.shots.stimulus, self.design)
        return (roots * self.shots.count[:, None]) @ roots.mT

    def select(self, sets: Ints) -> Self:
        if len(self.design) == 1:
            return self
        return replace(self, shots=self.shots.select(sets), design=self.design[sets])

    def z(self, points: Floats) -> Floats:
        return self.layout.z(points, self.shots.stimulus, self.design)
