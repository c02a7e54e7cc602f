"""The periods of a Nevada chart: when each row was shipped, and what stretch of time each column covers."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cab.tables import vocabulary
from cab.tables.cells import distinct_texts
from cab.tables.date_columns import DAY, Dates, Floats, closing_date, holds_dates, in_months, read_dates
from cab.tables.dates import month_number
from cab.tables.returns.recognition import bare, period_number, title_words
from cab.tables.sheet import Sheet, spec_line
from cab_shared.arrow_arrays import from_texts
from cab_shared.errors import InputError
from cab_shared.spec.table import TableSettings

_TELLING_BLANKS = 3


@dataclass(frozen=True)
class Periods:
    """Stretches of one `width`, counted in `unit`, which is None for periods that are only numbered."""

    start: Floats
    width: float = 1.0
    unit: str | None = None
    # Whether they lie on the calendar, so that a closing date has a place among them.
    dated: bool = False
    # Whether the chart says how far apart they are, or only lists them.
    spaced: bool = True


@dataclass(frozen=True)
class Grid:
    """The stretch that each cell of a chart covers, on the scale of its shipments."""

    shipments: Periods
    start: Floats
    stop: Floats
    by_age: bool

    @property
    def counts_from_service(self) -> bool:
        """Whether the columns give ages outright, and leave nothing to assume of the day of shipment."""
        return self.by_age and not self.at_shipment.any()

    @property
    def before_shipment(self) -> NDArray[np.bool_]:
        return self.stop <= self.shipments.start[:, None]

    @property
    def at_shipment(self) -> NDArray[np.bool_]:
        return ~self.before_shipment & (self.start < self.shipments.start[:, None] + self.shipments.width)

    def reordered(self, order: NDArray[np.intp]) -> "Grid":
        return replace(self, start=self.start[:, order], stop=self.stop[:, order])

    def closing(self, settings: TableSettings) -> float | None:
        if settings.as_of is None or not self.shipments.dated:
            return None
        stop = closing_date(settings).stop
        return float((in_months(stop) if self.shipments.unit == "months" else stop / DAY)[0])


def read_grid(
    sheet: Sheet, label: str | None, headings: Sequence[str], returns: Floats, settings: TableSettings
) -> Grid:
    """`label` heads the shipments' periods, and `headings` the `returns`, which are NaN where blank."""
    numbers = [period_number(heading) for heading in headings]
    if None in numbers:
        return _by_calendar(sheet, label, headings, settings)
    counted, shipments = np.array(numbers, dtype=np.float64), _shipments(sheet, label, settings)
    if (np.diff(counted) == 0).any():
        raise InputError(f"{sheet.name}: two columns of returns have the same number; correct one")
    words = {word for heading in headings for word in title_words(heading)}
    same_numbering = shipments.unit is None and shipments.spaced
    shipments, width = _on_one_scale(shipments, words)
    said = settings.returns_by or ("age" if words & vocabulary.SAYS_AGE else None)
    if (said or _shape(sheet, shipments, returns)) == "age":
        # Period 1 follows that of the shipment, and a column covers all the periods since the last.
        stop = shipments.start[:, None] + shipments.width + counted * width
        spans = np.diff(counted, prepend=-1 if counted[0] == 0 else 0) * width
        return Grid(shipments, stop - spans, stop, by_age=True)
    # Unless the numbers say otherwise, the first shipment comes just before the first period.
    shift = 0 if same_numbering else (counted[0] - 1) * width - shipments.start.min()
    return _grid(
        replace(shipments, start=shipments.start + shift, dated=False), Periods(counted * width, width)
    )


def _on_one_scale(shipments: Periods, words: Set[str]) -> tuple[Periods, float]:
    """The shipments in the unit of the numbered columns, whose headings have these words; and their width."""
    named = [vocabulary.PERIODS[word] for word in sorted(words) if word in vocabulary.PERIODS]
    on_odd_days = (
        shipments.unit == "days" and shipments.width < 7 and np.diff(np.unique(shipments.start), 2).any()
    )
    unit, width = named[0] if named else (None, 1.0) if on_odd_days else (shipments.unit, shipments.width)
    if shipments.unit not in (None, unit):
        shipments = Periods(np.arange(len(shipments.start), dtype=np.float64), spaced=False)
    if shipments.unit is None:
        shipments = replace(shipments, start=shipments.start * width, width=width, unit=unit)
    return shipments, width


def _grid(shipments: Periods, columns: Periods) -> Grid:
    start = np.broadcast_to(columns.start, (len(shipments.start), len(columns.start)))
    return Grid(shipments, start, start + columns.width, by_age=False)


