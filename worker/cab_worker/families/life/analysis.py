"""The life model's side of a fit: how long units last, under the conditions that each of them met."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cab_shared.columns import Rows
from cab_shared.errors import InputError, suggest
from cab_shared.notice import Notice
from cab_shared.results.keys import ESTIMATE_KEYS, keyed
from cab_shared.spec.life import STATUSES, LifeSpec
from cab_shared.spec.life_stress import LifePrediction
from cab_worker.arrays import Floats
from cab_worker.families.life import cautions, replicas
from cab_worker.families.life.censoring import INTERVAL, LEFT, NONE, RIGHT, grouped
from cab_worker.families.life.checks.temperatures import temperature_cautions
from cab_worker.families.life.extended_estimate import limit
from cab_worker.families.life.extrapolation import Reach
from cab_worker.families.life.laws.catalogue import LAWS
from cab_worker.families.life.lifetime import Lifetime
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.families.life.parameters import life_parameters, modes_of, own_values
from cab_worker.families.life.quantities import LifeQuestion
from cab_worker.families.life.refusals import require_estimable
from cab_worker.families.life.residuals import Residuals
from cab_worker.families.life.solver.solver import LifeSolver
from cab_worker.families.life.stresses import Exposure, Stresses
from cab_worker.families.life.weibayes import weibayes
from cab_worker.inference.stopping import excess_failures
from cab_worker.model.bounds import BoundedModel, ExactInterval, Limit
from cab_worker.model.interface import Outcomes
from cab_worker.model.quantity import Quantity
from cab_worker.stats.observations import Tests, as_sets, length, one_row_a_unit


class LifeAnalysis(BoundedModel):
    spec: LifeSpec
    law: str
    _reach: Reach | None = None

    def __init__(self, spec: LifeSpec, rows: Rows, law: str | None = None) -> None:
        self.spec, self.law = spec, law or spec.law[0]
        self.stresses, self.modes = Stresses.of(spec, rows), modes_of(spec, rows)
        self.axes = self.stresses.axes
        covariates = len(self.stresses.names)
        self.lifetime = Lifetime(LAWS[self.law], covariates, spec.link == "cox", len(self.modes) or 1)
        self.parameters = life_parameters(spec, self.law, self.stresses.names, self.modes)

    def rivals(self, rows: Rows) -> Sequence[Self]:
        return [type(self)(self.spec, rows, law) for law in self.spec.law[1:]]

    def tests(self, rows: Rows) -> Tests:
        """Code the rows. An interval from 0 is left-censored; a left-censored late entry, an interval."""
        time, upper, entry = rows["time"], rows["time_upper"], rows["entry"]
        status = _coded(rows["status"], STATUSES)
        upper = np.where(status == INTERVAL, upper, np.nan)
        if (status > RIGHT).any():
            opened, entered = (status == INTERVAL) & (time == 0), (status == LEFT) & (entry > 0)
            status = np.select([opened, entered], [LEFT, INTERVAL], status)
            new_upper = np.select([opened, entered], [np.nan, time], upper)
            time, upper = np.select([opened, entered], [upper, entry], time), new_upper
        tests = {"time": time, "status": status, "time_upper": upper, "count": rows["count"], "entry": entry}
        for name, words in (("mode", self.modes), ("profile", [each.name for each in self.spec.profile])):
            tests[name] = _coded(rows[name], words) if words else np.broadcast_to(float(NONE), time.shape)
        for axis, reference in zip(self.axes, self.stresses.reference.values(), strict=True):
            values = axis.coded_column(rows[axis.name])
            tests[axis.name] = np.where(np.isnan(values), reference, values) if self.spec.profile else values
        return tests

    def likelihood(self, tests: Tests) -> LifeLikelihood:
        tests = as_sets(tests)
        groups = grouped(tests, self.stresses, self.lifetime.modes)
        return LifeLikelihood(self.lifetime, groups, len(tests["count"]))

    def solver(self, tests: Tests) -> LifeSolver:
        return LifeSolver(self.likelihood(tests), self.parameters.box)

    def require_estimable(self, tests: Tests) -> None:
        require_estimable(tests, self.lifetime, self.stresses, self.parameters, self.modes)

    def limit(self, tests: Tests) -> Limit | None:
        return limit(self, tests)

    def exact_interval(self, tests: Tests, tail: float) -> ExactInterval | None:
        return weibayes(self.lifetime, self.stresses, self.parameters, tests, tail)

    def quantile(self, probability: float) -> Quantity:
        return self._question(LifePrediction(p=probability)).quantity({"p": probability})

    def predictions(self) -> Sequence[Quantity]:
        return [*map(self.prediction, self.spec.predict)]

    def requirements(self) -> Sequence[Quantity]:
        return [*map(self.prediction, self.spec.requirement)]

    def prediction(self, asked: LifePrediction) -> Quantity:
        return self._question(asked).quantity(_label(asked))

    @property
    def classical(self) -> bool:
        """Whether it demonstrates by so many units for so long: all is known but the scale of life."""
        free = self.parameters.free
        return self.spec.demonstrates and bool(self.lifetime.location_scale and free[0] and free.sum() == 1)

    def outcomes(self, tests: Tests, point: Floats) -> Outcomes:
        """Failures are Poisson counts whose means are the Cox-Snell residuals."""
        residuals = Residuals.of(self.lifetime, self.stresses, point, tests)
        failed = 1.0 * (tests["status"] != RIGHT)
        covariates = self.stresses.covariates(tests, (length(tests),))
        offset = np.log(residuals.exposure)
        return Outcomes("poisson", np.arange(len(failed)), failed, offset, tests["count"], covariates.T)

    def extrapolates(self, tests: Tests, point: Floats, quantity: Quantity, estimate: float) -> bool:
        # A result asks many questions of the same tests.
        if self._reach is None or self._reach.tests is not tests:
            self._reach = Reach(self.stresses, tests)
        question = quantity.function
        return isinstance(question, LifeQuestion) and self._reach.exceeded_by(question, estimate)

    def spec_cautions(self, tests: Tests) -> Iterator[Notice]:
        yield from temperature_cautions(self.spec, tests)
        if self.classical:
            yield from excess_failures(self.spec, tests["count"] @ (tests["status"] != RIGHT))

    def cautions(self, tests: Tests, point: Floats, covariance: Floats) -> Iterator[Notice]:
        yield from cautions.fit_cautions(self.lifetime, self.parameters, tests, point)
        yield from cautions.subpopulation_caution(self.lifetime, self.stresses, tests, point)

    def point(self, values: Mapping[str, float], table: str) -> Floats:
        return super().point(own_values(self.spec, values, self.parameters.names, table), table)

    def replicate(self, point: Floats, tests: Tests, sets: int, rng: np.random.Generator) -> Tests:
        return replicas.replicas(self.lifetime, self.stresses, point, one_row_a_unit(tests), sets, rng)

    def _question(self, asked: LifePrediction) -> LifeQuestion:
        if asked.mode is not None and asked.mode not in self.modes:
            remedy = suggest(asked.mode, self.modes) if self.modes else "the tests have no competing modes"
            raise InputError(f"predict: mode = {asked.mode!r:.80} is unknown; {remedy}")
        if self.modes and asked.mode is None and asked.kind == "acceleration_factor":
            raise InputError("predict: each failure mode has its own acceleration factor; add `mode`")
        profiles = dict(zip((each.name for each in self.spec.profile), self.stresses.profiles, strict=True))
        exposure = Exposure(self.stresses.at(asked.conditions), profiles.get(asked.profile or ""))
        if asked.kind == "acceleration_factor":  # In a Limit, the reference has covariates too.
            exposure = Exposure(exposure.covariates - self.stresses.at({}), exposure.steps)
        mode = self.modes.index(asked.mode) if asked.mode else None
        return LifeQuestion(self.lifetime, exposure, asked, mode)


def _label(asked: LifePrediction) -> dict[str, Any]:
    given = asked.model_dump(exclude_none=True, exclude={"quantity", "at_least", "at_most"})
    return {"quantity": asked.kind, **keyed(given, (*ESTIMATE_KEYS, "weibayes"))}


def _coded(column: NDArray[Any], words: Sequence[str]) -> Floats:
    """Each word's place. Rows are compared only until they match, since objects compare slowly."""
    codes, left = np.full(len(column), float(NONE)), np.arange(len(column))
    for code, word in enumerate(words):
        found = column == word
        codes[left[found]] = code
        column, left = column[~found], left[~found]
    return codes
