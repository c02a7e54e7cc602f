"""Maximum likelihood: by Newton's method where there is one maximum, else by multistart and the islands."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar, cast

import numpy as np

from cab_shared.errors import NoAnswerError
from cab_shared.results.design import OptimumEntry
from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.inference.multistart import search_maxima
from cab_worker.model.bounds import BoundedModel, Limit
from cab_worker.model.interface import AnyModel, Model
from cab_worker.model.likelihood import Likelihood
from cab_worker.model.solver import MultistartSolver, Solver, Status, distinct
from cab_worker.numerics.box import Box
from cab_worker.numerics.matrices import inverse
from cab_worker.numerics.newton import Ascent
from cab_worker.run import Run
from cab_worker.stats.observations import Tests, as_sets, take_sets
from cab_worker.stats.parameters import Parameters

_SAME = 1e-6  # in log-likelihood
_HIGHER = 1e-3
_MAXIMA = 20

ModelType = TypeVar("ModelType", bound=Model)


@dataclass(frozen=True)
class Maximum:
    point: Floats
    log_likelihood: float
    status: Status


@dataclass(frozen=True)
class Fit(Generic[AnyModel]):
    """The thorough fit of one data set."""

    model: AnyModel
    tests: Tests
    solver: Solver[Likelihood]
    maxima: tuple[Maximum, ...]  # distinct, the estimate first
    covariance: Floats  # of the working parameters; zero for those fixed or on a bound
    held: Mask  # the parameters with no standard error
    algorithm: str = "newton"
    set_aside: tuple[Maximum, ...] = ()  # spikes and ridges that are higher than the estimate
    limit: Limit | None = None  # of a monotone likelihood; `model` is then the limit's
    confirmed: bool = True  # False: the search ran out before it saw its best maximum again

    @property
    def source(self) -> AnyModel:
        """The model as the spec describes it."""
        return cast(AnyModel, self.limit.source) if self.limit else self.model

    @property
    def likelihood(self) -> Likelihood:
        return self.solver.likelihood

    @property
    def point(self) -> Floats:
        return self.maxima[0].point

    @property
    def log_likelihood(self) -> float:
        return self.maxima[0].log_likelihood

    @property
    def batch(self) -> "Fits[AnyModel]":
        """This fit as a batch of one."""
        arrays = (np.array([each]) for each in (self.point, self.log_likelihood, self.covariance, self.held))
        return Fits(self.model, as_sets(self.tests), self.solver, *arrays, thorough=self)

    def optima(self) -> list[OptimumEntry]:
        """The maxima, as the result lists them."""
        named, reported = (self.limit or self.model.parameters).named, self.likelihood.reported
        return [
            OptimumEntry(objective=reported(m.point, m.log_likelihood), point={**named(m.point)})
            for m in self.maxima
        ]


@dataclass(frozen=True)
class Fits(Generic[AnyModel]):
    """The fits of m data sets, as arrays; NaN where one has no estimate."""

    model: AnyModel
    tests: Tests  # (m, n)
    solver: Solver[Likelihood]
    points: Floats  # (m, p)
    log_likelihoods: Floats
    covariances: Floats  # NaN where the information is singular
    held: Mask
    thorough: Fit[AnyModel] | None = field(default=None, kw_only=True)  # for a batch of one, with its rivals

    @classmethod
    def without_estimate(cls, model: ModelType, tests: Tests) -> "Fits[ModelType]":
        """A batch of one data set, for the intervals that need no estimate."""
        size = len(model.parameters)
        unknown = (np.full(shape, np.nan) for shape in ((1, size), 1, (1, size, size)))
        points, value, covariance = unknown
        return Fits(model, as_sets(tests), model.solver(tests), points, value, covariance, np.isinf(points))

    @property
    def regular(self) -> Mask:
        """Which have a maximum that determines every parameter."""
        return np.isfinite(self.points.sum(axis=1) + self.covariances.sum(axis=(1, 2)))

    @property
    def estimates(self) -> Floats:
        """The points; NaN where a maximum is not regular."""
        return np.where(self.regular[:, None], self.points, np.nan)

    def take(self, sets: Ints) -> "Fits[AnyModel]":
        solver = replace(self.solver, likelihood=self.solver.likelihood.select(sets))
        arrays = self.points[sets], self.log_likelihoods[sets], self.covariances[sets], self.held[sets]
        return Fits(self.model, take_sets(self.tests, sets), solver, *arrays, thorough=self.thorough)

    def one(self, row: int) -> Fit[AnyModel]:
        own = self.take(np.array([row]))
        maximum = Maximum(own.points[0], float(own.log_likelihoods[0]), Status.INTERIOR)
        tests, covariance = take_sets(self.tests, row), own.covariances[0]
        return self.thorough or Fit(self.model, tests, own.solver, (maximum,), covariance, own.held[0])


def fit(model: ModelType, tests: Tests, run: Run, known: Floats | None = None) -> Fit[ModelType]:
    """Fit one data set. Maxima (m, p) that are `known` from an earlier fit spare the search."""
    model.require_estimable(tests)
    solver, parameters = model.solver(tests), model.parameters
    local = (solver.unimodal and not run.insists_on_islands) or not parameters.free.any()
    ends, confirmed = None, True
    if known is not None:
        ascent = Ascent(known, solver.likelihood.value(known), np.ones(len(known), dtype=bool))
    elif local:
        ascent = solver.maximize(solver.start(), parameters.box)
    else:
        ends, confirmed = search_maxima(solver, parameters.box, run)
        ascent = ends
    statuses, held, unidentified = solver.convergence(ascent.points, parameters.box)
    statuses = np.where(ascent.converged, statuses, np.maximum(statuses, Status.NOT_IDENTIFIED))
    rows = distinct(ascent.values, eligible(statuses), _SAME).tolist()
    if not rows:
        if isinstance(solver, MultistartSolver) and (statuses == Status.SPIKE).any():
            raise NoAnswerError(solver.unbounded, "unbounded")
        raise _no_maximum(parameters, unidentified, solver.remedy)
    best = rows[0]
    with np.errstate(all="ignore"):
        covariance = inverse(solver.likelihood.information(ascent.points[[best]]), ~held[best])[0]
    if np.isnan(covariance).any():
        raise NoAnswerError(
            "the tests do not determine every parameter (the information matrix is singular); "
            "add tests at other conditions, or set a parameter under [fixed]",
            "singular",
        )
    higher = (statuses >= Status.LIMIT) & (ascent.values > ascent.values[best] + _HIGHER)
    maxima, set_aside = (
        tuple(Maximum(ascent.points[row], float(ascent.values[row]), Status(statuses[row])) for row in chosen)
        for chosen in (rows[:_MAXIMA], distinct(ascent.values, higher, _SAME).tolist())
    )
    algorithm = ends.finder(best) if ends else "newton"
    return Fit(
        model, tests, solver, maxima, covariance, held[best], algorithm, set_aside, confirmed=confirmed
    )


def extended_fit(model: ModelType, tests: Tests, run: Run, known: Floats | None = None) -> Fit[ModelType]:
    """Fit one data set, allowing for parameters that are infinite."""
    if isinstance(model, BoundedModel) and (limit := model.limit(tests)):
        return replace(fit(cast(ModelType, limit.model), tests, run, known), limit=limit)
    return fit(model, tests, run, known)


def eligible(statuses: Ints) -> Mask:
    """Which of one data set's maxima (..., maxima) may be its estimate: a limit, if no other may."""
    worst = np.where((statuses <= Status.EDGE).any(axis=-1, keepdims=True), Status.EDGE, Status.LIMIT)
    return statuses <= worst


