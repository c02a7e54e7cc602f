"""The maximum-likelihood estimate: by Newton where there is one maximum, else by the islands."""

from dataclasses import dataclass

import numpy as np

from cab_shared.errors import NoAnswerError
from cab_worker.arrays import Floats, Mask
from cab_worker.models.interface import Model
from cab_worker.models.likelihood import Likelihood, Region
from cab_worker.models.observations import Tests
from cab_worker.models.parameters import Parameters
from cab_worker.numerics.box import Box
from cab_worker.numerics.matrices import inverse
from cab_worker.numerics.newton import Ascent, maximize
from cab_worker.run import Run
from cab_worker.search import Problem, Real

_EVALUATIONS_A_PARAMETER = 5_000
_POLISH_COST = 200  # evaluations
_BLOCK = 1 << 18  # points times rows, evaluated at once


@dataclass(frozen=True)
class Maximum:
    point: Floats
    log_likelihood: float


@dataclass(frozen=True)
class Fit:
    model: Model
    tests: Tests
    likelihood: Likelihood
    maxima: tuple[Maximum, ...]  # distinct, the estimate first
    covariance: Floats  # of the working parameters; zero for those fixed or on a bound
    solver: str

    @property
    def point(self) -> Floats:
        return self.maxima[0].point

    @property
    def log_likelihood(self) -> float:
        return self.maxima[0].log_likelihood


def fit(model: Model, tests: Tests, run: Run) -> Fit:
    model.require_estimable(tests)
    likelihood, parameters = model.likelihood(tests), model.parameters
    local = likelihood.unimodal and not run.insists_on_islands
    starts = likelihood.start() if local else _search(likelihood, parameters.box, run)
    maxima = _distinct(maximize(likelihood, starts, parameters.box))
    if not maxima:
        raise NoAnswerError(
            "the likelihood has no maximum that can be reached; add tests, or fix a parameter"
        )
    covariance = covariances(likelihood, parameters, maxima[0].point[None])[0]
    if np.isnan(covariance).any():
        raise NoAnswerError(
            "the tests do not determine every parameter (the information matrix is singular); "
            "add tests at other conditions, or set a parameter under [fixed]",
            "singular",
        )
    return Fit(model, tests, likelihood, maxima, covariance, "newton" if local else "islands")


def interior(parameters: Parameters, points: Floats) -> Mask:
    """The parameters that are neither fixed nor on a bound."""
    return (points > parameters.box.lower) & (points < parameters.box.upper)


@np.errstate(all="ignore")
def covariances(likelihood: Likelihood, parameters: Parameters, points: Floats) -> Floats:
    """At each of `points`, holding the parameters that are not interior; NaN where singular."""
    return inverse(likelihood.information(points), interior(parameters, points))


@dataclass(frozen=True)
class _Deviance:
    likelihood: Likelihood
    region: Region
    box: Box

    def points(self, coordinates: Floats) -> Floats:
        return self.box.clip(self.region.points(coordinates))

    @np.errstate(all="ignore")
    def __call__(self, coordinates: Floats) -> Floats:
        blocks = min(len(coordinates), 1 + len(coordinates) * self.likelihood.rows // _BLOCK)
        parts = np.array_split(self.points(coordinates), blocks)
        return -np.concatenate([self.likelihood.value(points) for points in parts])

    @np.errstate(all="ignore")
    def improve(self, coordinates: Floats, rng: np.random.Generator) -> Floats:
        polished = self.likelihood.polish(self.points(coordinates[None])[0], self.box)
        improved: Floats = self.region.coordinates(polished[None])[0]
        return np.clip(improved, self.region.lower, self.region.upper)


def _search(likelihood: Likelihood, box: Box, run: Run) -> Floats:
    deviance = _Deviance(likelihood, likelihood.region(), box)
    ends = zip(deviance.region.lower, deviance.region.upper, strict=True)
    genes = [Real(lower, upper, log=deviance.region.log) for lower, upper in ends]
    problem = Problem(deviance, genes, improve=deviance.improve, improve_cost=_POLISH_COST)
    outcome = run.search(problem, _EVALUATIONS_A_PARAMETER * len(genes), "fit")
    found = deviance.points(np.array([outcome.x, *(optimum.x for optimum in outcome.optima[1:])]))
    return np.array([likelihood.polish(point, box) for point in found])


def _distinct(ascent: Ascent) -> tuple[Maximum, ...]:
    maxima: list[Maximum] = []
    for row in np.argsort(-ascent.values, kind="stable"):
        value = float(ascent.values[row])
        if ascent.converged[row] and (not maxima or value < maxima[-1].log_likelihood - 1e-6):
            maxima.append(Maximum(ascent.points[row], value))
    return tuple(maxima)
