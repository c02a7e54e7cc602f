"""The adequacy of a one-shot law: likelihood-ratio tests of outlying shots, and Pearson's test of fit.

An outlier inflates sigma and so masks itself: each suspect set is judged by the fit without it, with
Bonferroni's allowance for the shots that could have gone wrong. Sparse levels are pooled for Pearson's
statistic, in the form of Dzhaparidze and Nikulin (1974), which stays χ² at the estimate from unpooled shots.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import chdtrc, gammaln

from cab_shared.notice import Notice
from cab_shared.phrase import amount
from cab_shared.results.keys import merged
from cab_worker.arrays import Floats, Ints
from cab_worker.families.one_shot.base import ShotModel
from cab_worker.inference.checks.adequacy import ALARM, Adequacy, verdict
from cab_worker.stats.observations import Tests, take_rows

_MOST_SUSPECTS = 5  # levels
# Suspect sets are not weighted alike: each further level multiplies the p-value by this.
_FURTHER_LEVEL = 3
# A further level is named only if it divides the p-value by this, or sound shots would be named too.
_WORTH_NAMING = 30
REFITTED_LEVELS = 20_000  # among more, a few shots cannot mask themselves
_ROWS_NAMED = 5
_BY_COEFFICIENT = 6.0  # from simulated campaigns with further factors
_LEAST_VARIANCE = 1.0  # of the responses in a group, for the χ² law to hold
_MOST_LEVELS, _GROUPS = 30, 10  # more levels than that are pooled into about so many groups


@dataclass(frozen=True)
class Tally:
    """The shots at each distinct level, under like conditions, by rising chance of a response."""

    tests: Tests
    places: Ints  # of each test, among the levels
    firsts: Ints  # of each level, among the tests
    counts: Floats  # (2, levels): the non-responses, then the responses

    @classmethod
    def of(cls, tests: Tests, ranks: Floats) -> Self:
        _, firsts, places = np.unique(ranks, return_index=True, return_inverse=True)
        counts = [np.bincount(places, tests["count"] * (tests["response"] == each)) for each in (0, 1)]
        return cls(tests, places, firsts, np.array(counts, dtype=float))

    @property
    def levels(self) -> Floats:
        return self.tests["level"][self.firsts]


@dataclass(frozen=True)
class _Suspects:
    """Some of the highest non-responses and of the lowest responses."""

    cells: list[tuple[int, int]]  # (outcome, index of the level)
    log_multiplicity: float  # of the sets of as many shots, as far out


def inflation(model: ShotModel, shots: float, added: int = 0) -> float:
    """Bartlett's factor: how far a statistic outruns its law, for the factors' and `added` coefficients."""
    own = model.parameters.free[2 : len(model.parameters) - model.spec.duds].sum()
    return float(1 + _BY_COEFFICIENT * (own + added) / shots)


def add_outliers(
    adequacy: Adequacy,
    model: ShotModel,
    tally: Tally,
    row_numbers: Ints,
    log_chances: Floats,
    suprema: Callable[[Floats], Floats],
) -> None:
    """`log_chances` (2, levels) are the fit's. `suprema` refits counts (sets, 2, levels)."""
    sets, tests = _suspect_sets(tally), tally.tests
    gains = _gains(tally, sets, log_chances, suprema) / inflation(model, tally.counts.sum())
    sizes = np.array([len(each.cells) for each in sets])
    log_multiplicities = np.array([each.log_multiplicity for each in sets])
    log_p = log_multiplicities + (sizes - 1) * math.log(_FURTHER_LEVEL) - gains
    p_value = math.exp(min(log_p.min(), 0))
    check: dict[str, Any] = {"verdict": verdict(p_value), "p_value": p_value, "shots": []}
    adequacy.checks["outliers"] = check
    if not p_value < ALARM:
        return
    worst = np.where(log_p < math.log(ALARM), log_p + sizes * math.log(_WORTH_NAMING), np.inf).argmin()
    rows = row_numbers[model.informative]
    for outcome, index in sets[worst].cells:
        (conditions,) = model.named(model.conditions(take_rows(tests, tally.firsts[[index]])))
        own = rows[(tally.places == index) & (tests["response"] == outcome)]
        shot = {
            "response": outcome,
            "count": int(tally.counts[outcome, index]),
            "rows": own[:_ROWS_NAMED].tolist(),
        }
        check["shots"].append(merged(conditions, shot))
    message = (
        f"The {model.law} law, fitted to the other shots, all but rules out (p = {p_value:.2g}) "
        f"{' and '.join(map(_described, check['shots']))}. Such an outcome widens sigma "
        "and steers the next levels. If the record is wrong, correct it or mark it `valid` = 0; if it is "
        "right, some parts do not follow this law, and its tail levels and probabilities do not hold."
    )
    if not model.spec.duds and any(outcome == 0 for outcome, _ in sets[worst].cells):
        message += " If a part may be a dud, which no level sets off, add duds = true to the spec."
    adequacy.notices.append(Notice("poor_fit", message))


