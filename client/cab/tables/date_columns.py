"""Columns of dates. Which of day and month comes first is read from each column, or else from the spec."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cab.tables.cells import distinct_texts, forbid, refusal
from cab.tables.codes import NUMBER
from cab.tables.dates import CERTAIN, ORDERS, SYSTEMS, Date, readings
from cab.tables.sheet import Sheet, spec_line
from cab.tables.spelling import NO_VALUE, folded
from cab.tables.vocabulary import IN_USE
from cab_shared.errors import InputError
from cab_shared.notice import Notice
from cab_shared.spec.table import TableSettings

Floats = NDArray[np.float64]

DAY = 86_400.0
MONTH = 365.25 * DAY / 12
SECONDS = {"hours": DAY / 24, "days": DAY, "weeks": 7 * DAY, "months": MONTH, "years": 12 * MONTH}

_EPOCH = datetime(1970, 1, 1)
_NO_DATE = re.compile(rf"|\*|[–—]|{NO_VALUE}|(?i:nan|nat|none)")
_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}
_SAMPLE = 200
_FEW = 3


@dataclass(frozen=True)
class Dates:
    """Dates as arrays, with NaN where there is none."""

    start: Floats  # in seconds from 1970, on the date's own clock
    months: Floats  # as in `Date`
    zone: Floats  # seconds east of UTC
    texts: NDArray[Any]

    @classmethod
    def of(cls, dates: Sequence[Date | None]) -> Self:
        numbers = np.full((len(dates), 3), np.nan)
        for row, date in zip(numbers, dates, strict=True):
            if date:
                offset, wall = date.start.utcoffset(), date.start.replace(tzinfo=None)
                east = np.nan if offset is None else offset.total_seconds()
                row[:] = (wall - _EPOCH).total_seconds(), date.months, east
        start, months, zone = numbers.T
        return cls(start, months, zone, np.array([date and str(date) for date in dates], dtype=object))

    def __getitem__(self, rows: NDArray[Any]) -> Self:
        return type(self)(self.start[rows], self.months[rows], self.zone[rows], self.texts[rows])

    @property
    def given(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.start)

    @property
    def coarse(self) -> NDArray[np.bool_]:
        """Whether only the month, the quarter or the year is known."""
        return self.months > 0

    @cached_property
    def stop(self) -> Floats:
        """The end of each one's period, day or second."""
        stop = self.start + np.where(self.start % DAY == 0, DAY, 1)
        stop[self.coarse] = month_start(in_months(self.start[self.coarse]) + self.months[self.coarse])
        return stop

    def to_the_month(self) -> Self:
        start = month_start(np.floor(in_months(self.start)))
        return replace(self, start=start, months=np.maximum(self.months, 1))

    def precede(self, others: "Dates") -> NDArray[np.bool_]:
        """Whether each is over before the other begins."""
        return self.stop <= others.start + self.ahead_of(others)

    def ahead_of(self, others: "Dates") -> Floats:
        """By how much these clocks are ahead. A date with no zone is taken in that of the other."""
        return np.nan_to_num(self.zone - others.zone)


def month_start(months: Floats) -> Floats:
    """In seconds, from whole months since 1970."""
    counted = np.nan_to_num(months).astype(np.int64).astype("datetime64[M]")
    return np.where(np.isnan(months), np.nan, counted.astype("datetime64[s]").astype(np.float64))


def in_months(seconds: Floats) -> Floats:
    """Calendar months since 1970, with the share of the last."""
    moments = np.floor(np.nan_to_num(seconds)).astype(np.int64).astype("datetime64[s]")
    whole: Floats = moments.astype("datetime64[M]").astype(np.float64)
    first = month_start(whole)
    return whole + (seconds - first) / (month_start(whole + 1) - first)