def _shape(sheet: Sheet, shipments: Periods, returns: Floats) -> str:
    """What numbered columns are. Later shipments lack the first periods of a calendar, or the last ages."""
    rank = np.unique(shipments.start, return_inverse=True)[1]
    lower_left = np.arange(returns.shape[1]) < rank[:, None]
    early, late = (np.count_nonzero(returns[each] > 0) for each in (lower_left, lower_left[:, ::-1]))
    starts_together = np.isnan(returns[:, 0]).mean() <= 0.5 or not late
    if (early > late / 2 and starts_together) or not lower_left.any():
        return "age"
    blank_left, blank_right = (np.isnan(returns[each]).all() for each in (lower_left, lower_left[:, ::-1]))
    if blank_right and not blank_left:
        return "age"
    if blank_left and not blank_right and np.count_nonzero(lower_left) >= _TELLING_BLANKS:
        return "period"
    raise InputError(
        f"{sheet.name}: what do the numbered columns count? If it is the periods since each shipment, add to "
        f"the spec:{spec_line('table', returns_by='age')}If it is the periods of the calendar:"
        + spec_line("table", returns_by="period")
    )


def _labels(sheet: Sheet, label: str) -> list[str]:
    texts, places = distinct_texts(sheet.table[label])
    return [texts[place] for place in places]


def _shipments(
    sheet: Sheet, label: str | None, settings: TableSettings, like: Periods | None = None
) -> Periods:
    """`like` are the periods of the returns, if they are known."""
    labels = [] if label is None else _labels(sheet, label)
    if (months := _month_numbers(labels)) is not None:
        first = months[0] if like is None else like.start[0] - (like.start[0] - months[0]) % 12
        return Periods(_running(months, first), unit="months", dated=bool(like and like.dated))
    if label is not None and holds_dates(sheet, label, numbers=True):
        (dates,) = read_dates(sheet, [label], settings)[1]
        if not dates.given.all():
            number = (sheet.row_numbers or range(1, len(labels) + 1))[int(dates.given.argmin())]
            raise InputError(f"{sheet.name}, row {number}: {label} is no period of shipment; fill it in")
        return _on_calendar(dates, like)
    numbers = [period_number(text) for text in labels]
    if numbers and None not in numbers:
        start = np.array(numbers, dtype=np.float64)
        return Periods(start, spaced=bool(np.ptp(start) < 2 * len(start)))  # Or they number the lots.
    return Periods(np.arange(len(sheet.table), dtype=np.float64), spaced=False)


def _by_calendar(sheet: Sheet, label: str | None, headings: Sequence[str], settings: TableSettings) -> Grid:
    texts = [bare(heading) for heading in headings]
    if (months := _month_numbers(texts)) is not None:
        shipments = _shipments(sheet, label, settings)
        first = shipments.start.min()
        columns = Periods(_running(months, first + (months[0] - first) % 12), unit="months")
    else:
        row = Sheet(pa.table([from_texts(texts)], names=["a heading"]), sheet.name, row_numbers=())
        (dates,) = read_dates(row, row.headings, settings)[1]
        if len(set(dates.months)) > 1 or len(set(dates.start)) < len(headings):
            raise InputError(
                f"{sheet.name}: the periods of the returns overlap or differ in length; list any subtotal "
                "under `ignore` in [table]"
            )
        columns = _on_calendar(dates, None)
        shipments = _shipments(sheet, label, settings, columns)
    if shipments.unit != columns.unit:
        raise InputError(
            f"{sheet.name}: the returns are by date, so each row needs the date of its shipment, such as "
            "2025-03; add that column, or give its heading in the spec:"
            + spec_line("table", in_service="Your heading")
        )
    return _grid(shipments, columns)


def _on_calendar(dates: Dates, like: Periods | None) -> Periods:
    """Full dates may stand for months, as a spreadsheet makes 1 March 2025 of Mar-25."""
    days, months = np.floor(dates.start / DAY), np.floor(in_months(dates.start))
    monthly = dates.coarse.any() or len(np.unique(months)) == len(np.unique(days))
    if not (like.unit == "months" if like else monthly):
        return Periods(days, like.width if like else _step(days), "days", dated=True)
    width = float(dates.months.max()) or (like.width if like else _step(months))
    ends_period = ~dates.coarse & (in_months(dates.stop) % 1 == 0)
    return Periods(months - (width - 1) * ends_period.all(), width, "months", dated=True)


def _step(starts: Floats) -> float:
    return float(np.gcd.reduce((starts - starts.min()).astype(np.int64))) or 1.0


def _month_numbers(texts: Sequence[str]) -> Floats | None:
    """From 0, if each text is a month's name with no year."""
    numbers = [month_number(text) for text in texts]
    return None if None in numbers or not numbers else np.array(numbers, dtype=np.float64) - 1


def _running(months: Floats, first: float) -> Floats:
    """Each month is the next of its name, or the same."""
    return first + np.cumsum(np.diff(months, prepend=months[0]) % 12)
