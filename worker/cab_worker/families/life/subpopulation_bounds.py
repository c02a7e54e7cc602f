"""The recommended intervals that subpopulations need: of their shares, and of lives that have no estimate."""

from dataclasses import replace

import numpy as np
from scipy.special import logit

from cab_shared.answer import UNCALIBRATED
from cab_worker.arrays import Floats, Mask
from cab_worker.families.life.analysis import LifeAnalysis
from cab_worker.families.life.censoring import dead, failed_in_use, last_seen, truncated
from cab_worker.families.life.laws.subpopulations import FRACTION, place_of
from cab_worker.families.life.quantities import LifeQuestion
from cab_worker.families.life.replicas import exposures
from cab_worker.inference.intervals.interface import IntervalRequest, Intervals
from cab_worker.inference.maximum_likelihood import Fits
from cab_worker.stats.binomial import lower_bound, upper_bound
from cab_worker.stats.observations import counted, take_sets

Request = IntervalRequest[LifeAnalysis]

_FIRST_STEP = 0.05  # of a profile that sets out from a bound, in ln fraction
_NEAR_BINOMIAL = 2.0  # times the variance of ln of a count
_FAR_FROM_ALL = 20.0  # standard errors
_AGES, _ROUNDS = 9, 3  # of the grids that close in on an end


def levelled_off(fits: Fits[LifeAnalysis], failures: Floats) -> Mask:
    """The data sets (m,) in which any fraction is far from 1, and known about as well as by counting."""
    lifetime, known = fits.model.lifetime, np.ones(len(failures), dtype=bool)
    for mode, law in enumerate(lifetime.laws):
        if (place := place_of(law, FRACTION)) is not None:
            j = lifetime.own(mode)[place]
            error = np.sqrt(fits.covariances[:, j, j])
            known &= (error**2 * failures < _NEAR_BINOMIAL) & (fits.points[:, j] < -_FAR_FROM_ALL * error)
    return known


def by_dead_count(request: Request) -> Intervals | None:
    """Clopper and Pearson's bounds, from the units that were seen on arrival."""
    model, tests = request.fits.model, request.fits.tests
    own = np.array([each.label == {"name": "dead_fraction"} for each in request.quantities])
    if (
        not (model.spec.dead_on_arrival and own.any())
        or "dead_fraction" in model.spec.fixed
        or truncated(tests).any()
    ):
        return None
    lost = np.vecdot(tests["count"], dead(tests))
    working = np.vecdot(tests["count"], (tests["entry"] == 0) & (tests["time"] > 0))
    bounds = np.column_stack([bound(lost, working, request.tail) for bound in (lower_bound, upper_bound)])
    return Intervals.by("exact, binomial", np.where(own[:, None], bounds[:, None], np.nan))


def from_edge(request: Request) -> Intervals | None:
    """Where every unit can fail, by the estimate: how few might, by the profile."""
    fits, parameters = request.fits, request.fits.model.parameters
    names = [
        name for name in np.array(parameters.names)[parameters.free] if name.rpartition(".")[2] == "fraction"
    ]
    edge = np.array([each.label.get("name") in names for each in request.quantities]) & (request.values == 0)
    if not (fits.model.spec.defective and edge.any()):
        return None
    profile = replace(request, errors=np.where(edge, _FIRST_STEP, np.nan)).intervals("profile")
    return Intervals.by(UNCALIBRATED, np.minimum(profile.ends, 0), profile.offered)


def by_reliability(request: Request) -> Intervals | None:
    """A quantile that is 0 or never reached: the ages at which the bounds on the reliability pass its share.

    That the other units never fail is the model's word alone, so no bound goes past the oldest of them.
    """
    if request.fits.model.lifetime.proper:
        return None
    ends, offered = np.full((*request.values.shape, 2), np.nan), np.zeros(request.values.shape, dtype=bool)
    for row, j in np.argwhere(np.isinf(request.values)):
        question = request.quantities[j].function
        if isinstance(question, LifeQuestion) and question.asked.p:
            endless = request.values[row, j] > 0
            end = _crossing(request.take(np.array([row])), question, int(not endless))
            ends[row, j], offered[row, j] = (end, np.inf) if endless else (-np.inf, end), not np.isnan(end)
    return Intervals.by("from the bounds on the reliability", ends, offered)


def _crossing(request: Request, question: LifeQuestion, end: int) -> float:
    """The ln age at which that `end` of the reliability's interval has lost the question's share."""
    wanted, (first, last) = -logit(question.asked.p or 0), _ages_seen(request, question)
    for _ in range(_ROUNDS):
        ages = np.linspace(first, last, _AGES)
        asked = [
            question.asked.model_copy(update={"quantity": None, "p": None, "time": t})
            for t in np.exp(ages).tolist()
        ]
        quantities = [replace(question, asked=each).quantity({}) for each in asked]
        bounds = IntervalRequest.of(request.fits, quantities, request.run, request.tail).intervals(
            "recommended"
        )
        passed = ~(bounds.ends[0, :, end] > wanted)
        if passed[0] or not passed.any():
            return [[last, -np.inf], [np.inf, first]][end][int(passed[0])]
        first, last = ages[passed.argmax() - 1 :][:2]
    return (first, last)[end]


def _ages_seen(request: Request, question: LifeQuestion) -> Floats:
    """In ln time under the question's conditions: from before the first failure to the oldest unit."""
    model, point, tests = (
        request.fits.model,
        request.fits.points[0],
        counted(take_sets(request.fits.tests, 0)),
    )
    mode, ages = question.mode or 0, np.log(last_seen(tests))
    for rows, exposure in exposures(model.stresses, tests):
        ages[rows] = model.lifetime.log_age(point, exposure, ages[rows], mode)
    seen = np.array([ages[failed_in_use(tests)].min() - 2, ages.max()])
    return 2 * seen - model.lifetime.log_age(point, question.exposure, seen, mode)