def _described(shot: dict[str, Any]) -> str:
    kind, rows = "response" if shot["response"] else "non-response", shot["rows"]
    outcomes = f"the {kind}" if shot["count"] == 1 else f"the {shot['count']:,} {kind}s"
    more = "…" if len(rows) == _ROWS_NAMED < shot["count"] else ""
    further = [key for key in shot if key not in ("level", "response", "count", "rows")]
    where = "".join(f", {key} {amount(shot[key])}" for key in further)
    return (
        f"{outcomes} at level {shot['level']:.10g}{where} ({', '.join(f'row {row}' for row in rows)}{more})"
    )


def _suspect_sets(tally: Tally) -> list[_Suspects]:
    highs, lows = _outermost(tally, 0), _outermost(tally, 1)
    return [
        _Suspects(high.cells + low.cells, high.log_multiplicity + low.log_multiplicity)
        for high in highs
        for low in lows
        if 0 < len(high.cells) + len(low.cells) <= _MOST_SUSPECTS
    ]


def _outermost(tally: Tally, outcome: int) -> list[_Suspects]:
    """That outcome at none, one, two or more of its levels, from the end where it is least expected."""
    inwards = np.arange(len(tally.firsts))[:: 1 if outcome else -1]
    wrong, tested = tally.counts[outcome, inwards], tally.counts.sum(axis=0)[inwards]
    places = np.flatnonzero(wrong)[:_MOST_SUSPECTS]
    k, n = np.cumsum(wrong)[places], np.cumsum(tested)[places]
    log_choices = [0.0, *(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))]
    cells = [(outcome, index) for index in inwards[places].tolist()]
    return [_Suspects(cells[:size], each) for size, each in enumerate(log_choices)]


def _gains(
    tally: Tally, sets: list[_Suspects], log_chances: Floats, suprema: Callable[[Floats], Floats]
) -> Floats:
    """How far the log-likelihood rises without each set."""
    if len(tally.firsts) > REFITTED_LEVELS:
        losses = -tally.counts * log_chances
        return np.array([sum(losses[cell] for cell in each.cells) for each in sets])
    counts = np.tile(tally.counts, (len(sets) + 1, 1, 1))
    for left, suspects in zip(counts[1:], sets, strict=True):
        left[*np.transpose(suspects.cells)] = 0
    highest = suprema(counts)
    return highest[1:] - highest[0]


def add_lack_of_fit(
    adequacy: Adequacy, model: ShotModel, tally: Tally, log_chances: Floats, slopes: Floats
) -> None:
    """`slopes` (levels, k) are those of the expected responses, in each parameter that was estimated."""
    tested, (others, chances) = tally.counts.sum(axis=0), np.exp(log_chances)
    variances = tested * chances * others
    starts = _group_starts(variances)
    freedom, statistic = max(len(starts) - slopes.shape[1], 0), math.nan
    if freedom and variances.sum() >= _LEAST_VARIANCE:
        spreads = np.sqrt(np.add.reduceat(variances, starts))
        residuals = np.add.reduceat(tally.counts[1] - tested * chances, starts) / spreads
        basis = np.linalg.qr(np.add.reduceat(slopes, starts) / spreads[:, None]).Q
        statistic = float(np.square(residuals - basis @ (residuals @ basis)).sum())
    p_value = float(chdtrc(freedom, statistic / inflation(model, tested.sum())))
    adequacy.checks["lack_of_fit"] = {
        "groups": len(starts),
        "chi_square": statistic,
        "degrees_of_freedom": freedom,
        "p_value": p_value,
        "verdict": verdict(p_value),
    }
    if p_value < ALARM:
        message = (
            f"The shares of responses by level do not follow the {model.law} law (χ² = {statistic:.4g} on "
            f"{freedom} degrees of freedom, p = {p_value:.2g}), so its quantiles and their intervals are not "
            "to be trusted. Try another `law`, and look for mixed lots"
            + ("." if model.spec.duds else ", or for duds (duds = true).")
        )
        adequacy.notices.append(Notice("poor_fit", message))


def _group_starts(variances: Floats) -> list[int]:
    """The first of each run of neighbouring levels that together have variance enough."""
    running = np.append(0, np.cumsum(variances))
    least = max(_LEAST_VARIANCE, running[-1] / (_GROUPS + 0.5) if len(variances) > _MOST_LEVELS else 0)
    starts = [0]
    while True:
        start = int(np.searchsorted(running, running[starts[-1]] + least))
        if start >= len(variances) or running[-1] - running[start] < least:
            return starts
        starts.append(start)
