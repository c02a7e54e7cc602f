"""The tables of a life spec that speak of conditions: step-stress profiles and predictions."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, StrictBool, model_validator

from cab_shared.spec.requirement import Requirement
from cab_shared.spec.section import Number, Positive, Probability, Section

Kind = Literal[
    "reliability",
    "conditional_reliability",
    "hazard",
    "quantile",
    "mean_life",
    "acceleration_factor",
    "share",
    "failures",
]
_NEEDS: dict[Kind, set[str]] = {
    "mean_life": set(),
    "reliability": {"time"},
    "conditional_reliability": {"time", "age"},
    "quantile": {"p"},
    "hazard": {"time"},
    "acceleration_factor": set(),
    "share": set(),  # and perhaps a time
    "failures": {"time"},
}
_MAX_PERIODS = 120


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
        return {} if self.quantity == "failures" else self.__pydantic_extra__

    # The next two keys are a forecast's alone. They are not fields, so that a factor may bear their names.
    @property
    def after(self) -> float:
        """How long from now the forecast's time begins."""
        return float(self.__pydantic_extra__.get("after", 0))

    @property
    def periods(self) -> int:
        """How many spans of that `time` follow each other."""
        return int(self.__pydantic_extra__.get("periods", 1))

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

    @model_validator(mode="after")
    def _forecasts_the_fleet(self) -> Self:
        if self.kind != "failures":
            return self
        own = self.__pydantic_extra__
        if (
            key := min({*own, *["profile"] * bool(self.profile)} - {"after", "periods"}, default=None)
        ) is not None:
            raise ValueError(
                "a forecast takes time, after, periods and mode, and each unit at its own conditions; "
                f"remove '{key}'"
            )
        if isinstance(own.get("after"), str) or self.after < 0:
            raise ValueError("`after` is a time from now, 0 or more; correct it")
        if own.get("periods", 1) not in range(1, _MAX_PERIODS + 1):
            raise ValueError(f"`periods` is a whole number from 1 to {_MAX_PERIODS}; correct it")
        return self


class LifeRequirement(LifePrediction, Requirement):
    model_config = ConfigDict(extra="allow")

    @property
    def of_probability(self) -> bool:
        return self.kind.endswith("reliability") or self.kind == "share"

    @model_validator(mode="after")
    def _limit_is_positive(self) -> Self:
        if self.kind == "failures" and self.periods > 1:
            raise ValueError("a requirement is on one span of time; remove `periods`")
        if self.limit < 0 or (self.limit == 0 and self.kind != "failures"):
            raise ValueError(f"the limit {self.limit:g} must be above 0; correct it")
        if self.kind == "share" and self.mode is None:
            raise ValueError("a requirement on a share names its mechanism; add `mode`")
        return self
