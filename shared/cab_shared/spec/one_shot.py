"""The spec and the table of a one-shot campaign."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from cab_shared.columns import COUNT, Column, Rows, Rule, count_rule
from cab_shared.phrase import Phrase, Units, amount, percent
from cab_shared.results.records import Row
from cab_shared.spec.common import Factor, PlanSettings, Spec
from cab_shared.spec.requirement import Requirement
from cab_shared.spec.section import Few, Number, Positive, Probability, Range, Section, Whole

# Half the width of the default `mu_range`, in sigmas.
_RANGE_IN_SIGMAS = 4

_TAIL = 0.01  # a level that fewer parts than this respond to, or fail at, is a no-fire or all-fire one

Method = Literal[
    "caboum", "neyer", "bayes", "bruceton", "langlie", "probit", "3pod", "optimal", "demonstrate"
]
Ratio = Annotated[Number, Field(gt=1)]


class OneShotPrior(Section):
    """The expert's guess.

    Under a log law `mu`, `sigma` and `mu_range` are of ln level; `median` is always a level.
    """

    mu: Number | None = None
    mu_range: Range | None = None
    median: Number | None = None
    median_range: Range | None = None
    sigma: Positive | None = None

    @model_validator(mode="after")
    def _locates_the_median_once(self) -> Self:
        if self.mu is not None and self.median is not None:
            raise ValueError("give `mu` or `median`, not both")
        if self.mu_range and self.median_range:
            raise ValueError("give `mu_range` or `median_range`, not both")
        if not (self.mu_range or self.median_range):
            if self.mu is None and self.median is None:
                raise ValueError("say where half the parts respond: add `median` or `median_range`")
            if self.sigma is None:
                raise ValueError("add `sigma`, your guess of the spread")
        return self


class OneShotPlan(PlanSettings):
    method: Method | None = None
    criterion: Literal["D", "A", "quantile", "sigma"] = "D"  # type: ignore[assignment]
    # Caboum's remedies: the factors by which its working sigma may move in a test, and from the prior's.
    sigma_rise: Ratio = 1.5
    sigma_fall: Ratio = 1.15
    sigma_fall_after_overlap: Ratio = 1.02
    sigma_limit: Ratio = 100
    peak: Literal["best", "alternate", "opposite"] = "best"
    alternate_variances: StrictBool = False
    # 3pod: the tests to run before closing in on `quantile`.
    approach_after: Whole = Field(default=25, ge=1)
    probit_levels: Whole = Field(default=5, ge=2, le=100)

    @model_validator(mode="after")
    def _suits_the_method(self) -> Self:
        if self.batch > 1 and self.method in ("bruceton", "langlie", "3pod"):
            raise ValueError(
                f"{self.method} needs each outcome before the next level; set batch = 1, or change the method"
            )
        if self.method == "3pod" and "approach_after" in self.model_fields_set and self.quantile is None:
            raise ValueError("`approach_after` needs the quantile to approach; add, say, quantile = 0.9")
        return self


class OneShotPrediction(Section):
    """The probability of a response at a `level`, or the level that has the probability `p`."""

    level: Number | None = None
    p: Probability | None = None

    @model_validator(mode="after")
    def _is_one_question(self) -> Self:
        if (self.level is None) == (self.p is None):
            raise ValueError("give `level`, for the probability there, or `p`, for the level that has it")
        return self


class OneShotRequirement(OneShotPrediction, Requirement):
    @property
    def point(self) -> tuple[float, float]:
        """The level and the probability of a response that just meet it."""
        return (self.limit, self.p or 0) if self.level is None else (self.level, self.limit)

    @property
    def of_probability(self) -> bool:
        return self.level is not None


class OneShotSpec(Spec):
    interval_kinds = ("recommended", "wald", "profile", "bootstrap", "calibrated")

    model: Literal["one-shot"]
    law: Literal["normal", "lognormal", "logistic", "loglogistic"] = "normal"
    direction: Literal["increasing", "decreasing"] = "increasing"
    quantiles: Few[Probability] = (0.001, 0.5, 0.999)
    factor: Few[Factor] = (Factor(column="level"),)
    prior: OneShotPrior | None = None
    plan: OneShotPlan = Field(default_factory=OneShotPlan)
    predict: Few[OneShotPrediction] = ()
    requirement: Few[OneShotRequirement] = ()

    @property
    def log_law(self) -> bool:
        return self.law in ("lognormal", "loglogistic")

    @property
    def calls_for_a_plan(self) -> bool:
        return True

    @property
    def classical(self) -> bool:
        """Whether it demonstrates by a fixed number of shots at one level, and not shot by shot."""
        one_level = len(set(self.factor[0].levels or ())) == 1
        settled = "sigma" in self.fixed or one_level or not self.prior or self.plan.allowed_failures > 0
        return self.demonstrates and settled and len(self.requirement) == 1

    def method(self) -> str:
        return self.plan.method or ("caboum" if self.prior else "neyer")

    def parameter_names(self) -> tuple[str, ...]:
        return ("mu", "sigma")

    def model_columns(self) -> tuple[Column, ...]:
        return (Column("level", "number"), Column("response", "flag"), COUNT)

    def row_rules(self, rows: Rows) -> Iterator[Rule]:
        yield count_rule(rows)
        if self.log_law:
            yield Rule("level", rows["level"] < 0, self._needs_positive_levels())
            contrary = rows["response"] == (self.direction == "increasing")
            yield Rule(
                "level", (rows["level"] == 0) & contrary & (rows["count"] > 0), self._needs_a_control()
            )

    def outcome_question(self, test: Mapping[str, Any]) -> dict[str, Any] | None:
        return None if self.log_law and test["level"] <= 0 else {"level": test["level"]}

    def outcome_chance(self, test: Mapping[str, Any], predicted: float, fitted: Mapping[str, Any]) -> float:
        return predicted if test["response"] else 1 - predicted

    def phrase(self, about: Row, units: Units) -> Phrase:
        unit, rising = units.get("level", ""), 1 if self.direction == "increasing" else -1
        if "level" in about:
            return Phrase(f"Probability of a response at {amount(about['level'], unit)}", share=True)
        if "name" in about:
            name = "Median" if about["name"] == "mu" else "Spread"
            of = f"{name} of ln level" if self.log_law else name
            return Phrase(f"{of} ({about['name']})", "" if self.log_law else unit)
        p = float(about["p"] or 0)
        if p == 0.5:
            return Phrase("Median level (50%)", unit)
        name = f"Level at which {percent(p)} respond"
        if not _TAIL < p < 1 - _TAIL:
            name = f"{'All' if p > 0.5 else 'No'}-fire level ({percent(p)})"
        return Phrase(name, unit, rising if p > 0.5 else -rising)

    def assumptions(self, law: str | None) -> Iterator[str]:
        trend = "rises" if self.direction == "increasing" else "falls"
        yield f"Responses grow more likely as the level {trend}, by the {law} law, and no part is a dud."
        yield from super().assumptions(law)

    def prior_mu(self) -> float:
        assert self.prior
        if self.prior.median is not None:
            return self._as_mu(self.prior.median)
        return sum(self.prior_mu_range()) / 2 if self.prior.mu is None else self.prior.mu

    def prior_mu_range(self) -> tuple[float, float]:
        assert self.prior
        if ends := self.prior.median_range:
            return self._as_mu(ends[0]), self._as_mu(ends[1])
        if self.prior.mu_range:
            return self.prior.mu_range
        mu, reach = self.prior_mu(), _RANGE_IN_SIGMAS * self.prior_sigma()
        return mu - reach, mu + reach

    def prior_sigma(self) -> float:
        assert self.prior
        if self.prior.sigma is not None:
            return self.prior.sigma
        low, high = self.prior_mu_range()
        return (high - low) / (2 * _RANGE_IN_SIGMAS)

    def _as_mu(self, level: float) -> float:
        return math.log(level) if self.log_law else level

    def _needs_positive_levels(self) -> str:
        plain = self.law.removeprefix("log")
        return f'the {self.law} law needs levels above 0; correct the level, or use law = "{plain}"'

    def _needs_a_control(self) -> str:
        impossible = "a response" if self.direction == "increasing" else "a non-response"
        return (
            f"{impossible} at level 0 is impossible under the {self.law} law; correct the row, mark it "
            f'`valid` = 0, check `direction`, or use law = "{self.law.removeprefix("log")}"'
        )

    @model_validator(mode="after")
    def _suits_a_one_shot_test(self) -> Self:
        if [factor.column for factor in self.factor] != ["level"]:
            raise ValueError(
                'a one-shot test has one [[factor]], with column = "level"; '
                "name your table's own heading under [columns]"
            )
        if self.factor[0].categories or self.constraint:
            raise ValueError("a level is a number, limited by the factor's `range`, `step` or `levels` alone")
        if min([self.fixed.get("sigma", 1), *self.bounds.get("sigma", ())]) <= 0:
            raise ValueError("sigma is positive; correct it under [fixed] or [bounds]")
        if self.plan.method not in (None, "neyer", "optimal", "bruceton") and not (
            self.prior or self.classical
        ):
            raise ValueError(
                f'method = "{self.plan.method}" starts from a [prior]; add one with `median` and `sigma`'
            )
        if self.plan.criterion == "sigma" and "sigma" in self.fixed:
            raise ValueError('criterion = "sigma" cannot be served while sigma is under [fixed]; drop one')
        if self.log_law:
            self._check_log_scale()
        if self.prior:
            low, high = self.prior_mu_range()
            if not low <= self.prior_mu() <= high:
                raise ValueError("prior: the median lies outside its own range; correct one of them")
        return self

    @model_validator(mode="after")
    def _bayes_has_its_own_aim(self) -> Self:
        """Set as a default would be: the same spec under another method goes back to criterion D."""
        plan = self.plan
        if plan.method == "bayes" and "criterion" not in plan.model_fields_set and "sigma" not in self.fixed:
            vars(plan)["criterion"] = "quantile" if plan.quantile else "sigma"
        return self

    def _check_log_scale(self) -> None:
        prior, factor = self.prior, self.factor[0]
        levels = {
            "factor.range": factor.range,
            "factor.levels": [float(level) for level in factor.levels or ()],
            "predict.level": [each.level for each in self.predict if each.level is not None],
            "a [[requirement]]": [each.point[0] for each in self.requirement],
            "prior.median": [prior.median] if prior and prior.median is not None else None,
            "prior.median_range": prior.median_range if prior else None,
        }
        for key, values in levels.items():
            if values and min(values) <= 0:
                raise ValueError(f"{key} holds {min(values):g}: {self._needs_positive_levels()}")
        if prior and max(map(abs, self.prior_mu_range())) > 300:
            raise ValueError(
                f"prior: under the {self.law} law `mu` and `sigma` are of ln level, and these are far too "
                "large; give `median` in the level's unit, and `sigma` as a relative spread such as 0.1"
            )
