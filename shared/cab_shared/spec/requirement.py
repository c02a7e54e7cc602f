"""A `[[requirement]]`: a question, with the limit that its answer must be shown to keep."""

from typing import Any, Self

from pydantic import model_validator

from cab_shared.spec.section import Number, Section


class Requirement(Section):
    """Each model joins this to the keys of its own [[predict]]."""

    at_least: Number | None = None
    at_most: Number | None = None

    @property
    def sense(self) -> int:
        """1 if larger values meet it, else -1."""
        return -1 if self.at_least is None else 1

    @property
    def limit(self) -> float:
        return next(each for each in (self.at_least, self.at_most) if each is not None)

    @property
    def of_probability(self) -> bool:
        return False

    @property
    def question(self) -> dict[str, Any]:
        return self.model_dump(exclude={"at_least", "at_most"}, exclude_none=True)

    @model_validator(mode="after")
    def _has_one_limit(self) -> Self:
        if (self.at_least is None) == (self.at_most is None):
            raise ValueError("give `at_least` or `at_most`; for both, write two [[requirement]] tables")
        if self.of_probability and not 0 < self.limit < 1:
            raise ValueError(f"the limit {self.limit:g} is a probability, between 0 and 1: 99.9% is 0.999")
        return self
