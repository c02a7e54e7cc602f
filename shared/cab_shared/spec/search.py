"""The `[search]` table: the optimizer's settings."""

from typing import Annotated, Literal, Self, get_args

from pydantic import Field, StrictBool, model_validator

from cab_shared.spec.section import Few, Section, Whole

Method = Literal["ga", "de", "cma", "local-cma", "simplex"]


class SearchSettings(Section):
    islands: Whole = Field(default=4, ge=1, le=1024)
    # None: the job chooses a budget that suits its problem.
    max_evaluations: Whole | None = Field(default=None, ge=1, le=10**10)
    # The most evaluations that an island makes between two migrations.
    epoch: Whole = Field(default=2000, ge=1, le=10**7)
    max_optima: Whole = Field(default=20, ge=1, le=1000)

    ga: StrictBool = True
    de: StrictBool = True
    cma: StrictBool = True
    simplex: StrictBool = True
    migration: StrictBool = True
    # For each island, the methods that it runs in turn. Empty: chosen from the problem.
    mix: Few[Annotated[tuple[Method, ...], Field(min_length=1, max_length=20)]] = ()

    # Stop once `agreement` independent runs have ended on the best value, and `patience` of them
    # have ended since it last improved. None: spend the whole budget.
    agreement: Whole | None = Field(default=None, ge=1, le=10**6)
    patience: Whole = Field(default=60, ge=0, le=10**6)

    @property
    def methods(self) -> tuple[Method, ...]:
        """Those that are switched on."""
        return tuple(method for method in get_args(Method) if getattr(self, method.removeprefix("local-")))

    @model_validator(mode="after")
    def _leaves_a_method(self) -> Self:
        if not self.methods:
            raise ValueError("ga, de, cma and simplex are all false; set at least one to true")
        return self
