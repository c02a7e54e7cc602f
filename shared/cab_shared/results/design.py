"""What a plan buys, and the optima met on the way to a plan or an estimate."""

from dataclasses import dataclass, field
from typing import Any, Self

from cab_shared.results.records import INLINE, Json, JsonRecord, Row, strict


@dataclass(kw_only=True)
class DesignSummary(JsonRecord):
    """What a plan of single tests buys."""

    log_det: float | None = None
    criterion: str | None = None
    efficiency: float | None = None
    rule: str | None = None  # the step of the method that chose the tests
    at: Row = field(default_factory=dict)  # the parameters that were planned for
    # Each distinct condition, its `units`, and what to expect of a test there.
    conditions: list[Row] = field(default_factory=list)
    standard_errors: Row = field(default_factory=dict)
    quantile: Row = field(default_factory=dict, metadata=INLINE)  # which one, and its standard error

    @classmethod
    def from_json(cls, content: Json) -> Self:
        return cls(**cls.split(content, "quantile"))


@dataclass(kw_only=True)
class ProgrammeSummary(JsonRecord):
    """What a whole development programme costs and brings."""

    target_reliability: float | None
    confirmations: int
    figures: Row = field(default_factory=dict, metadata=INLINE)  # simulated, each with its error

    @classmethod
    def from_json(cls, content: Json) -> Self:
        return cls(**cls.split(content, "figures"))


@dataclass(kw_only=True)
class OptimumEntry(JsonRecord):
    """A maximum of the likelihood or of a plan's criterion: a `point`, or the conditions of a `batch`."""

    objective: float | None
    point: Row = field(default_factory=dict)
    batch: list[Row] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        point = {"conditions": self.batch} if self.batch else self.point
        return {"objective": strict(self.objective), "point": strict(point)}

    @classmethod
    def from_json(cls, content: Json) -> Self:
        if isinstance(batch := content["point"].get("conditions"), list):
            return cls(objective=content["objective"], batch=batch)
        return cls(**content)
