"""The standard distributions of z = (x - location) / scale, for log lives and for the thresholds of shots.

See Meeker and Escobar, Statistical Methods for Reliability Data, chapter 4.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.special import erfcx, expit, gammaln, log_ndtr, logit, ndtri, ndtri_exp

from cab_worker.arrays import Floats
from cab_worker.numerics.tabulated import Tabulated

Differentiated = tuple[Floats, Floats, Floats]  # a function of z, and its first two derivatives

# The information is tabulated at these knots; three Gauss points carry it on to any z, to 1e-11.
_KNOTS = np.arange(-64, 40, 1 / 32)
_TABLE = 32  # the reach of the tabulated functions, in z
_NODES = 0.5 + math.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18


class Distribution(ABC):
    @abstractmethod
    def cumulative(self, z: Floats) -> Differentiated:
        """The cumulative hazard."""

    @abstractmethod
    def log_hazard(self, z: Floats) -> Differentiated: ...

    @abstractmethod
    def z_at(self, cumulative: Floats) -> Floats: ...

    @abstractmethod
    def log_mean(self, scale: Floats) -> Floats:
        """ln E exp(scale z)."""

    def information(self, ends: Floats) -> Floats:
        """(3, ...): f11, f12 and f22 of a unit censored at z = `ends`, for a scale of 1."""
        ends = np.clip(ends, _KNOTS[0], _KNOTS[-1])
        knot = ((np.nan_to_num(ends) - _KNOTS[0]) * 32).astype(np.intp)
        return self._table[:, knot] + self._between(_KNOTS[knot], ends)

    @cached_property
    def _table(self) -> Floats:
        return np.cumsum(np.pad(self._between(_KNOTS[:-1], _KNOTS[1:]), ((0, 0), (1, 0))), axis=1)

    def _between(self, starts: Floats, ends: Floats) -> Floats:
        """The information between two z: the mean square of the log hazard's gradient over the failures."""
        width = ends - starts
        z = starts + np.multiply.outer(_NODES, width)
        log_hazard, location, _ = self.log_hazard(z)
        mass = np.exp(log_hazard - self.cumulative(z)[0]) * np.multiply.outer(_WEIGHTS, width)
        scale = 1 + location * z
        products = (location * location, location * scale, scale * scale)
        return np.stack([(mass * product).sum(0) for product in products])


class SymmetricDistribution(Distribution):
    """1 - F(z) = F(-z). These also serve binary outcomes, whose simulations need them fast."""

    # Beyond this many sigmas, a test brings under a thousandth of the best information.
    reach: float

    @abstractmethod
    def log_cdf(self, z: Floats) -> Floats: ...

    def rough_log_cdf(self, z: Floats) -> Floats:
        """The same wherever the probability exceeds 1e-200, and cheap beyond."""
        return self.log_cdf(z)

    @abstractmethod
    def quantile(self, probability: Floats) -> Floats: ...

    @abstractmethod
    def slopes(self, z: Floats) -> tuple[Floats, Floats]:
        """The first two derivatives of `log_cdf`."""

    @abstractmethod
    def log_weight(self, z: Floats) -> Floats:
        """ln of f² / (F (1 - F)), the information of a test on its own z."""


def _normal_ratio(z: Floats) -> Floats:
    """f/F through erfcx, since both underflow in the lower tail."""
    return math.sqrt(2 / math.pi) / erfcx(z * -math.sqrt(0.5))


def _normal_log_weight(z: Floats) -> Floats:
    density = np.exp(-0.5 * z * z)
    scaled_tail = erfcx(np.abs(z) * math.sqrt(0.5))
    return -0.5 * z * z - np.log(math.pi * scaled_tail * (1 - 0.5 * density * scaled_tail))


class SmallestExtreme(Distribution):
    def cumulative(self, z: Floats) -> Differentiated:
        value = np.exp(np.minimum(z, 300))
        return value, value, value

    def log_hazard(self, z: Floats) -> Differentiated:
        return z, np.ones(1), np.zeros(1)

    def z_at(self, cumulative: Floats) -> Floats:
        return np.log(cumulative)

    def log_mean(self, scale: Floats) -> Floats:
        return gammaln(1 + scale)


class Normal(SymmetricDistribution):
    reach = 5.0
    _log_cdf = Tabulated(log_ndtr, _TABLE)
    _ratio = Tabulated(_normal_ratio, _TABLE)
    _log_weight = Tabulated(_normal_log_weight, _TABLE)

    def log_cdf(self, z: Floats) -> Floats:
        return self._log_cdf(z)

    def rough_log_cdf(self, z: Floats) -> Floats:
        values = self._log_cdf.within(np.fmin(np.fmax(z, -_TABLE), _TABLE))
        values -= (np.square(np.minimum(z, -_TABLE)) - _TABLE**2) / 2
        return values

    def quantile(self, probability: Floats) -> Floats:
        return ndtri(probability)

    def slopes(self, z: Floats) -> tuple[Floats, Floats]:
        ratio = self._ratio(z)
        return ratio, -ratio * (ratio + z)

    def log_weight(self, z: Floats) -> Floats:
        return self._log_weight(z)

    def cumulative(self, z: Floats) -> Differentiated:
        hazard = _normal_ratio(-z)
        return -log_ndtr(-z), hazard, hazard * (hazard - z)

    def log_hazard(self, z: Floats) -> Differentiated:
        hazard = _normal_ratio(-z)
        value = np.where(z > -20, np.log(np.maximum(hazard, 1e-300)), -(z * z + math.log(2 * math.pi)) / 2)
        return value, hazard - z, hazard * (hazard - z) - 1

    def z_at(self, cumulative: Floats) -> Floats:
        return -ndtri_exp(-cumulative)

    def log_mean(self, scale: Floats) -> Floats:
        return scale * scale / 2


class Logistic(SymmetricDistribution):
    reach = 12.0

    def log_cdf(self, z: Floats) -> Floats:
        return np.minimum(z, 0) - np.log1p(np.exp(-np.abs(z)))

    def quantile(self, probability: Floats) -> Floats:
        return logit(probability)

    def slopes(self, z: Floats) -> tuple[Floats, Floats]:
        odds = np.exp(np.minimum(z, 700))
        survival = 1 / (1 + odds)
        return survival, -survival * (odds * survival)

    def log_weight(self, z: Floats) -> Floats:
        return -np.abs(z) - 2 * np.log1p(np.exp(-np.abs(z)))

    def cumulative(self, z: Floats) -> Differentiated:
        failed = expit(z)
        return np.logaddexp(0, z), failed, failed * (1 - failed)

    def log_hazard(self, z: Floats) -> Differentiated:
        value, surviving, curvature = self.cumulative(-z)
        return -value, surviving, -curvature

    def z_at(self, cumulative: Floats) -> Floats:
        return cumulative + np.log(-np.expm1(-cumulative))

    def log_mean(self, scale: Floats) -> Floats:
        return np.where(scale < 1, -np.log(np.sinc(np.minimum(scale, 1))), np.inf)
