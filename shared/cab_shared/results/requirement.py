"""The verdict on one requirement."""

from dataclasses import dataclass, field
from typing import Literal, Self

from cab_shared.results.records import INLINE, OPTIONAL, Json, JsonRecord, Row

Verdict = Literal["met", "not_met", "undecided"]


@dataclass(kw_only=True)
class Judgement(JsonRecord):
    about: Row = field(default_factory=dict, metadata=INLINE)  # as in the entry of a prediction
    at_least: float | None = field(default=None, metadata=OPTIONAL)
    at_most: float | None = field(default=None, metadata=OPTIONAL)
    verdict: Verdict = "undecided"
    estimate: float | None = None
    bound: float | None = None  # one-sided, on the side that must keep the limit
    opposite_bound: float | None = None  # on the other side: beyond the limit, it shows a failure to meet it
    bound_method: str | None = None
    margin: float | None = None  # from the limit to `bound`; negative on the wrong side
    more_tests: int | None = None  # None: no number of such tests can be named
    extrapolated: bool = field(default=False, metadata=OPTIONAL)
    deciding_group: str | None = field(default=None, metadata=OPTIONAL)  # under `by`: whose figures these are

    @classmethod
    def from_json(cls, content: Json) -> Self:
        return cls(**cls.split(content, "about"))