def closing_date(settings: TableSettings, source: str = "spec") -> Dates:
    """`as_of`, if there is one. A month stands for its last day."""
    if settings.as_of is None:
        return Dates.of([None])
    found = readings(settings.as_of.strip())
    meant = {date for basis, date in found.items() if basis in (CERTAIN, "dmy", "mdy")}
    if len(meant) != 1:
        fault = "it can be two dates" if meant else "it is not a date"
        raise InputError(
            f"{source}: table.as_of = {settings.as_of!r:.80}: {fault}; write it as in 2026-06-30"
        )
    date = Dates.of([*meant])
    return Dates.of([Date(_EPOCH + timedelta(seconds=date.stop[0] - DAY))]) if date.coarse[0] else date


def holds_dates(sheet: Sheet, heading: str, *, numbers: bool = False) -> bool:
    """Whether a column's first cells are mostly dates. With `numbers`, 45658 and 20250101 count."""
    texts = [text for text in distinct_texts(sheet.table[heading][:_SAMPLE])[0] if not _is_empty(text)]
    dates = [text for text in texts if readings(text) and (numbers or not NUMBER.fullmatch(text))]
    return len(dates) > len(texts) / 2


def read_dates(sheet: Sheet, headings: Sequence[str], settings: TableSettings) -> tuple[Sheet, list[Dates]]:
    """The dates under these headings, and the sheet with what was found out about them."""
    columns = [_Column.of(sheet, heading, settings) for heading in headings]
    system = _system(columns, settings)
    facts, dates = [f"serial numbers of the {system} date system"] if system else [], []
    for column in columns:
        order = _order(column, settings.date_order)
        facts += [f"the {_FIRST[order]} first in {column.heading!r}"] if order else []
        dates.append(column.dates(order, system))
    return sheet.noting(facts, [doubt for column in columns for doubt in _swap_doubts(column)]), dates


def _is_empty(text: str) -> bool:
    return bool(_NO_DATE.fullmatch(text)) or (not text[0].isdigit() and folded(text) in IN_USE)


@dataclass(frozen=True)
class _Column:
    """The distinct cells of a column, with the dates that each can be."""

    sheet: Sheet
    heading: str
    texts: list[str]
    places: NDArray[np.intp]
    readings: list[Mapping[str, Date]]

    @classmethod
    def of(cls, sheet: Sheet, heading: str, settings: TableSettings) -> Self:
        texts, places = distinct_texts(sheet.table[heading])
        texts = ["" if _is_empty(text) else text for text in texts]
        # What only no-tests hold settles nothing, and is kept as it is written.
        tested = np.bincount(places[sheet.tested], minlength=len(texts))
        found: list[Mapping[str, Date]] = [
            readings(text, year_first=settings.date_order == "ymd") if rows else {}
            for text, rows in zip(texts, tested, strict=True)
        ]
        unread = np.array([bool(text and not each) for text, each in zip(texts, found, strict=True)], bool)
        complaint = "it must be a date, such as 2025-03-31, or be left empty if there is none"
        forbid(sheet, heading, unread[places], complaint)
        return cls(sheet, heading, texts, places, found)

    def resting_on(self, bases: Sequence[str]) -> dict[int, Mapping[str, Date]]:
        """By their places, the cells whose reading rests on any of these."""
        return {place: each for place, each in enumerate(self.readings) if not each.keys().isdisjoint(bases)}

    def dates(self, order: str | None, system: str | None) -> Dates:
        bases = [basis for basis in (CERTAIN, order, system) if basis]
        dates = Dates.of([next((each[b] for b in bases if b in each), None) for each in self.readings])
        written = np.array([text or None for text in self.texts], dtype=object)
        return replace(dates, texts=np.where(dates.given, dates.texts, written))[self.places]

    def first_row(self, place: int) -> NDArray[np.bool_]:
        rows: NDArray[np.bool_] = (self.places == place) & self.sheet.tested
        rows[rows.argmax() + 1 :] = False
        return rows

    def refusal(self, place: int, complaint: str) -> InputError:
        return refusal(self.sheet, self.heading, self.first_row(place), complaint)


