"""The adequacy of a one-shot law: likelihood-ratio tests of outlying shots, and Pearson's test of fit.

An outlier inflates sigma and so masks itself: each suspect set is judged by the fit without it, with
Bonferroni's allowance for the shots that could have gone wrong. Sparse levels are pooled for Pearson's
statistic, in the form of Dzhaparidze and Nikulin (1974), which stays χ² at the estimate from unpooled shots.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import chdtrc, gammaln, xlogy

from cab_shared.notice import Notice
from cab_worker.arrays import Floats, Ints
from cab_worker.families.one_shot.model import OneShot
from cab_worker.families.one_shot.solver import ShotSolver
from cab_worker.inference.checks.adequacy import ALARM, Adequacy, verdict
from cab_worker.inference.maximum_likelihood import Fit
from cab_worker.numerics.newton import maximize
from cab_worker.run import Run
from cab_worker.stats.observations import Tests

_MOST_SUSPECTS = 5  # levels
# Suspect sets are not weighted alike: each further level multiplies the p-value by this.
_FURTHER_LEVEL = 3
# A further level is named only if it divides the p-value by this, or sound shots would be named too.
_WORTH_NAMING = 30
_REFITTED_LEVELS = 20_000  # among more, a few shots cannot mask themselves
_ROWS_NAMED = 5
_LEAST_VARIANCE = 1.0  # of the responses in a group, for the χ² law to hold
_MOST_LEVELS, _GROUPS = 30, 10  # more levels than that are pooled into about so many groups


@dataclass(frozen=True)
class _Tally:
    """The shots at each distinct level, by rising stimulus."""

    levels: Floats
    counts: Floats  # (2, levels): the non-responses, then the responses

    @classmethod
    def of(cls, model: OneShot, tests: Tests) -> Self:
        signed, place = np.unique(model.direction * tests["level"], return_inverse=True)
        counts = [np.bincount(place, tests["count"] * (tests["response"] == each)) for each in (0, 1)]
        return cls(model.direction * signed, np.array(counts, dtype=float))


@dataclass(frozen=True)
class _Suspects:
    """Some of the highest non-responses and of the lowest responses."""

    cells: list[tuple[int, int]]  # (outcome, index of the level)
    log_multiplicity: float  # of the sets of as many shots, as far out


def assess(fit: Fit[OneShot], run: Run, row_numbers: Ints) -> Adequacy:
    model, adequacy = fit.model, Adequacy()
    _add_outliers(adequacy, model, fit.tests, row_numbers, fit.point)
    _add_lack_of_fit(adequacy, model, _Tally.of(model, fit.tests), fit.point)
    return adequacy


def assess_without_estimate(model: OneShot, tests: Tests, row_numbers: Ints) -> Adequacy:
    """One shot far enough out reverses the trend, and is then the reason why there is no estimate."""
    adequacy = Adequacy()
    if model.shots(tests).overlap[0] and len(tests["count"]) <= _REFITTED_LEVELS:
        _add_outliers(adequacy, model, tests, row_numbers, np.full(2, np.nan))
    return adequacy


def _add_outliers(adequacy: Adequacy, model: OneShot, tests: Tests, row_numbers: Ints, point: Floats) -> None:
    tally = _Tally.of(model, tests)
    sets = _suspect_sets(tally)
    gains = _gains(model, tally, sets, point)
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
        level, count = float(tally.levels[index]), int(tally.counts[outcome, index])
        own = rows[(tests["level"] == level) & (tests["response"] == outcome)]
        shot = {"level": level, "response": outcome, "count": count, "rows": own[:_ROWS_NAMED].tolist()}
        check["shots"].append(shot)
    message = (
        f"The {model.law} law, fitted to the other shots, all but rules out (p = {p_value:.2g}) "
        f"{' and '.join(map(_described, check['shots']))}. Such an outcome widens sigma "
        "and steers the next levels. If the record is wrong, correct it or mark it `valid` = 0; if it is "
        "right, some parts do not follow this law, and its tail levels and probabilities do not hold."
    )
    adequacy.notices.append(Notice("poor_fit", message))


def _described(shot: dict[str, Any]) -> str:
    kind, rows = "response" if shot["response"] else "non-response", shot["rows"]
    outcomes = f"the {kind}" if shot["count"] == 1 else f"the {shot['count']:,} {kind}s"
    more = "…" if len(rows) == _ROWS_NAMED < shot["count"] else ""
    return f"{outcomes} at level {shot['level']:.10g} ({', '.join(f'row {row}' for row in rows)}{more})"


def _suspect_sets(tally: _Tally) -> list[_Suspects]:
    highs, lows = _outermost(tally, 0), _outermost(tally, 1)
    return [
        _Suspects(high.cells + low.cells, high.log_multiplicity + low.log_multiplicity)
        for high in highs
        for low in lows
        if 0 < len(high.cells) + len(low.cells) <= _MOST_SUSPECTS
    ]


def _outermost(tally: _Tally, outcome: int) -> list[_Suspects]:
    """That outcome at none, one, two or more of its levels, from the end where it is least expected."""
    inwards = np.arange(len(tally.levels))[:: 1 if outcome else -1]
    wrong, tested = tally.counts[outcome, inwards], tally.counts.sum(axis=0)[inwards]
    places = np.flatnonzero(wrong)[:_MOST_SUSPECTS]
    k, n = np.cumsum(wrong)[places], np.cumsum(tested)[places]
    log_choices = [0.0, *(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))]
    cells = [(outcome, index) for index in inwards[places].tolist()]
    return [_Suspects(cells[:size], each) for size, each in enumerate(log_choices)]


def _gains(model: OneShot, tally: _Tally, sets: list[_Suspects], point: Floats) -> Floats:
    """How far the log-likelihood rises without each set."""
    if len(tally.levels) > _REFITTED_LEVELS:
        z = model.z(point, tally.levels)
        losses = -tally.counts * model.link.log_cdf(np.stack([-z, z]))
        return np.array([sum(losses[cell] for cell in each.cells) for each in sets])
    counts = np.tile(tally.counts, (len(sets) + 1, 1, 1))
    for left, suspects in zip(counts[1:], sets, strict=True):
        left[*np.transpose(suspects.cells)] = 0
    highest = _suprema(model, tally, counts)
    return highest[1:] - highest[0]


def _suprema(model: OneShot, tally: _Tally, counts: Floats) -> Floats:
    """The supremum of the log-likelihood of each set of counts (sets, 2, levels), reached or not."""
    outcomes, places = np.nonzero(tally.counts)
    kept = counts[:, outcomes, places]
    # An empty row stands as a copy of another, so that it cannot make an overlap.
    rows = np.where(kept > 0, np.arange(len(places)), kept.argmax(axis=1, keepdims=True))
    shots = {"level": tally.levels[places[rows]], "response": 1.0 * outcomes[rows], "count": kept}
    likelihood = model.likelihood(shots)
    if model.spec.fixed or model.spec.bounds:
        return maximize(likelihood, likelihood.rough_point(), model.parameters.box, iterations=40).values
    climbed = maximize(likelihood, ShotSolver(likelihood).start(), model.parameters.box).values
    # The limits: a flat curve on a reversed trend, and a step where there is no overlap.
    limits = np.where(likelihood.shots.overlap, _saturated(counts.sum(-1, keepdims=True)), _saturated(counts))
    return np.where(likelihood.estimable(), climbed, limits)


def _saturated(counts: Floats) -> Floats:
    """The log-likelihood of counts (sets, 2, groups), with a probability of its own for each group."""
    return xlogy(counts, counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)).sum(axis=(1, 2))


def _add_lack_of_fit(adequacy: Adequacy, model: OneShot, tally: _Tally, point: Floats) -> None:
    z, tested = model.z(point, tally.levels), tally.counts.sum(axis=0)
    chances = np.exp(model.link.log_cdf(z))
    variances = tested * chances * np.exp(model.link.log_cdf(-z))
    densities = tested * chances * model.link.slopes(z)[0]
    slopes = np.column_stack([densities, densities * z])[:, model.parameters.free]
    starts = _group_starts(variances)
    freedom, statistic = max(len(starts) - slopes.shape[1], 0), math.nan
    if freedom and variances.sum() >= _LEAST_VARIANCE:
        spreads = np.sqrt(np.add.reduceat(variances, starts))
        residuals = np.add.reduceat(tally.counts[1] - tested * chances, starts) / spreads
        basis = np.linalg.qr(np.add.reduceat(slopes, starts) / spreads[:, None]).Q
        statistic = float(np.square(residuals - basis @ (residuals @ basis)).sum())
    p_value = float(chdtrc(freedom, statistic))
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
            "to be trusted. Try another `law`, and look for duds or mixed lots."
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
