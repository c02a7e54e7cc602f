"""What other methods make of the same lives: no law at all, rank regression, an unbiased shape."""

from functools import cache

import numpy as np
from scipy.special import ndtr

from cab_shared.answer import UNCALIBRATED
from cab_shared.results.estimate import Entry, Estimate, Interval, Nonparametric
from cab_shared.results.records import Row
from cab_worker.families.life.analysis import LifeAnalysis
from cab_worker.families.life.censoring import FAILED, NONE, RIGHT, failed_in_use, truncated
from cab_worker.families.life.laws.law import SHAPE
from cab_worker.families.life.laws.location_scale import LocationScale
from cab_worker.families.life.laws.normal import NormalLife
from cab_worker.families.life.quantities import LifeQuestion
from cab_worker.families.life.rank_regression import line, median_ranks
from cab_worker.families.life.spans import lives_of
from cab_worker.inference.intervals.interface import IntervalRequest
from cab_worker.inference.maximum_likelihood import Fit
from cab_worker.run import Run
from cab_worker.stats.observations import Tests, counted, length, take_rows
from cab_worker.stats.survival_curve import Reading, SurvivalCurve, survival_curve

_MOST_RANKED = 10_000_000  # failures
_MOST_BIASED = 50  # failures: with more, the bias of a shape is a small part of its standard error
_CENTRAL = 0.3  # a normal score: the middle of so short an interval is the bound at 50%


def add_cross_checks(estimate: Estimate, fit: Fit[LifeAnalysis], run: Run) -> None:
    model, tests = fit.source, counted(fit.tests)
    _add_nonparametric(estimate, model, tests)
    estimate.rank_regression = _rank_regression(model, tests) or None
    if model.spec.recommends and not fit.limit and tests["count"] @ failed_in_use(tests) <= _MOST_BIASED:
        estimate.statistics |= _median_unbiased_shapes(fit, run)


def _add_nonparametric(estimate: Estimate, model: LifeAnalysis, tests: Tests) -> None:
    """Each from the units that were at its very conditions."""

    @cache
    def curve(
        conditions: tuple[tuple[str, float], ...], mode: int | None, age: float
    ) -> SurvivalCurve | None:
        own = tests
        for name, value in conditions:
            own = own if (there := own[name] == value).all() else take_rows(own, there)
        if not length(own) or truncated(own).all() or own["entry"].min() > age:
            return None
        if mode is not None:  # The other modes censor it.
            if ((own["status"] != RIGHT) & ((own["status"] != FAILED) | (own["mode"] == NONE))).any():
                return None
            own = {**own, "status": np.where(own["mode"] == mode, own["status"], RIGHT)}
        lives = lives_of(own).beyond(age) if age else lives_of(own)
        return survival_curve(lives) if lives and len(lives.count) else None

    answers = model.quantities()[len(model.parameters) :]
    for entry, quantity in zip([*estimate.quantiles, *estimate.predictions], answers, strict=True):
        question = quantity.function
        if not isinstance(question, LifeQuestion) or "nonparametric" in entry.about:
            continue
        asked, age = question.asked, question.asked.age or 0
        if asked.kind not in ("reliability", "conditional_reliability", "quantile"):
            continue
        profiles = [each.name for each in model.spec.profile]
        conditions = {
            **model.stresses.coded(asked.conditions),
            "profile": profiles.index(asked.profile) if asked.profile else NONE,
        }
        if found := curve(tuple(conditions.items()), question.mode, age):
            tail = model.spec.tail
            _add_reading(
                entry,
                found,
                found.quantile(asked.p, tail)
                if asked.p
                else found.reliability(age + (asked.time or 0), tail),
            )


def _add_reading(entry: Entry, curve: SurvivalCurve, reading: Reading | None) -> None:
    if reading:
        value, se, lower, upper = map(float, reading)
        entry.nonparametric = Nonparametric(
            estimator=curve.estimator, estimate=value, se=se, interval=Interval(lower, upper)
        )


def _rank_regression(model: LifeAnalysis, tests: Tests) -> Row:
    """For one sample of exact failures and survivors. Each labelled mode has its own line."""
    lifetime, parameters, failed = model.lifetime, model.parameters, tests["status"] == FAILED
    if model.axes or (tests["status"] > RIGHT).any() or tests["entry"].any() or truncated(tests).any():
        return {}
    if tests["count"] @ failed > _MOST_RANKED or (
        lifetime.modes > 1 and (tests["mode"][failed] == NONE).any()
    ):
        return {}
    named: Row = {}
    for mode, law in enumerate(lifetime.laws):
        own = lifetime.own(mode)
        if not (isinstance(law, LocationScale | NormalLife) and parameters.free[own[0]]):
            continue
        shape = None
        if not parameters.free[own][1:].any():
            shape = float(
                law.location_and_shape(
                    lifetime.parameters(parameters.box.clip(np.zeros(lifetime.size)), mode)
                )[1][0]
            )
        ranked = median_ranks(
            tests["time"], failed & (tests["mode"] == (mode if model.modes else NONE)), tests["count"]
        )
        if (point := line(law, *ranked, shape)) is not None:
            named |= {
                parameters.names[j]: float(parameters.scales[j].natural(x))
                for j, x in zip(own, point, strict=True)
            }
    return named


def _median_unbiased_shapes(fit: Fit[LifeAnalysis], run: Run) -> Row:
    """The recommended bound at a confidence of 50%, which is as often over the truth as under it."""
    model, lifetime = fit.model, fit.model.lifetime
    places = [
        j
        for mode, law in enumerate(lifetime.laws)
        if not law.terms and len(law.roles) == 2 and (law.roles[1] is SHAPE or isinstance(law, NormalLife))
        if not fit.held[j := lifetime.own(mode)[1]]
    ]
    if not places:
        return {}
    quantities = [model.parameter_quantities()[j] for j in places]
    found = IntervalRequest.of(fit.batch, quantities, run, float(ndtr(-_CENTRAL))).intervals("recommended")
    return {
        f"median_unbiased_{model.parameters.names[j]}": float(np.exp(ends.mean()))
        for j, ends, method in zip(places, found.ends[0], found.methods[0], strict=True)
        if np.isfinite(ends).all() and method != UNCALIBRATED
    }
