"""The laws of a part's threshold, standardised. Both are symmetric: 1 - F(z) = F(-z)."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from cab_worker.arrays import Floats


class Link(ABC):
    # Beyond this many sigmas, a test brings under a thousandth of the best information.
    reach: float

    @abstractmethod
    def log_cdf(self, z: Floats) -> Floats: ...

    @abstractmethod
    def quantile(self, probability: Floats) -> Floats: ...

    @abstractmethod
    def slopes(self, z: Floats) -> tuple[Floats, Floats]:
        """The first two derivatives of `log_cdf`."""

    @abstractmethod
    def log_weight(self, z: Floats) -> Floats:
        """ln of f² / (F (1 - F)), the information of a test on its own z."""


class Normal(Link):
    reach = 5.0

    def log_cdf(self, z: Floats) -> Floats:
        return special.log_ndtr(z)

    def quantile(self, probability: Floats) -> Floats:
        return special.ndtri(probability)

    def slopes(self, z: Floats) -> tuple[Floats, Floats]:
        # f/F through erfcx, since both underflow in the lower tail.
        ratio = math.sqrt(2 / math.pi) / special.erfcx(z * -math.sqrt(0.5))
        return ratio, -ratio * (ratio + z)

    def log_weight(self, z: Floats) -> Floats:
        density = np.exp(-0.5 * z * z)
        scaled_tail = special.erfcx(np.abs(z) * math.sqrt(0.5))
        weight: Floats = -0.5 * z * z - np.log(math.pi * scaled_tail * (1 - 0.5 * density * scaled_tail))
        return weight


class Logistic(Link):
    reach = 12.0

    def log_cdf(self, z: Floats) -> Floats:
        return special.log_expit(z)

    def quantile(self, probability: Floats) -> Floats:
        return special.logit(probability)

    def slopes(self, z: Floats) -> tuple[Floats, Floats]:
        survival = special.expit(-z)
        return survival, -survival * special.expit(z)

    def log_weight(self, z: Floats) -> Floats:
        weight: Floats = -np.abs(z) - 2 * np.log1p(np.exp(-np.abs(z)))
        return weight


LINKS: dict[str, Link] = {
    "normal": Normal(),
    "lognormal": Normal(),
    "logistic": Logistic(),
    "loglogistic": Logistic(),
}
