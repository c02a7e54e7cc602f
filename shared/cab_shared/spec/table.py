"""The `[table]` table: what a user's file does not settle about itself."""

import datetime
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from cab_shared.spec.section import Few, Number, Section, Whole

Counted = Annotated[Whole, Field(ge=1, le=10**9)]
# The names under which a campaign keeps the dates that its ages come from.
IN_SERVICE, ENDED = DATE_COLUMNS = ("in_service", "ended")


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
    # The headings of the dates on which a unit entered and left service, and the date that closes the record.
    in_service: str | None = None
    ended: str | None = None
    as_of: str | None = None
    time_unit: Literal["hours", "days", "weeks", "months", "years"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    date_system: Literal[1900, 1904] | None = None  # of a spreadsheet's serial numbers
    date_precision: Literal["day", "month"] | None = None
    # Where in its period a shipment entered service, if only the period is known.
    shipped_at: Literal["start", "middle", "end"] | None = None
    # Whether the units that had not failed by `as_of` are missing from the table: right truncation.
    returns_only: StrictBool | None = None
    # A Nevada chart: the heading of the numbers shipped, what heads the returns, and whether they add up.
    shipped: str | None = None
    returns_by: Literal["age", "period"] | None = None
    cumulative: StrictBool | None = None

    @property
    def date_columns(self) -> tuple[str, ...]:
        """The stored columns that ages come from, if they come from dates."""
        return DATE_COLUMNS if self.in_service or self.ended or self.as_of else ()

    @field_validator("as_of", mode="before")
    @classmethod
    def _as_text(cls, date: object) -> object:
        """JSON has no dates. The table reader gives the text its meaning."""
        if not isinstance(date, datetime.date | str | None):
            raise ValueError("it should be a date, such as 2026-06-30")
        return date.isoformat() if isinstance(date, datetime.date) else date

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
        if self.in_service is not None and self.in_service in (self.ended, self.shipped):
            raise ValueError("`in_service` has the same heading as another key; give each its own")
        return self
