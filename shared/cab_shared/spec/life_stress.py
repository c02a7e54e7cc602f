"""The tables of a life spec that speak of conditions: factors, step-stress profiles and predictions."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, StrictBool, model_validator

from cab_shared.spec.common import Factor
from cab_shared.spec.requirement import Requirement
from cab_shared.spec.section import Number, Positive, Probability, Section

_ZERO_CELSIUS = 273.15
_SYMBOLS = {"arrhenius": "Ea", "power": "p"}

Relationship = Literal["arrhenius", "power", "loglinear", "reciprocal", "category"]
Kind = Literal[
    "reliability",
    "conditional_reliability",
    "hazard",
    "quantile",
    "mean_life",
    "acceleration_factor",
    "share",
]
_NEEDS: dict[Kind, set[str]] = {
    "mean_life": set(),
    "reliability": {"time"},
    "conditional_reliability": {"time", "age"},
    "quantile": {"p"},
    "hazard": {"time"},
    "acceleration_factor": set(),
    "share": set(),  # and perhaps a time
}


def category_name(value: float | str) -> str:
    """A category as a word, even where it is written as a number."""
    return value if isinstance(value, str) else f"{value:.15g}"


class Stress(Factor):
    # "formula": it has no term of its own, and is a variable of an `acceleration`.
    law: Literal[Relationship, "formula"] = "formula"
    # A category's default is its first level, and a loglinear factor's is 0.
    reference: Number | str | None = None
    unit: Literal["C", "K", "F"] | None = None

    @property
    def relationship(self) -> Relationship:
        """How it enters the design matrix."""
        return "loglinear" if self.law == "formula" else self.law

    def parameter_names(self, categories: Sequence[str]) -> list[str]:
        if self.law != "category":
            return [f"{self.column}.{_SYMBOLS.get(self.law, 'b')}"]
        return [f"{self.column}.b.{name}" for name in categories if name != self.baseline(categories)]

    def baseline(self, categories: Sequence[str]) -> str:
        """The reference category."""
        return categories[0] if self.reference is None else category_name(self.reference)

    def kelvin(self, values: Any) -> Any:
        if self.unit == "K":
            return values
        return ((values - 32) / 1.8 if self.unit == "F" else values) + _ZERO_CELSIUS

    def illegal(self, values: Any) -> Any:
        """Which of these numbers the factor's law cannot take."""
        if self.law == "arrhenius":
            return self.kelvin(values) <= 0
        return (values <= 0) & (self.relationship != "loglinear")

    @property
    def requirement(self) -> str:
        if self.law == "arrhenius":
            return f"a temperature must be above absolute zero (the unit here is {self.unit or 'C'})"
        return f"a stress under the {self.law} law must be above 0"

    def require_value(self, value: float | str, table: str) -> None:
        if self.law == "category":
            super().require_value(category_name(value), table)
        elif isinstance(value, str):
            raise ValueError(f"{table}: {self.column} = {value!r:.80}; it should be a number, unquoted")
        elif self.illegal(value):
            raise ValueError(f"{table}: {self.column} = {value:g}; {self.requirement}")

    @model_validator(mode="before")
    @classmethod
    def _levels_as_words(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("law") == "category" and type(table.get("levels")) is list:
            levels = [category_name(x) if type(x) in (int, float) else x for x in table["levels"]]
            return {**table, "levels": levels}
        return table

    @model_validator(mode="after")
    def _suits_its_law(self) -> Self:
        if self.law == "formula" and self.categories:
            raise ValueError('its `levels` are words; add law = "category"')
        if self.unit and self.law != "arrhenius":
            raise ValueError("`unit` is that of a temperature under the arrhenius law; remove it")
        if self.law == "category" and (self.range or self.step):
            raise ValueError("a category has `levels`, not a `range` or a `step`")
        if self.reference is None and self.relationship not in ("category", "loglinear"):
            raise ValueError("`reference` is missing; give the value in use, at which the law is reported")
        given = {"reference": [self.reference], "range": self.range or (), "levels": self.levels or ()}
        for key, values in given.items():
            for value in values:
                if value is not None:
                    self.require_value(value, key)
        return self


class Profile(Section):
    """Stresses that change in steps. Each lasts `until` an age; the last goes on for good, or they recur."""

    name: str
    steps: Annotated[tuple[dict[str, Number], ...], Field(min_length=1, max_length=200)]
    repeat: StrictBool = False

    @property
    def columns(self) -> set[str]:
        return self.steps[0].keys() - {"until"}

    @model_validator(mode="after")
    def _steps_follow(self) -> Self:
        ends = [0, *(step.get("until", 0) for step in self.steps[:-1])]
        if any(later <= earlier for earlier, later in pairwise(ends)):
            raise ValueError("every step but the last needs `until`, an age above the step before's")
        if self.repeat and self.steps[-1].get("until", 0) <= ends[-1]:
            raise ValueError("with repeat = true the last step needs `until` too, the length of one period")
        if "until" in self.steps[-1] and not self.repeat:
            raise ValueError("the last step goes on for good; remove its `until`, or add repeat = true")
        if not self.columns or any(step.keys() - {"until"} != self.columns for step in self.steps):
            raise ValueError("every step must set the same factors, one at least")
        return self


class LifePrediction(Section):
    """One [[predict]]. Any other key is a factor's value; a factor left out is at its reference."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number | str] = Field(init=False)

    quantity: Kind | None = None  # None: the one that the other keys imply
    time: Positive | None = None
    age: Positive | None = None  # already survived; `time` then counts from it
    p: Probability | None = None
    mode: str | None = None
    profile: str | None = None

    @property
    def conditions(self) -> dict[str, float | str]:
        return self.__pydantic_extra__

    @property
    def kind(self) -> Kind:
        implied = (kind for kind, needs in _NEEDS.items() if needs == self._given())
        return self.quantity or next(implied, "reliability")

    def _given(self) -> set[str]:
        return {key for key in ("time", "age", "p") if getattr(self, key) is not None}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (needs := _NEEDS[self.kind]) != self._given() - ({"time"} if self.kind == "share" else set()):
            wanted = " and ".join(sorted(needs)) or ("time or none" if self.kind == "share" else "none")
            raise ValueError(f"of the keys time, age and p, the {self.kind} takes {wanted}; correct them")
        if self.kind == "acceleration_factor" and self.profile:
            raise ValueError("an acceleration factor is that of constant conditions; remove `profile`")
        return self


class LifeRequirement(LifePrediction, Requirement):
    model_config = ConfigDict(extra="allow")

    @property
    def of_probability(self) -> bool:
        return self.kind.endswith("reliability") or self.kind == "share"

    @model_validator(mode="after")
    def _limit_is_positive(self) -> Self:
        if self.limit <= 0:
            raise ValueError(f"the limit {self.limit:g} must be above 0; correct it")
        if self.kind == "share" and self.mode is None:
            raise ValueError("a requirement on a share names its mechanism; add `mode`")
        return self
