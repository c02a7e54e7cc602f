"""Doubts about a whole campaign of field returns, drawn anew whenever its rows or its spec change."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from cab.tables import vocabulary
from cab.tables.date_columns import DAY, holds_dates, in_months
from cab.tables.dates import CERTAIN, readings
from cab.tables.headings import has_intervals
from cab.tables.kept import Kept, Stored
from cab.tables.returns.ages import Service
from cab.tables.returns.dated import read_service
from cab.tables.returns.nevada import shipment_doubt
from cab.tables.returns.recognition import counts, headed_as_date
from cab.tables.sheet import Sheet, spec_line
from cab.tables.spelling import folded
from cab_shared.notice import Notice
from cab_shared.spec import Spec
from cab_shared.spec.table import ENDED, IN_SERVICE

MAYBE_TRUNCATED = "maybe_truncated"

_FEW = 4
_SILENCE = 20  # times the usual wait between two returns
_RECENT_SERIALS = (36_526, 51_136)  # from 2000 to 2040


def return_doubts(table: pa.Table, spec: Spec) -> Iterator[Notice]:
    stored = Stored.of(table, spec)
    if not (has_intervals(spec) and len(stored.table)):
        return
    kept = [column for column in stored.kept() if not stored.is_dismissed(column)]
    service = _service(stored)
    yield from _truncation_doubts(stored, kept, dated=service is not None)
    if service is None:
        yield from _age_doubts(stored)
        return
    yield from _stale_doubts(stored, service)
    if service.entered.coarse.any() and not spec.table.shipped_at:
        yield shipment_doubt("middle")
    yield from _precision_doubts(service, spec)
    yield from _silence_doubts(service)
    for column in kept:
        yield from _column_doubts(stored, column)


def _service(stored: Stored) -> Service | None:
    table = stored.table
    if not (stored.spec.table.date_columns and IN_SERVICE in table.column_names):
        return None
    sheet = Sheet(table, "campaign")
    if ENDED not in sheet.headings:
        sheet = sheet.with_cells(ENDED, pa.nulls(len(table), pa.string()))
    return read_service(sheet, IN_SERVICE, ENDED, stored.spec.table)[1]


def _stale_doubts(stored: Stored, service: Service) -> Iterator[Notice]:
    """For a campaign that another program has edited."""
    ages = service.columns(stored.values("status"), stored.spec)["time"]
    if (rows := service.entered.given & ~np.isclose(ages, stored.values("time"))).any():
        yield Notice(
            "stale_ages",
            f"The age in test {stored.row_number(rows)} is not the one that its dates give. Check its "
            "status; `cab update` then works every age out again.",
        )


def _truncation_doubts(stored: Stored, kept: list[Kept], *, dated: bool) -> Iterator[Notice]:
    returns_only = stored.spec.table.returns_only
    if returns_only and (not stored.reads("cutoff") or np.isnan(stored.values("cutoff")).any()):
        yield Notice(
            MAYBE_TRUNCATED,
            "[table] says `returns_only`, but some rows have neither dates nor a `cutoff`, and are read as "
            "if they would be in the table however late they had failed. Give them one or the other.",
        )
    if returns_only is not None or stored.reads("cutoff") or (stored.values("status") == "right").any():
        return
    keys = {} if dated else _unread_dates(stored, kept)
    if dated or keys:
        yield Notice(
            MAYBE_TRUNCATED,
            "Every unit of the table has failed. If others are still in service, the lives given here are "
            "too short, perhaps by far: add those units with no date of return. If they are not known, add "
            f"to the spec:{spec_line('table', **keys, returns_only=True)}"
            f"If there are no others:{spec_line('table', returns_only=False)}".rstrip(),
        )


def _unread_dates(stored: Stored, kept: list[Kept]) -> dict[str, str]:
    """The keys that would read a table's dates of shipment and return. A test's start and end are none."""
    sheet = Sheet(stored.table, "campaign")
    field = [
        each.name for each in kept if not set(each.title.split()) & vocabulary.LOOSE_EVENTS - {"failure"}
    ]
    found = {
        name: heading
        for name in (IN_SERVICE, ENDED)
        for heading in headed_as_date(name, field)
        if holds_dates(sheet, heading, numbers=True)
    }
    return found if len(found) == 2 else {}


def _age_doubts(stored: Stored) -> Iterator[Notice]:
    """For ages that are dates: a spreadsheet's serial numbers, or 20250331."""
    times = stored.values("time")
    if not _RECENT_SERIALS[0] <= times.min() <= times.max() < 21_000_000 or len(times) < _FEW - 1:
        return
    low, high = _RECENT_SERIALS
    heading = stored.spec.columns.get("time", "")
    headed = "date" in folded(heading).split() or any(
        headed_as_date(n, [heading]) for n in (IN_SERVICE, ENDED)
    )
    paired = stored.reads("time_upper") or stored.reads("entry") or headed
    paired = paired or bool(headed_as_date(IN_SERVICE, [each.name for each in stored.kept()]))
    compact = times.min() > 19_000_000 and all(CERTAIN in readings(f"{t:.10g}") for t in np.unique(times))
    if compact or (paired and low <= times.min() and times.max() <= high):
        yield Notice(
            "doubtful_date",
            f"The times, from {times.min():.10g} to {times.max():.10g}, look like dates but are read as "
            "ages. If they are dates, give their headings as `in_service` and `ended` under [table].",
        )


