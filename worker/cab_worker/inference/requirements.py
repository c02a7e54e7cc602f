"""The verdict on each requirement, from one-sided recommended bounds, and the tests that would decide it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cab_shared.results.estimate import Entry, Interval
from cab_shared.results.requirement import Judgement, Verdict
from cab_shared.spec.requirement import Requirement
from cab_worker.arrays import Floats, Ints
from cab_worker.inference.estimate import is_extrapolated
from cab_worker.inference.intervals.interface import IntervalRequest
from cab_worker.inference.maximum_likelihood import Fits
from cab_worker.inference.prediction import forecasts_in, prediction_ends
from cab_worker.inference.summary import add_recommended
from cab_worker.model.family import family_of
from cab_worker.model.forecast import Forecast
from cab_worker.model.interface import Model
from cab_worker.model.quantity import natural_values, within_limits
from cab_worker.numerics.roots import rising_zeros
from cab_worker.run import Run
from cab_worker.stats.observations import take_sets

MET, UNDECIDED, NOT_MET = 1, 0, -1
MOST_INFORMATION = 1e4  # times that of the tests so far: beyond it, no number of tests is named

_VERDICTS: dict[int, Verdict] = {MET: "met", UNDECIDED: "undecided", NOT_MET: "not_met"}
_OPEN_END = 4.0  # times as far as Wald's, that an end with no limit is taken to lie


def one_sided(fits: Fits[Model], run: Run) -> IntervalRequest[Model]:
    return IntervalRequest.of(fits, fits.model.requirements(), run, 1 - fits.model.spec.confidence)


def verdicts(request: IntervalRequest[Model]) -> Ints:
    """(m, requirements). A campaign's own verdict is the least in its row."""
    return _verdicts(_ends(request), request.fits.model.spec.requirement)


def _ends(request: IntervalRequest[Model]) -> Floats:
    """(m, requirements, 2). A limit on a forecast is one on the count itself, not on its mean."""
    quantities = request.quantities
    ends = natural_values(quantities, within_limits(quantities, request.intervals("recommended").ends))
    if (counts := forecasts_in(request)).any():
        ends[:, counts] = prediction_ends(request.only(counts))
    return ends


def _verdicts(ends: Floats, asked: Sequence[Requirement]) -> Ints:
    margins = (ends - np.array([[each.limit] for each in asked])) * [[each.sense] for each in asked]
    safe, opposite = np.moveaxis(
        np.where([[each.sense > 0] for each in asked], margins, margins[..., ::-1]), -1, 0
    )
    return np.select([safe >= 0, opposite < 0], [MET, NOT_MET], UNDECIDED)


def judge(fits: Fits[Model], run: Run) -> list[Judgement]:
    """For one campaign."""
    model, tests, request = fits.model, take_sets(fits.tests, 0), one_sided(fits, run)
    values = natural_values(request.quantities, request.values)[0].tolist()
    entries = [Entry(estimate=value if math.isfinite(value) else None) for value in values]
    add_recommended(entries, request)
    family, judgements, ends = family_of(model.spec), unjudged(model), _ends(request)
    found = _verdicts(ends, model.spec.requirement)[0]
    for j, (asked, judgement, entry) in enumerate(
        zip(model.spec.requirement, judgements, entries, strict=True)
    ):
        quantity, verdict = request.quantities[j], int(found[j])
        judgement.verdict, judgement.estimate = _VERDICTS[verdict], entry.estimate
        judgement.extrapolated = is_extrapolated(model, tests, fits.points[0], quantity, entry)
        if not (interval := entry.intervals["recommended"]):
            continue
        if counts := isinstance(quantity, Forecast):
            interval = Interval(*ends[0, j].tolist())
        judgement.bound, judgement.opposite_bound = interval[:: asked.sense]
        judgement.bound_method = entry.methods["recommended_method"]
        judgement.margin = asked.sense * ((judgement.bound or 0) - asked.limit)
        if counts and not verdict:  # More tests would not take the chance out of the count.
            continue
        limit = float(quantity.scale.working(np.array(asked.limit)))
        factor = 1 if verdict else family.load(family.information_needed)(request, j, limit)
        if factor < MOST_INFORMATION:
            judgement.more_tests = max(
                math.ceil((factor - 1) * tests["count"].sum() - 1e-3), int(not verdict)
            )
    return judgements


def unjudged(model: Model) -> list[Judgement]:
    """The requirements, before any test."""
    pairs = zip(model.spec.requirement, model.requirements(), strict=True)
    return [_undecided(asked, dict(quantity.label)) for asked, quantity in pairs]


def _undecided(asked: Requirement, about: dict[str, str | float]) -> Judgement:
    return Judgement(about={**about}, at_least=asked.at_least, at_most=asked.at_most)


def information_needed(request: IntervalRequest[Model], j: int, limit: float) -> float:
    """How many times over the tests would have to be run, with the same outcomes, to decide quantity j."""
    value, ends = request.values[0, j], request.intervals("recommended").ends[0, j]
    if not request.errors[0, j] > 0:
        return _without_failures(request.only(np.arange(len(request.quantities)) == j), limit)
    # A bound's distance from the estimate is Wald's, which falls as 1/√n, and a rest that falls as 1/n.
    wald = request.errors[0, j] * request.fits.solver.likelihood.wald_critical_value(request.tail)
    distance = abs(ends[int(limit > value)] - value)
    rest, gap = (distance if np.isfinite(distance) else _OPEN_END * wald) - wald, abs(limit - value)
    return float(np.square((wald + np.sqrt(max(wald**2 + 4 * rest * gap, 0))) / (2 * gap)))


def _without_failures(request: IntervalRequest[Model], limit: float) -> float:
    """No failure in f times the tests has the chance `tail` where none in these has its f-th root."""

    def excess(log_factor: Floats, rows: Ints) -> tuple[Floats, Floats]:
        ends = replace(request, tail=request.tail ** math.exp(-log_factor[0])).intervals("recommended").ends
        return np.where((ends[0, :, 0] >= limit) | (ends[0, :, 1] <= limit), 1.0, -1.0), np.full(1, np.nan)

    most = np.log([MOST_INFORMATION * 2])
    return math.exp(rising_zeros(excess, np.zeros(1), np.zeros(1), most, 1e-5)[0])
