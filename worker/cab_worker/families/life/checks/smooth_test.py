"""Neyman's smooth test on the hazard of the residuals (Peña 1998), as a likelihood ratio.

The residuals' hazard, 1 if the law is right, is estimated with no law: constant within narrow cells, with
a short series as its logarithm. The terms by which the law's own parameters would move it are fitted on both
sides of the ratio, which allows for their having been estimated.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cab_worker.arrays import Floats, Ints
from cab_worker.families.life.checks.likelihood_ratio import bartlett, independent, p_value_of
from cab_worker.families.life.pooling import group_sums
from cab_worker.families.life.residuals import Residuals
from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import Derivatives
from cab_worker.numerics.newton import maximize

_CELLS = 64
_ORDERS = (1, 3, 6)  # terms added: one is best at a wrong law, several at a mixture
_FAILURES_A_TERM = 4
_ITERATIONS = 25


class SmoothTest(NamedTuple):
    ratio: float
    freedom: int
    p_value: float


UNTESTED = SmoothTest(np.nan, 0, np.nan)


def smooth_test(residuals: Residuals, scores: Callable[[Floats], Floats]) -> SmoothTest:
    """Test the residuals. `scores` gives the log hazard's slopes (m, p) in the estimated parameters."""
    lower, upper, failures = residuals.lower, residuals.upper, residuals.failures
    if failures < _FAILURES_A_TERM:
        return UNTESTED
    exits = np.where(np.isfinite(upper), np.minimum((lower + upper) / 2, lower + 1), lower)
    ends, exposure = _exposure(residuals.entry, exits, residuals.units)
    # Cells are narrower among the earliest failures, where laws differ most.
    shares = np.linspace(0, 1, 2 * _CELLS + 1) ** 2
    marks = np.interp(shares * exposure[-1], exposure, ends)
    cells = _PiecewiseExponential.of(residuals, marks[::2])
    own, logs = scores(marks[1::2]), np.log(marks[1::2])
    powers = np.vander((logs - logs.mean()) / logs.std(), 3, increasing=True)
    waves = np.cos(np.pi * np.outer(shares[1::2], np.arange(1, 2 * max(_ORDERS))))
    terms = np.column_stack([own, powers, waves])
    # Inspections show only as many terms as there are distinct spans.
    kept = independent(cells.seen() @ terms)
    basis = np.linalg.qr(terms[:, kept])[0] * np.sqrt(_CELLS)
    fitted = sum(place < own.shape[1] for place in kept)
    most = min(len(kept) - fitted, (failures - fitted + 1) // _FAILURES_A_TERM)
    orders = sorted({min(order, len(kept) - fitted) for order in _ORDERS})
    orders = [order for order in orders if 0 < order <= most]
    if not orders:
        return UNTESTED
    point, null = cells.maximum(basis[:, :fitted], np.zeros(0))
    outcomes = []
    for order in orders:
        point, value = cells.maximum(basis[:, : fitted + order], point)
        ratio = 2 * (value - null)
        outcomes.append(SmoothTest(ratio, order, p_value_of(ratio, order, bartlett(failures, fitted, order))))
    return least_likely(outcomes)


def least_likely(outcomes: list[SmoothTest]) -> SmoothTest:
    """The least likely of several tests, with Bonferroni's allowance for their number."""
    tested = [outcome for outcome in outcomes if not np.isnan(outcome.p_value)]
    if not tested:
        return UNTESTED
    worst = min(tested, key=lambda outcome: (outcome.p_value, -outcome.ratio))
    return worst._replace(p_value=min(worst.p_value * len(tested), 1.0))


def _exposure(starts: Floats, stops: Floats, units: Floats) -> tuple[Floats, Floats]:
    """The knots of the total time at risk up to a residual, which is the number of failures expected."""
    ends, place = np.unique(np.concatenate([starts, stops]), return_inverse=True)
    at_risk = np.cumsum(np.bincount(place, np.concatenate([units, -units])))[:-1]
    return ends, np.append(0, np.cumsum(at_risk * np.diff(ends)))


@dataclass(frozen=True)
class _PiecewiseExponential:
    """The likelihood of a hazard that is constant in each of m cells."""

    failures: Floats  # (m,): the exact ones
    exposure: Floats  # (m,): the time that units are known to have survived
    spans: Floats  # (n, m): how much of each cell lies in an inspected failure's span
    units: Floats  # (n,)

    @classmethod
    def of(cls, residuals: Residuals, edges: Floats) -> Self:
        lower, upper, units, spanned = residuals.lower, residuals.upper, residuals.units, residuals.spanned
        failures = group_sums(units * (lower == upper), np.searchsorted(edges[1:-1], lower), _CELLS)
        edges = np.concatenate([[0], edges[1:-1], [np.inf]])
        exposure = np.diff(np.interp(edges, *_exposure(residuals.entry, lower, units)))
        spans = np.diff(np.clip(edges, lower[spanned, None], upper[spanned, None]))
        return cls(failures, exposure, spans, units[spanned])

    def seen(self) -> Floats:
        """Averages (k, m) of the cells' hazards, through which alone they enter the likelihood."""
        rows = np.vstack([np.eye(_CELLS)[self.failures > 0], self.spans, self.exposure])
        return np.asarray(rows / np.maximum(rows.sum(axis=1, keepdims=True), 1e-300))

    def maximum(self, basis: Floats, start: Floats) -> tuple[Floats, float]:
        """Over the log hazards that `basis` (m, p) spans, from the first coefficients in `start`."""
        series, endless = _Series(self, basis), np.full(basis.shape[1], np.inf)
        start = np.pad(start, (0, len(endless) - len(start)))[None]
        if not len(endless):
            return start[0], float(series.value(start)[0])
        ascent = maximize(series, start, Box(-endless, endless, endless), _ITERATIONS)
        return ascent.points[0], float(ascent.values[0])


@dataclass(frozen=True)
class _Series:
    """That likelihood in the coefficients of the log hazard, as Newton's method takes it."""

    cells: _PiecewiseExponential
    basis: Floats

    def select(self, sets: Ints) -> Self:
        return self

    def value(self, points: Floats) -> Floats:
        cells, logs = self.cells, points @ self.basis.T
        hazards = np.exp(logs)
        within = np.log(-np.expm1(-hazards @ cells.spans.T)) @ cells.units
        return np.fmax(logs @ cells.failures - hazards @ cells.exposure + within, -np.inf)

    def derivatives(self, points: Floats) -> Derivatives:
        cells, basis, hazards = self.cells, self.basis, np.exp(self.basis @ points[0])
        odds = 1 / np.expm1(cells.spans @ hazards)  # against failing within the span
        slopes = cells.spans @ (hazards[:, None] * basis)
        cell_scores = hazards * ((cells.units * odds) @ cells.spans - cells.exposure)
        hessian = (basis.T * cell_scores) @ basis - (slopes.T * cells.units * odds * (1 + odds)) @ slopes
        return Derivatives(self.value(points), ((cells.failures + cell_scores) @ basis)[None], hessian[None])
