"""The comparison of the groups that `by` makes."""

from dataclasses import dataclass, field
from typing import Self

from cab_shared.results.estimate import Interval
from cab_shared.results.records import OPTIONAL, Json, JsonRecord

# The ways to a p-value.
CALIBRATED, APPROXIMATE = "bootstrap Bartlett correction", "chi-squared, uncorrected"


@dataclass(kw_only=True)
class Contrast(JsonRecord):
    """One group against another, in one parameter."""

    group: str
    against: str
    parameter: str
    measure: str  # what is compared, in words
    kind: str  # ratio, or shift
    estimate: float | None = None  # None: the tests give it only a bound, if that
    recommended: Interval | None = None
    recommended_method: str | None = None
    unit: str = ""  # of a shift

    @classmethod
    def from_json(cls, content: Json) -> Self:
        own = cls.known(content)
        own["recommended"] = own["recommended"] and Interval(*own["recommended"])
        return cls(**own)


@dataclass(kw_only=True)
class GroupTest(JsonRecord):
    """The likelihood-ratio test that some parameters are the same in all the `groups`."""

    parameters: list[str] = field(default_factory=list)
    groups: list[str] = field(default_factory=list)  # those that take part
    likelihood_ratio: float | None = None  # with no correction
    degrees_of_freedom: int = 0
    p_value: float | None = None
    method: str | None = None  # of the p-value
    verdict: str = "untested"
    reason: str | None = field(default=None, metadata=OPTIONAL)  # why it is untested
    contrasts: list[Contrast] = field(default_factory=list)

    @classmethod
    def from_json(cls, content: Json) -> Self:
        own = cls.known(content)
        own["contrasts"] = [*map(Contrast.from_json, own["contrasts"])]
        return cls(**own)


@dataclass(kw_only=True)
class Comparison(JsonRecord):
    spread: GroupTest
    location: GroupTest  # given one spread

    @classmethod
    def from_json(cls, content: Json) -> Self:
        return cls(**{key: GroupTest.from_json(each) for key, each in cls.known(content).items()})
