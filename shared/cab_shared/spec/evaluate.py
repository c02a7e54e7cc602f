"""The `[evaluate]` table: the truth to simulate from, and the study to run on it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from cab_shared.spec.section import Few, Number, Section, Whole

MAX_TESTS = 1_000
MAX_CAMPAIGNS = 10_000_000
MAX_TRACES = 1_000


class Evaluate(Section):
    truth: dict[str, Number] = Field(default_factory=dict)
    # For `cab simulate` under `by`: each group's departures from that truth.
    groups: dict[Annotated[str, Field(min_length=1)], dict[str, Number]] = Field(default_factory=dict)
    # The truth's own law or formula, where it is not the one fitted.
    law: str | None = None
    formula: str | None = None
    # The first is the baseline. None at all stands for the spec's own method.
    methods: Few[str] = ()
    tests: Annotated[
        tuple[Annotated[Whole, Field(ge=1, le=MAX_TESTS)], ...], Field(min_length=1, max_length=200)
    ] = (50,)
    campaigns: Whole = Field(default=10_000, ge=1, le=MAX_CAMPAIGNS)
    traces: Whole = Field(default=0, ge=0, le=MAX_TRACES)

    @model_validator(mode="after")
    def _is_one_study(self) -> Self:
        if (
            name := min({name for name in self.methods if self.methods.count(name) > 1}, default=None)
        ) is not None:
            raise ValueError(f"`methods` lists {name!r:.80} twice; remove one")
        if self.traces > self.campaigns:
            raise ValueError(f"traces = {self.traces} exceeds campaigns = {self.campaigns}; ask for fewer")
        return self
