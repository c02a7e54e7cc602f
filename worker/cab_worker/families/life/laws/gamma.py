"""The gamma law. Its derivatives in the shape have no simple form, and are taken by differences."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammainc, gammaincc, gammainccinv, gammaincinv, gammaln, polygamma

from cab_worker.arrays import Floats
from cab_worker.families.life.laws.law import LIFE, SHAPE, Hazards, Law
from cab_worker.numerics.autodiff import LARGEST_EXPONENT, Jet, combined

_STEP = 3e-4  # in ln shape, over the root of the shape: a like move of the law at any shape
_UNDERFLOW = 1e-250


@dataclass(frozen=True)
class Gamma(Law):
    roles = (LIFE, SHAPE)

    def hazards(self, log_age: Jet, parameters: Sequence[Jet], bandwidth: float = 0) -> Hazards:
        log_x, log_shape = log_age - parameters[0], parameters[1]
        cumulative = _log_cumulative(log_x, log_shape).exp()

        def log_slope() -> Jet:
            shape = log_shape.exp()
            log_gamma = shape.through(
                gammaln(shape.value), lambda: (digamma(shape.value), polygamma(1, shape.value))
            )
            return shape * log_x - log_x.exp() - log_gamma + cumulative

        return Hazards(cumulative, log_slope)

    @property
    def invertible(self) -> bool:
        return True

    def log_age_near(self, cumulative: Floats, parameters: Sequence[Floats]) -> Floats:
        shape, failed = np.exp(parameters[1]), -np.expm1(-cumulative)
        x = np.where(failed < 0.5, gammaincinv(shape, failed), gammainccinv(shape, np.exp(-cumulative)))
        return parameters[0] + np.where(
            x > _UNDERFLOW, np.log(x), (np.log(failed) + gammaln(shape + 1)) / shape
        )

    def log_mean(self, parameters: Sequence[Floats]) -> Floats:
        return parameters[0] + parameters[1]

    def like_weibull(self, log_life: Floats, log_shape: Floats) -> list[Floats]:
        log_own = log_shape + np.maximum(log_shape, 0)
        return [log_life - np.maximum(log_own, 0), log_own]

    def log_steepness(self, parameters: Sequence[Floats]) -> Floats:
        return np.minimum(parameters[1], parameters[1] / 2)


def _log_cumulative(log_x: Jet, log_shape: Jet) -> Jet:
    """ln H, which is smooth in both tails, where x is the age over the scale."""
    value, by_x = _with_slope(log_x.value, log_shape.value)
    if not (log_x.first or log_shape.first):
        return Jet(value)
    shape, step = np.exp(log_shape.value), _STEP / np.sqrt(1 + np.exp(log_shape.value))
    (up, by_x_up), (down, by_x_down) = (_with_slope(log_x.value, log_shape.value + s) for s in (step, -step))
    by_x_twice = by_x * (shape - np.exp(log_x.value) + by_x * (np.exp(value) - 1))
    curvatures = by_x_twice, (by_x_up - by_x_down) / (2 * step), (up - 2 * value + down) / step**2
    return combined(log_x, log_shape, value, (by_x, (up - down) / (2 * step)), curvatures)


def _with_slope(log_x: Floats, log_shape: Floats) -> tuple[Floats, Floats]:
    """ln H, and its derivative in ln x."""
    log_x, shape = np.broadcast_arrays(np.minimum(log_x, LARGEST_EXPONENT), np.exp(log_shape))
    x = np.exp(log_x)
    early, log_kernel = x < shape, shape * log_x - x - gammaln(shape)
    tail = np.empty(x.shape)
    tail[early], tail[~early] = gammainc(shape[early], x[early]), gammaincc(shape[~early], x[~early])
    # Where a tail underflows, the first convergent of its continued fraction is right to many digits.
    rate = np.where(early, shape - x * shape / (shape + 1), x - shape + 1 + (shape - 1) / (x - shape + 3))
    log_tail = np.where(tail > _UNDERFLOW, np.log(tail), log_kernel - np.log(rate))
    cumulative = np.where(early, -np.log1p(-tail), -log_tail)
    value = np.where(early & (tail < 1e-16), log_tail, np.log(cumulative))
    far = ~early & ~(tail > _UNDERFLOW)
    return value, np.where(far, rate / cumulative, np.exp(log_kernel + cumulative - value))
