"""The whole of a result, as `--json` prints it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

from cab_shared.notice import Notice
from cab_shared.results.comparison import Comparison
from cab_shared.results.design import DesignSummary, OptimumEntry, ProgrammeSummary
from cab_shared.results.estimate import BriefEntry, Entry, Estimate
from cab_shared.results.evaluation import Evaluation, Trace
from cab_shared.results.records import INLINE, OPTIONAL, Json, JsonRecord, Row, Scalar
from cab_shared.results.requirement import Judgement

# A test of the model: its `verdict`, its figures, and perhaps a table of the tests at fault.
Check = dict[str, Scalar | list[Row]]

_OF_ALL_GROUPS = ("job", "model", "law", "seed", "confidence", "sided")
_OF_A_GROUP = (
    *("tests", "method", "answer", "requirements", "assumptions", "with_prior", "virtual_tests"),
    *("optima", "ranking", "history", "adequacy", "warnings"),
)


@dataclass(kw_only=True)
class Search(JsonRecord):
    """Where the job ran, and how much it searched."""

    engine: str
    islands: int
    nodes: int
    evaluations: int
    migrations: int
    seconds: float


@dataclass(kw_only=True)
class Document(JsonRecord):
    job: str
    model: str
    law: str | None = None
    method: str | None = None
    seed: int = 0
    tests: int = 0
    confidence: float = 0.95
    sided: str = "two"
    answer: list[str] = field(default_factory=list)  # plain sentences, the verdicts first
    requirements: list[Judgement] = field(default_factory=list)
    stop: bool | None = None  # of a plan: whether no further test is needed
    assumptions: list[str] = field(default_factory=list)
    estimate: Estimate | None = None  # from the real tests alone
    # Under `by` there is no `estimate`: each group has the document that it would have alone.
    by: str | None = field(default=None, metadata=OPTIONAL)
    groups: "dict[str, Document] | None" = field(default=None, metadata=OPTIONAL)
    comparison: Comparison | None = field(default=None, metadata=OPTIONAL)
    with_prior: Estimate | None = None  # the planning method's own
    virtual_tests: list[Row] = field(default_factory=list)
    next_tests: list[Row] = field(default_factory=list)
    design: DesignSummary | ProgrammeSummary | None = None
    optima: list[OptimumEntry] = field(default_factory=list)
    ranking: list[Row] | None = field(default=None, metadata=OPTIONAL)
    history: list[Entry] | None = field(default=None, metadata=OPTIONAL)
    adequacy: dict[str, Check] | None = field(default=None, metadata=OPTIONAL)
    not_confirmed: list[Row] | None = field(default=None, metadata=OPTIONAL)
    evaluation: list[Evaluation] | None = field(default=None, metadata=OPTIONAL)
    traces: list[Trace] | None = field(default=None, metadata=OPTIONAL)
    unknown: dict[str, Any] = field(default_factory=dict, metadata=INLINE)  # from a later release
    search: Search | None = None
    warnings: list[Notice] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        content = super().to_json()
        if self.groups:
            content["groups"] = {name: _as_group(each) for name, each in content["groups"].items()}
        return content

    @classmethod
    def from_json(cls, content: Json) -> Self:
        own = cls.split(content, "unknown")
        for key, read in _READERS.items():
            if (value := own.get(key)) is not None:
                own[key] = [*map(read, value)] if isinstance(value, list) else read(value)
        if groups := own.get("groups"):
            own["groups"] = {name: cls.from_json(_alone(each, content)) for name, each in groups.items()}
        return cls(**own)


def _as_group(document: Json) -> dict[str, Any]:
    """A group's JSON is its estimate, with the keys of its document that are its own."""
    return {
        **document["estimate"],
        **{key: document[key] for key in _OF_A_GROUP if document.get(key) is not None},
    }


def _alone(group: Json, whole: Json) -> dict[str, Any]:
    own = {key: value for key, value in group.items() if key in _OF_A_GROUP}
    estimate = {key: value for key, value in group.items() if key not in own}
    return {key: whole[key] for key in _OF_ALL_GROUPS} | own | {"estimate": estimate}


def _design(content: Json) -> DesignSummary | ProgrammeSummary:
    return (ProgrammeSummary if "confirmations" in content else DesignSummary).from_json(content)


# For the keys that hold a record, or a list of them.
_READERS: dict[str, Callable[[Json], object]] = {
    "estimate": Estimate.from_json,
    "with_prior": Estimate.from_json,
    "requirements": Judgement.from_json,
    "comparison": Comparison.from_json,
    "design": _design,
    "optima": OptimumEntry.from_json,
    "history": lambda content: (Entry if "se" in content else BriefEntry).from_json(content),
    "evaluation": Evaluation.from_json,
    "traces": lambda content: Trace(**content),
    "search": lambda content: Search(**content),
    "warnings": lambda content: Notice(content["code"], content["message"]),
}
