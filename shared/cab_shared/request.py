"""What is asked of a campaign. With the campaign, it determines the result."""

from typing import Literal

from pydantic import Field

from cab_shared.spec.section import Section

JobKind = Literal["plan", "fit", "evaluate"]
EngineName = Literal["auto", "inline", "ray"]

MAX_ISLANDS = 1024


class Request(Section):
    job: JobKind
    seed: int = Field(default=0, ge=0, lt=2**63)
    islands: int | None = Field(default=None, ge=1, le=MAX_ISLANDS)
    search: Literal["auto", "global"] = "auto"
    plots: bool = False  # whether the result is to hold a report's figures
