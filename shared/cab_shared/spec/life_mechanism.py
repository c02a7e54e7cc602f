"""A life spec's [[mechanism]] tables, and the formula that may stand for an acceleration factor."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated

from pydantic import AfterValidator, Field

from cab_shared.formula import names_in, parse_formula
from cab_shared.spec.section import Few, Section
from cab_shared.spec.stress import Stress

MAX_MECHANISMS = 20

parsed = lru_cache(maxsize=64)(parse_formula)


def _parses(text: str) -> str:
    parsed(text)
    return text


FormulaText = Annotated[str, AfterValidator(_parses)]


class Mechanism(Section):
    """One way to fail. What it leaves out is as in the rest of the spec."""

    name: Annotated[str, Field(min_length=1)]
    law: str | None = None
    factors: Few[str] | None = None
    acceleration: FormulaText | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """Those in its formula: variables and coefficients."""
        return names_in(parsed(self.acceleration)) if self.acceleration else ()

    def inheriting(self, acceleration: str | None, factors: Sequence[Stress]) -> "Mechanism":
        """With its formula settled, and under `factors` only those that act by their own law."""
        own = self
        if self.factors is None and self.acceleration is None:
            with_law = tuple(factor.column for factor in factors if factor.law != "formula")
            own = self.model_copy(update={"acceleration": acceleration, "factors": with_law})
        columns = tuple(column for column in own.factors or () if column not in own.names)
        return own.model_copy(update={"factors": columns})