@np.errstate(all="ignore")
def fit_batch(model: ModelType, tests: Tests, hints: Sequence[Floats] = ()) -> Fits[ModelType]:
    """Fit many data sets at once, from the solver's start.

    Where there may be several maxima, further ascents from the `hints` stand in for the islands.
    """
    solver = model.solver(tests)
    start = solver.start()
    starts = [start, *(np.broadcast_to(hint, start.shape) for hint in hints if not solver.unimodal)]
    points, values, held = best_maxima(solver, starts, model.parameters.box)
    covariances = inverse(solver.likelihood.information(points), ~held)
    return Fits(model, tests, solver, points, values, covariances, held)


def estimates(model: Model, tests: Tests, hints: Sequence[Floats] = ()) -> Floats:
    """Fit many data sets, for those who need the estimates alone."""
    return fit_batch(model, tests, hints).estimates


def best_maxima(
    solver: Solver[Likelihood], starts: Sequence[Floats], box: Box
) -> tuple[Floats, Floats, Mask]:
    """Each data set's best eligible maximum from `starts` (NaN if none), its value and what it holds."""
    ascents = [solver.maximize(start, box) for start in starts]
    ends = [solver.convergence(ascent.points, box) for ascent in ascents]
    converged = np.column_stack([ascent.converged for ascent in ascents])
    statuses = np.where(converged, np.column_stack([end.statuses for end in ends]), Status.NOT_IDENTIFIED)
    values = np.column_stack([ascent.values for ascent in ascents])
    values = np.where(eligible(statuses), values, -np.inf)
    best, highest = (values.argmax(axis=1), np.arange(len(values))), values.max(axis=1)
    points = np.array([ascent.points for ascent in ascents])[best]
    points[~np.isfinite(highest)] = np.nan
    return points, highest, np.array([end.held for end in ends])[best]


def _no_maximum(parameters: Parameters, unidentified: Mask, remedy: str) -> NoAnswerError:
    names = ", ".join(np.array(parameters.names)[unidentified.all(axis=0) & parameters.free])
    return NoAnswerError(
        "the likelihood has no maximum that can be reached"
        + (f": the tests set no limit to one or more of {names}" if names else "")
        + f"; {remedy}"
    )
