"""The `[evaluate]` table: the truth to simulate from, and the study to run on it."""

from pydantic import Field

from cab_shared.spec.section import Number, Section


class Evaluate(Section):
    truth: dict[str, Number] = Field(default_factory=dict)
