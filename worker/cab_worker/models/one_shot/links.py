"""The laws of a part's threshold, standardised. Both are symmetric: 1 - F(z) = F(-z)."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from cab_worker.arrays import Floats
from cab_worker.numerics.tabulated import Tabulated

_TABLE = 32  # sigmas


class Link(ABC):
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
    ratio: Floats = math.sqrt(2 / math.pi) / special.erfcx(z * -math.sqrt(0.5))
    return ratio


def _normal_log_weight(z: Floats) -> Floats:
    density = np.exp(-0.5 * z * z)
    scaled_tail = special.erfcx(np.abs(z) * math.sqrt(0.5))
    weight: Floats = -0.5 * z * z - np.log(math.pi * scaled_tail * (1 - 0.5 * density * scaled_tail))
    return weight


class Normal(Link):
    reach = 5.0
    _log_cdf = Tabulated(special.log_ndtr, _TABLE)
    _ratio = Tabulated(_normal_ratio, _TABLE)
    _log_weight = Tabulated(_normal_log_weight, _TABLE)

    def log_cdf(self, z: Floats) -> Floats:
        return self._log_cdf(z)

    def rough_log_cdf(self, z: Floats) -> Floats:
        values = self._log_cdf.within(np.fmin(np.fmax(z, -_TABLE), _TABLE))
        values -= (np.square(np.minimum(z, -_TABLE)) - _TABLE**2) / 2
        return values

    def quantile(self, probability: Floats) -> Floats:
        return special.ndtri(probability)

    def slopes(self, z: Floats) -> tuple[Floats, Floats]:
        ratio = self._ratio(z)
        return ratio, -ratio * (ratio + z)

    def log_weight(self, z: Floats) -> Floats:
        return self._log_weight(z)


class Logistic(Link):
    reach = 12.0

    def log_cdf(self, z: Floats) -> Floats:
        log_cdf: Floats = np.minimum(z, 0) - np.log1p(np.exp(-np.abs(z)))
        return log_cdf

    def quantile(self, probability: Floats) -> Floats:
        return special.logit(probability)

    def slopes(self, z: Floats) -> tuple[Floats, Floats]:
        odds = np.exp(np.minimum(z, 700))
        survival = 1 / (1 + odds)
        return survival, -survival * (odds * survival)

    def log_weight(self, z: Floats) -> Floats:
        weight: Floats = -np.abs(z) - 2 * np.log1p(np.exp(-np.abs(z)))
        return weight


LINKS: dict[str, Link] = {
    "normal": Normal(),
    "lognormal": Normal(),
    "logistic": Logistic(),
    "loglogistic": Logistic(),
}
