"""Exact failures and survivors under subpopulations, differentiated by Louis's (1982) identity.

A row's population is a missing datum. The Hessian is that of each population's law, with the rows weighted by
their chance to belong to it, plus the variance of the scores between populations. Jets give the same numbers,
and serve every other case.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.families.life.laws.law import FastPath
from cab_worker.families.life.laws.location_scale import Standardized
from cab_worker.numerics.autodiff import Jet
from cab_worker.numerics.differences import Derivatives

LEAST_RELIABILITY = 1e-100  # whose square still has an inverse
_FAINT = -200.0  # a logarithm: an exponential that underflows is slow


@dataclass(frozen=True)
class WithShare:
    """Rows whose population is known."""

    inner: FastPath
    place: int  # of the share's parameter
    log_share: tuple[Floats, Floats, Floats]  # and its two derivatives
    units: Floats

    def value(self) -> Floats:
        return self.inner.value() + self.units * self.log_share[0]

    def add_derivatives(self, sums: Derivatives) -> None:
        (count, size), j = sums.gradient.shape, self.place
        self.inner.add_derivatives(own := Derivatives.zeros(count, size - 1))
        _add(sums, own, np.delete(np.arange(size), j))
        sums.value[:] += own.value + self.units * self.log_share[0]
        sums.gradient[:, j] += self.units * self.log_share[1]
        sums.hessian[:, j, j] += self.units * self.log_share[2]


@dataclass(frozen=True)
class DefectiveSurvivors:
    """Arrays are (m, n)."""

    inner: Standardized
    waiting: Floats  # the chance to be able to fail, and not to have yet
    reliability: Floats

    @classmethod
    def of(cls, inner: Standardized, log_fraction: Floats) -> Self:
        waiting = np.exp(np.maximum(inner.logs() + log_fraction, _FAINT))
        return cls(inner, waiting, np.maximum(waiting - np.expm1(log_fraction), LEAST_RELIABILITY))

    def value(self) -> Floats:
        return self.inner.group.total(np.log(self.reliability))

    def add_derivatives(self, sums: Derivatives) -> None:
        (count, size), j, weight = sums.gradient.shape, len(self.inner.law.roles), self.inner.group.weight
        inverse, own, others = (
            1 / self.reliability,
            Derivatives.zeros(count, size - 1),
            np.delete(np.arange(size), j),
        )
        chance, scores = self.waiting * inverse, self.inner.scores()
        self.inner.add_derivatives(own, weighted := weight * chance)
        own.hessian[:] += (scores * (weighted * (1 - chance))[:, None]) @ scores.mT
        _add(sums, own, others)
        cross, slope = np.vecdot(scores, (weighted * inverse)[:, None]), weight * (1 - inverse)
        sums.value[:] += self.value()
        sums.gradient[:, j] += slope.sum(-1)
        sums.hessian[:, j, j] += np.vecdot(slope, inverse)
        sums.hessian[:, j, others] += cross
        sums.hessian[:, others, j] += cross


@dataclass(frozen=True)
class MixedRows:
    parts: Sequence[Standardized]
    places: Sequence[Ints]  # of each population's parameters, then of the factors'
    log_shares: Callable[[bool], list[Jet]]  # with derivatives, or without
    logs: Floats  # (m, n)
    chances: Floats  # (populations, m, n)

    @classmethod
    def of(
        cls, parts: Sequence[Standardized], places: Sequence[Ints], log_shares: Callable[[bool], list[Jet]]
    ) -> Self:
        joint = np.array(
            [part.logs() + share.value[:, None] for part, share in zip(parts, log_shares(False), strict=True)]
        )
        top = joint.max(axis=0)
        chances = np.exp(np.maximum(joint - top, _FAINT))
        total = chances.sum(axis=0)
        chances *= (chances > np.exp(_FAINT + 1)) / total
        return cls(parts, places, log_shares, top + np.log(total), chances)

    def value(self) -> Floats:
        return self.parts[0].group.total(self.logs)

    def add_derivatives(self, sums: Derivatives) -> None:
        (count, size), weights = sums.gradient.shape, self.parts[0].group.weight * self.chances
        scores = np.zeros((len(self.parts), count, size, self.logs.shape[1]))
        for k, (part, places, share) in enumerate(
            zip(self.parts, self.places, self.log_shares(True), strict=True)
        ):
            part.add_derivatives(own := Derivatives.zeros(count, len(places)), weights[k])
            _add(sums, own, places)
            scores[k][:, places], units = part.scores(), weights[k].sum(-1)
            for j, slope in share.first.items():
                scores[k, :, j] = slope[:, None]
                sums.gradient[:, j] += units * slope
            for (i, j), curvature in share.second.items():
                sums.hessian[:, i, j] += units * curvature
                sums.hessian[:, j, i] += units * curvature * (i != j)
        for one, other in combinations(range(len(self.parts)), 2):
            gap = scores[one] - scores[other]
            sums.hessian[:] += (gap * (weights[one] * self.chances[other])[:, None]) @ gap.mT
        sums.value[:] += self.value()


def _add(sums: Derivatives, own: Derivatives, places: Ints) -> None:
    sums.gradient[:, places] += own.gradient
    sums.hessian[:, places[:, None], places] += own.hessian
