"""The `[search]` table: the optimizer's settings."""

from pydantic import Field

from cab_shared.spec.section import Section, Whole


class SearchSettings(Section):
    islands: Whole = Field(default=4, ge=1, le=1024)
    # None: the job chooses a budget that suits its problem.
    max_evaluations: Whole | None = Field(default=None, ge=1, le=10**10)