def _order(column: _Column, given: str | None) -> str | None:
    """None where no cell needs one."""
    if not (cells := column.resting_on(ORDERS)):
        return None
    # For each order, the first cell that rules it out.
    against = {order: next((p for p, each in cells.items() if order not in each), None) for order in ORDERS}
    if given:
        if (place := against[given]) is not None:
            complaint = f'it is no date under date_order = "{given}"; correct it, or that key of [table]'
            raise column.refusal(place, complaint)
        return given
    day, month = against["dmy"], against["mdy"]
    if day is not None and month is not None:
        raise _contradiction(column, cells, day, month)
    possible = [order for order in ORDERS if against[order] is None]
    # 15/03/24 can be 24 March 2015, but a column of such dates read so would scatter over more years.
    if "ymd" in possible and _span(cells, "ymd") >= min(_span(cells, order) for order in possible[:-1]):
        possible.remove("ymd")
    for place, each in cells.items():
        if len({each[order] for order in possible}) > 1:
            ways = "".join(
                f"If it is {each[order]}, add to the spec:{spec_line('table', date_order=order)}"
                for order in possible
            )
            raise column.refusal(place, f"no cell of the column tells the order of day and month. {ways}")
    return possible[0]


def _span(cells: Mapping[int, Mapping[str, Date]], order: str) -> int:
    days = [each[order].start.toordinal() for each in cells.values()]
    return max(days) - min(days)


def _contradiction(column: _Column, cells: Mapping[int, Mapping[str, Date]], *places: int) -> InputError:
    """`places` are those of a cell that cannot have its day first, and of one that cannot have its month."""
    for place in places:
        if cells[place].keys() == {"ymd"}:
            return column.refusal(
                place,
                "it is a date only if its year comes first. Correct it, or if that is so add to the spec:"
                + spec_line("table", date_order="ymd"),
            )
    first, second = sorted(places)
    row = int(column.first_row(first).argmax())
    number = column.sheet.row_numbers[row] if column.sheet.row_numbers else row + 1
    one, other = ("day", "month") if "dmy" in cells[second] else ("month", "day")
    return column.refusal(
        second,
        f"it has the {one} first, but {column.texts[first]!r} in row {number} has the {other} first; "
        "write the whole column one way, best as in 2025-03-31",
    )


def _system(columns: Sequence[_Column], settings: TableSettings) -> str | None:
    """Serial numbers count from 1900, but from 1904 in some workbooks. The closing date may rule that out."""
    serials = [
        (each["1904"], column, place)
        for column in columns
        for place, each in column.resting_on([*SYSTEMS]).items()
    ]
    if not serials:
        return None
    if settings.date_system:
        return str(settings.date_system)
    latest, column, place = max(serials, key=lambda serial: serial[0])
    if settings.as_of is None or closing_date(settings).precede(Dates.of([latest]))[0]:
        return "1900"
    ways = "".join(
        f"If it is {date}, add to the spec:{spec_line('table', date_system=int(system))}"
        for system, date in column.readings[place].items()
    )
    raise column.refusal(place, f"a spreadsheet counts its days from 1900 or from 1904. {ways}")


def _swap_doubts(column: _Column) -> Iterator[Notice]:
    """A spreadsheet of another country converts 03/04/2025 the wrong way, and leaves 13/04/2025 as text."""
    left = column.resting_on(ORDERS).values()
    converted = [next(iter(each.values())) for each in column.resting_on([CERTAIN, *SYSTEMS]).values()]
    if len(converted) < _FEW or not left or any(date.start.day > 12 for date in converted):
        return
    if not any({"dmy", "mdy"} <= each.keys() for each in left):
        yield Notice(
            "doubtful_date",
            f"{column.sheet.name}: in {column.heading!r:.80}, the dates up to the 12th of a month are "
            "written one way and all later ones another. A spreadsheet may have swapped the day and the "
            "month of the former; check them against their source",
        )
