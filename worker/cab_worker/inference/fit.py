"""The maximum-likelihood estimate: by Newton where there is one maximum, else by the islands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cab_shared.errors import NoAnswerError
from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.inference.explore import explore
from cab_worker.models.interface import Limit, Model
from cab_worker.models.likelihood import Grade, Likelihood
from cab_worker.models.observations import Tests
from cab_worker.models.parameters import Parameters
from cab_worker.numerics.box import Box
from cab_worker.numerics.matrices import inverse
from cab_worker.run import Run

_SAME = 1e-6  # in log-likelihood
_HIGHER = 1e-3
_MAXIMA = 20


@dataclass(frozen=True)
class Maximum:
    point: Floats
    log_likelihood: float
    grade: Grade


@dataclass(frozen=True)
class Fit:
    model: Model
    tests: Tests
    likelihood: Likelihood
    maxima: tuple[Maximum, ...]  # distinct, the estimate first
    covariance: Floats  # of the working parameters; zero for those fixed or on a bound
    solver: str
    held: Mask  # the parameters with no standard error
    set_aside: tuple[Maximum, ...]  # spikes and ridges that are higher than the estimate
    limit: Limit | None = None  # of a monotone likelihood; `model` is then the limit's

    @property
    def source(self) -> Model:
        """The model as the spec describes it."""
        return self.limit.source if self.limit else self.model

    @property
    def point(self) -> Floats:
        return self.maxima[0].point

    @property
    def log_likelihood(self) -> float:
        return self.maxima[0].log_likelihood

    def reported(self, maximum: Maximum) -> float:
        return self.likelihood.reported(maximum.point, maximum.log_likelihood)

    def optima(self) -> list[dict[str, Any]]:
        """The maxima, as the result lists them."""
        named = (self.limit or self.model.parameters).named
        return [{"objective": self.reported(each), "point": named(each.point)} for each in self.maxima]


def fit(model: Model, tests: Tests, run: Run) -> Fit:
    model.require_estimable(tests)
    likelihood, parameters = model.likelihood(tests), model.parameters
    local = (likelihood.unimodal and not run.insists_on_islands) or not parameters.free.any()
    if local:
        ascent = likelihood.settle(likelihood.start(), parameters.box)
    else:
        ascent = explore(likelihood, parameters.box, run)
    footing = likelihood.footing(ascent.points, parameters.box)
    grades = np.where(ascent.converged, footing.grades, np.maximum(footing.grades, Grade.ADRIFT))
    rows = _distinct(ascent.values, eligible(grades))
    if not rows:
        raise _no_maximum(parameters, grades, footing.adrift)
    best = rows[0]
    with np.errstate(all="ignore"):
        covariance = inverse(likelihood.information(ascent.points[[best]]), ~footing.held[best])[0]
    if np.isnan(covariance).any():
        raise NoAnswerError(
            "the tests do not determine every parameter (the information matrix is singular); "
            "add tests at other conditions, or set a parameter under [fixed]",
            "singular",
        )
    higher = (grades >= Grade.LIMIT) & (ascent.values > ascent.values[best] + _HIGHER)
    maxima, set_aside = (
        tuple(Maximum(ascent.points[row], float(ascent.values[row]), Grade(grades[row])) for row in chosen)
        for chosen in (rows[:_MAXIMA], _distinct(ascent.values, higher))
    )
    solver = "newton" if local else "islands"
    return Fit(model, tests, likelihood, maxima, covariance, solver, footing.held[best], set_aside)


def extended_fit(model: Model, tests: Tests, run: Run) -> Fit:
    """The fit, in which parameters may be infinite."""
    limit = model.limit(tests)
    return replace(fit(limit.model, tests, run), limit=limit) if limit else fit(model, tests, run)


def eligible(grades: Ints) -> Mask:
    """Among the climbs on one data set (..., climbs): a limit will do only where nothing is interior."""
    worst = np.where((grades == Grade.INTERIOR).any(axis=-1, keepdims=True), Grade.EDGE, Grade.LIMIT)
    allowed: Mask = grades <= worst
    return allowed


def best_climbs(likelihood: Likelihood, starts: Sequence[Floats], box: Box) -> tuple[Floats, Mask]:
    """For each data set, the best eligible maximum reached from `starts` (NaN if none), and what it holds."""
    ascents = [likelihood.settle(start, box) for start in starts]
    footings = [likelihood.footing(ascent.points, box) for ascent in ascents]
    grades = [np.where(a.converged, f.grades, Grade.ADRIFT) for a, f in zip(ascents, footings, strict=True)]
    values = np.column_stack([ascent.values for ascent in ascents])
    values = np.where(eligible(np.column_stack(grades)), values, -np.inf)
    best = (values.argmax(axis=1), np.arange(len(values)))
    points = np.array([ascent.points for ascent in ascents])[best]
    held = np.array([footing.held for footing in footings])[best]
    return np.where(np.isfinite(values.max(axis=1, keepdims=True)), points, np.nan), held


def interior(parameters: Parameters, points: Floats) -> Mask:
    """The parameters that are neither fixed nor on a bound."""
    return (points > parameters.box.lower) & (points < parameters.box.upper)


@np.errstate(all="ignore")
def covariances(likelihood: Likelihood, parameters: Parameters, points: Floats) -> Floats:
    """At each of `points`, holding the parameters that are not interior; NaN where singular."""
    return inverse(likelihood.information(points), interior(parameters, points))


def _distinct(values: Floats, chosen: Mask) -> list[int]:
    rows: list[int] = []
    for row in np.argsort(-values, kind="stable").tolist():
        if chosen[row] and (not rows or values[row] < values[rows[-1]] - _SAME):
            rows.append(row)
    return rows


def _no_maximum(parameters: Parameters, grades: Ints, adrift: Mask) -> NoAnswerError:
    if (grades == Grade.SPIKE).any():
        return NoAnswerError(
            "the likelihood is unbounded and has no interior maximum: a threshold runs into a failure time; "
            "use a simpler law, or give the threshold under [fixed]",
            "unbounded",
        )
    names = ", ".join(np.array(parameters.names)[adrift.all(axis=0) & parameters.free])
    return NoAnswerError(
        "the likelihood has no maximum that can be reached"
        + (f": the tests set no limit to one or more of {names}" if names else "")
        + "; add tests, or give a parameter under [fixed] or [bounds]"
    )
