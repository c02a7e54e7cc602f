"""The standard laws of z = (ln life - location) / scale, from which the location-scale laws are made."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.special import erfcx, expit, gammaln, log_ndtr, ndtri_exp

from cab_worker.arrays import Floats

Curve = tuple[Floats, Floats, Floats]  # a function of z, and its first two derivatives

# The information is tabulated at these knots; three Gauss points carry it on to any z, to 1e-11.
_KNOTS = np.arange(-64, 40, 1 / 32)
_NODES = 0.5 + math.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18


class Standard(ABC):
    @abstractmethod
    def cumulative(self, z: Floats) -> Curve:
        """The cumulative hazard."""

    @abstractmethod
    def log_hazard(self, z: Floats) -> Curve: ...

    @abstractmethod
    def z_at(self, cumulative: Floats) -> Floats: ...

    @abstractmethod
    def log_mean(self, scale: Floats) -> Floats:
        """ln E exp(scale z)."""

    def information(self, ends: Floats) -> Floats:
        """(3, ...): f11, f12 and f22 of a unit censored at z = `ends`, for a scale of 1."""
        ends = np.clip(ends, _KNOTS[0], _KNOTS[-1])
        knot = ((np.nan_to_num(ends) - _KNOTS[0]) * 32).astype(np.intp)
        total: Floats = self._table[:, knot] + self._between(_KNOTS[knot], ends)
        return total

    @cached_property
    def _table(self) -> Floats:
        return np.cumsum(np.pad(self._between(_KNOTS[:-1], _KNOTS[1:]), ((0, 0), (1, 0))), axis=1)

    def _between(self, starts: Floats, ends: Floats) -> Floats:
        """Information is the mean square of the log hazard's gradient, over the failures that are seen."""
        width = ends - starts
        z = starts + np.multiply.outer(_NODES, width)
        log_hazard, location, _ = self.log_hazard(z)
        mass = np.exp(log_hazard - self.cumulative(z)[0]) * np.multiply.outer(_WEIGHTS, width)
        scale = 1 + location * z
        products = (location * location, location * scale, scale * scale)
        return np.stack([(mass * product).sum(0) for product in products])


class SmallestExtreme(Standard):
    def cumulative(self, z: Floats) -> Curve:
        value = np.exp(np.minimum(z, 300))
        return value, value, value

    def log_hazard(self, z: Floats) -> Curve:
        return z, np.ones(1), np.zeros(1)

    def z_at(self, cumulative: Floats) -> Floats:
        return np.log(cumulative)

    def log_mean(self, scale: Floats) -> Floats:
        return gammaln(1 + scale)


class Normal(Standard):
    def cumulative(self, z: Floats) -> Curve:
        hazard = self._hazard(z)
        return -log_ndtr(-z), hazard, hazard * (hazard - z)

    def log_hazard(self, z: Floats) -> Curve:
        hazard = self._hazard(z)
        value = np.where(z > -20, np.log(np.maximum(hazard, 1e-300)), -(z * z + math.log(2 * math.pi)) / 2)
        return value, hazard - z, hazard * (hazard - z) - 1

    def z_at(self, cumulative: Floats) -> Floats:
        return -ndtri_exp(-cumulative)

    def log_mean(self, scale: Floats) -> Floats:
        return scale * scale / 2

    def _hazard(self, z: Floats) -> Floats:
        hazard: Floats = math.sqrt(2 / math.pi) / erfcx(z / math.sqrt(2))
        return hazard


class Logistic(Standard):
    def cumulative(self, z: Floats) -> Curve:
        failed = expit(z)
        return np.logaddexp(0, z), failed, failed * (1 - failed)

    def log_hazard(self, z: Floats) -> Curve:
        value, surviving, bend = self.cumulative(-z)
        return -value, surviving, -bend

    def z_at(self, cumulative: Floats) -> Floats:
        return cumulative + np.log(-np.expm1(-cumulative))

    def log_mean(self, scale: Floats) -> Floats:
        return np.where(scale < 1, -np.log(np.sinc(np.minimum(scale, 1))), np.inf)