def _precision_doubts(service: Service, spec: Spec) -> Iterator[Notice]:
    """A spreadsheet makes 1 March 2025 of Mar-25."""
    ended = service.ended[service.ended.given & ~service.ended.coarse]
    firsts, lasts = ((in_months(np.unique(each)) % 1 == 0).all() for each in (ended.start, ended.stop))
    if spec.table.date_precision is None and len(np.unique(ended.start)) >= _FEW and (firsts or lasts):
        yield Notice(
            "doubtful_date",
            f"Every return is dated the {'first' if firsts else 'last'} of a month, and is read as of that "
            "very day. If only the months are known, add to the spec:"
            f"{spec_line('table', date_precision='month')}"
            f"and if not:{spec_line('table', date_precision='day')}".rstrip(),
        )


def _silence_doubts(service: Service) -> Iterator[Notice]:
    """For a closing date long after the record stopped being kept."""
    returns = np.unique(service.ended.stop[service.ended.given])
    if len(returns) < _FEW or service.ended.given.all():
        return
    silence, span = service.closing.start[0] - returns[-1], returns[-1] - returns[0]
    if silence > max(_SILENCE * span / len(returns), span / 4):
        yield Notice(
            "doubtful_date",
            f"Returns came every {span / DAY / (len(returns) - 1):.2g} days, and then none in the "
            f"{silence / DAY:.0f} days up to the closing date, {service.closing.texts[0]}. If the table "
            "stops earlier, its units look better than they are: correct `as_of` under [table].",
        )


def _column_doubts(stored: Stored, column: Kept) -> Iterator[Notice]:
    """For an ignored column that counts shipments or returns, or that says a returned unit was sound."""
    texts, places = column.words
    rows = np.array([folded(text) in vocabulary.WITHDRAWN for text in texts], dtype=bool)[places]
    rows &= stored.values("status") != "right"
    if rows.any():
        likeness, remedy = (
            "a status",
            "give its heading as `status` under [columns], and its words under [codes]",
        )
    elif (
        counts(column.heading, vocabulary.SHIPMENTS | vocabulary.RETURNS)
        and (rows := column.numbers > 1).any()
    ):
        likeness = "a number of units"
        remedy = "give the returns and the survivors of a shipment their own rows, each with its `count`"
    else:
        return
    yield Notice(
        "unused_column",
        f"{column.name!r:.80} is ignored, but looks like {likeness} ({column.row_example(rows)} in test "
        f"{stored.row_number(rows)}). If it is, {remedy}. If it is not, add to the spec:"
        + spec_line("table", ignore=[column.heading]).rstrip(),
    )
