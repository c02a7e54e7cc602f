"""The parts of a spec that every model shares."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from cab_shared.columns import Column, Rows, Rule
from cab_shared.errors import suggest
from cab_shared.spec.search import SearchSettings
from cab_shared.spec.section import Few, Number, Positive, Probability, Range, Section, Whole

MAX_BATCH = 10_000

Code = StrictBool | Whole | str


class Factor(Section):
    """A test condition, and the values that a plan may give it."""

    column: str
    range: Range | None = None
    step: Positive | None = None
    levels: Annotated[tuple[Number, ...], Field(min_length=1, max_length=10_000)] | None = None

    @model_validator(mode="after")
    def _one_way_to_restrict(self) -> Self:
        if self.levels is not None and (self.range or self.step):
            raise ValueError("give either `levels`, or `range` and `step`, not both")
        if self.range and self.step and self.step > (self.range[1] - self.range[0]) * (1 + 1e-9):
            raise ValueError(f"step = {self.step:g} is wider than the range; use a smaller step")
        return self


class Plan(Section):
    method: str | None = None
    batch: Whole = Field(default=1, ge=1, le=MAX_BATCH)
    criterion: Literal["D", "A", "quantile"] = "D"
    quantile: Probability | None = None

    @model_validator(mode="after")
    def _quantile_is_named(self) -> Self:
        if self.criterion == "quantile" and self.quantile is None:
            raise ValueError('criterion = "quantile" needs the quantile; add, say, quantile = 0.999')
        return self


class Spec(Section):
    """A model's spec adds its own keys, and says what its table holds."""

    model: str
    confidence: Annotated[Number, Field(ge=0.5, lt=1)] = 0.95
    sided: Literal["one", "two"] = "two"
    # None: Wald and profile, or Wald alone on a very large table.
    intervals: Few[Literal["wald", "profile"]] | None = None
    quantiles: Few[Probability] = ()
    factor: Few[Factor] = ()
    fixed: dict[str, Number] = Field(default_factory=dict)
    bounds: dict[str, Range] = Field(default_factory=dict)
    plan: Plan = Field(default_factory=Plan)
    search: SearchSettings = Field(default_factory=SearchSettings)
    # How users' own tables are read: our column -> their heading; our column -> our value -> their codes.
    columns: dict[str, str] = Field(default_factory=dict)
    codes: dict[str, dict[str, Code | Few[Code]]] = Field(default_factory=dict)

    @abstractmethod
    def method(self) -> str:
        """The planning method: the one named under [plan], or the default for this spec."""

    @abstractmethod
    def parameter_names(self) -> tuple[str, ...]:
        """The model's parameters, in the order of its vectors."""

    @abstractmethod
    def table_columns(self) -> tuple[Column, ...]:
        """The columns that the model reads. Others are kept and ignored."""

    @abstractmethod
    def row_rules(self, rows: Rows) -> Iterator[Rule]:
        """What the rows must obey, beyond their columns' kinds."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = self.parameter_names()
        columns = [column.name for column in self.table_columns()]
        require_known("fixed", self.fixed, names)
        require_known("bounds", self.bounds, names)
        require_known("columns", self.columns, columns)
        require_known("codes", self.codes, columns)
        for name in self.fixed.keys() & self.bounds.keys():
            raise ValueError(f"'{name}' is under both [fixed] and [bounds]; keep one")
        for repeated in {name for name in columns if columns.count(name) > 1}:
            raise ValueError(f"the column '{repeated}' is declared twice; rename or remove a factor")
        if self.sided == "one" and self.confidence == 0.5:
            raise ValueError("a one-sided bound at confidence = 0.5 is the estimate; raise the confidence")
        return self


def require_known(table: str, keys: Iterable[str], known: Sequence[str]) -> None:
    for key in keys:
        if key not in known:
            raise ValueError(f"unknown key '{table}.{key}'; {suggest(key, known)}")
