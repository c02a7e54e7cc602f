"""The `[table]` table: what a user's file does not settle about itself."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from cab_shared.spec.section import Few, Number, Section, Whole

Counted = Annotated[Whole, Field(ge=1, le=10**9)]


class TableSettings(Section):
    sheet: str | Counted | None = None
    # Numbered as a spreadsheet shows them.
    header_row: Counted | None = None
    last_row: Counted | None = None
    encoding: str | None = None
    separator: Literal[",", ";", "\t", "|", " "] | None = None
    decimal: Literal[".", ","] | None = None
    thousands: Literal[".", ","] | None = None
    # Headings never to take for one of the model's columns, nor to warn of.
    ignore: Few[str] = ()
    # For a column that the table lacks, the value of every row.
    fill: dict[str, Whole | Number | str] = Field(default_factory=dict)
    # The headings of grouped rows: so many responses in so many trials.
    trials: str | None = None
    responses: str | None = None
    # The headings of the times between which a unit failed.
    start: str | None = None
    end: str | None = None

    @field_validator("encoding")
    @classmethod
    def _is_a_text_encoding(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "ascii")
        except (LookupError, ValueError):
            raise ValueError('there is no such encoding; use, say, "cp1252" or "mac-roman"') from None
        return encoding

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.decimal and self.decimal == self.thousands:
            raise ValueError("`decimal` and `thousands` are the same mark; correct one")
        if self.last_row and self.last_row <= (self.header_row or 1):
            raise ValueError("`last_row` must come after the headings; correct it")
        for first, second in (("trials", "responses"), ("start", "end")):
            headings = getattr(self, first), getattr(self, second)
            if headings.count(None) == 1 or (headings[0] is not None and headings[0] == headings[1]):
                raise ValueError(f"`{first}` and `{second}` go together; give each its own heading")
        return self
