"""Ages from the dates on which units entered and left service.

The campaign keeps the dates, in ISO 8601, and works its ages out again whenever its rows are read.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cab.tables.cells import forbid, refusal
from cab.tables.date_columns import Dates, closing_date, holds_dates, read_dates
from cab.tables.headings import candidates, has_intervals, pair, sole, usable
from cab.tables.layouts import doubtful_blanks, rewritten
from cab.tables.numbers import NOT_GIVEN, NumberReader
from cab.tables.returns.ages import SHIPPED_AT, Columns, Service, dated_unit
from cab.tables.returns.recognition import date_candidates, is_stored
from cab.tables.returns.statuses import read_statuses
from cab.tables.sheet import Sheet, spec_line
from cab_shared.arrow_arrays import to_floats
from cab_shared.columns import Column
from cab_shared.errors import InputError
from cab_shared.notice import Notice
from cab_shared.spec import Spec
from cab_shared.spec.table import DATE_COLUMNS, ENDED, IN_SERVICE, TableSettings

# In a remedy, for the user to replace.
ANY_DATE = "YYYY-MM-DD"

_EVENTS = {IN_SERVICE: "entered service", ENDED: "failed or left service"}


def is_dated(sheet: Sheet, spec: Spec) -> bool:
    """Whether ages are to come from dates. A table that has ages and no dates, as a simulated one, stands."""
    if not spec.table.date_columns:
        return False
    found = [bool(date_candidates(name, sheet.headings, spec)) for name in DATE_COLUMNS]
    has_dates = any(found) if spec.table.ended else all(found) or IN_SERVICE in sheet.headings
    return has_dates or "time" not in candidates(sheet.headings, spec, strictly=True)


def from_dates(sheet: Sheet, spec: Spec, *, stored: bool = False) -> Sheet:
    """`stored` says that the ages in the sheet were worked out from its dates, and may be replaced."""
    settings, unit = spec.table, dated_unit(spec)
    sheet, start, end = _with_date_columns(sheet, spec)
    sheet, service = read_service(sheet, start, end, settings)
    sheet, state, said = read_statuses(sheet, spec, (start, end), service.ended.given)
    status = np.where(said == "", np.where(service.ended.given, "failed", "right"), said)
    earlier = _ages_given(sheet, spec) if is_stored(sheet.headings) else {}
    undated = ~(service.entered.given | service.ended.given) & ~np.isnan(earlier.get("time", np.nan))
    _require_sound(replace(sheet, no_tests=undated | ~sheet.tested), start, end, service, status, settings)

    columns = service.columns(status, spec)
    columns |= {name: np.where(undated, ages, columns[name]) for name, ages in earlier.items()}
    as_said = np.where(said == "", np.array(None), said)
    columns["status"] = np.where(undated | ~sheet.tested, as_said, columns["status"])
    changed = service.ended.given & sheet.tested & ~np.isclose(earlier.get("time", np.nan), columns["time"])
    doubts = [*_blank_doubts(sheet, end)]
    if earlier and changed.any() and not stored:
        doubts += _edit_doubts(sheet, end, changed & (status == "right"))
    else:
        sheet = sheet.without(earlier)
    if np.isnan(columns["time_upper"]).all():
        del columns["time_upper"]

    columns |= {IN_SERVICE: service.entered.texts, ENDED: service.ended.texts}
    blamed = dict.fromkeys(columns, end) | {IN_SERVICE: start, "status": state or end}
    sheet = sheet.making_way({*columns, "time_upper"} - {*blamed.values()}).noting(doubts=doubts)
    facts = _facts(service, columns, sheet.tested & ~undated, unit)
    return replace(rewritten(sheet, spec, columns, blamed), age_unit=unit).noting(facts)


def read_service(sheet: Sheet, start: str, end: str, settings: TableSettings) -> tuple[Sheet, Service]:
    sheet, dates = read_dates(sheet, (start, end), settings)
    entered, ended = (each.to_the_month() if settings.date_precision == "month" else each for each in dates)
    return sheet, Service(entered, ended, closing_date(settings), SHIPPED_AT[settings.shipped_at or "middle"])


def with_advice_on_dates(error: InputError, sheet: Sheet, spec: Spec) -> InputError:
    """For a table that was refused, and that has dates of which the spec says nothing."""
    if spec.table.date_columns or not has_intervals(spec):
        return error
    dates = [heading for heading in usable(sheet.headings, spec) if holds_dates(sheet, heading)]
    starts, ends = (
        [each for each in date_candidates(name, sheet.headings, spec) if each in dates]
        for name in DATE_COLUMNS
    )
    time = sole(candidates(sheet.headings, spec).get("time"))
    has_ages = time is not None and time not in dates
    headed = pair(*(date_candidates(name, sheet.headings, spec)[:1] for name in DATE_COLUMNS))
    if starts and ends:
        headed = starts[0], ends[0]
    if not (chosen := headed or (None if has_ages else pair(dates[:1], dates[1:2]))):
        return error
    remedy = (
        f"If units entered service on the dates under {chosen[0]!r:.80} and failed on those under "
        f"{chosen[1]!r:.80}, add to the spec:{spec_line('table', in_service=chosen[0], ended=chosen[1])}"
    )
    fault = str(error).rstrip("\n") + "\n" if has_ages else f"{sheet.name} has dates, and no column of ages. "
    return InputError(fault + remedy)


def no_closing_date(source: str, reason: str) -> InputError:
    return InputError(
        f"{source}: {reason}. Up to what date are the returns complete? Give that closing date in the spec:"
        + spec_line("table", as_of=ANY_DATE)
    )


def _with_date_columns(sheet: Sheet, spec: Spec) -> tuple[Sheet, str, str]:
    """With the headings of the two dates. A typed test, or an export, may lack that of the end."""
    may_lack = sheet.written_for_caboum or is_stored(sheet.headings)
    if may_lack and not date_candidates(ENDED, sheet.headings, spec):
        sheet = sheet.with_cells(ENDED, pa.nulls(len(sheet.table), pa.string()))
    start, end = (_date_heading(name, sheet, spec) for name in DATE_COLUMNS)
    if start == end:
        raise InputError(f"{sheet.name}: {start!r:.80} is taken for both dates; correct [table] in the spec")
    return sheet, start, end


def _date_heading(name: str, sheet: Sheet, spec: Spec) -> str:
    found = date_candidates(name, sheet.headings, spec)
    if len(found) > 1:
        found = [heading for heading in found if holds_dates(sheet, heading, numbers=True)] or found
    if heading := sole(found):
        return heading
    wanted = getattr(spec.table, name)
    if sheet.row_numbers == ():
        raise InputError(f"{sheet.name}: '{wanted or name}' is missing; add {name}=DATE")
    offered = found or [heading for heading in sheet.headings if holds_dates(sheet, heading)]
    others = date_candidates(next(each for each in DATE_COLUMNS if each != name), sheet.headings, spec)
    offered = [heading for heading in offered if [heading] != others] or ["Your heading"]
    lack = f"no column {wanted!r:.80}; " if wanted else ""
    raise InputError(
        f"{sheet.name}: {lack}which column has the date on which each unit {_EVENTS[name]}? Say it in the "
        f"spec:{'or:'.join(spec_line('table', **{name: heading}) for heading in offered[:4])}"
    )


def _ages_given(sheet: Sheet, spec: Spec) -> Columns:
    """Those that a campaign, or its export, holds beside the dates."""
    names = [name for name in ("time", "time_upper", "cutoff") if name in sheet.headings]
    names = [name for name in names if name != "cutoff" or spec.table.returns_only]
    reader = NumberReader(sheet, spec.table, names, names)
    return {name: to_floats(reader.read(name, Column(name, "number"), NOT_GIVEN)) for name in names}


def _require_sound(
    sheet: Sheet, start: str, end: str, service: Service, status: NDArray[Any], settings: TableSettings
) -> None:
    entered, ended, closing = service.entered, service.ended, service.closing
    forbid(sheet, start, ~entered.given, "every unit needs the date on which it entered service; fill it in")
    if (early := ended.precede(entered) & sheet.tested).any():
        when = entered.texts[early.argmax()]
        raise refusal(sheet, end, early, f"it is before the row's {start!r:.80}, {when}; correct one of them")
    for heading, dates in ((start, entered), (end, ended)):
        late = f"it is after the closing date, {closing.texts[0]}; correct it, or `as_of` under [table]"
        forbid(sheet, heading, closing.precede(dates), late)
    forbid(
        sheet, end, ~ended.given & (status != "right"), "the row's status says that it failed; give the date"
    )
    if settings.returns_only:
        complaint = "this unit did not fail, but [table] says `returns_only`; remove that key, or the row"
        forbid(sheet, end, status == "right", complaint)
    if settings.as_of is None and (settings.returns_only or (~ended.given & sheet.tested).any()):
        reason = "returns alone are" if settings.returns_only else "the age of a unit in service is"
        last = _latest(entered[sheet.tested], ended[sheet.tested])
        raise no_closing_date(sheet.name, f"{reason} counted up to the day that closes the record{last}")


def _latest(*columns: Dates) -> str:
    dated = [
        (each.start[n], each.texts[n])
        for each in columns
        if each.given.any()
        for n in [np.nanargmax(each.start)]
    ]
    return f", and its last date is {max(dated)[1]}" if dated else ""


def _blank_doubts(sheet: Sheet, end: str) -> Iterator[Notice]:
    if fault := doubtful_blanks(sheet, end, "a dash"):
        yield Notice("doubtful_blank", str(fault))


def _edit_doubts(sheet: Sheet, end: str, rows: NDArray[np.bool_]) -> Iterator[Notice]:
    """For a return written into an export, beside the status that the unit had in service."""
    if rows.any():
        complaint = "the status is still right, so the unit left service unfailed; if not, make it failed"
        yield Notice("doubtful_date", str(refusal(sheet, end, rows, complaint)))


def _facts(service: Service, columns: Columns, dated: NDArray[np.bool_], unit: str) -> Iterator[str]:
    closing, ended = service.closing.texts[0], service.ended.given & dated
    yield f"ages in {unit}" + (f", up to {closing}" if closing else "")
    failed, coarse = ended & (columns["status"] != "right"), service.entered.coarse | service.ended.coarse
    at_once = failed & ~coarse & (service.end_ages()[0] == 0)
    for rows, fact in (
        (at_once & (columns["time"] > 0), "a failure on its first day is left-censored at one day"),
        (at_once & (columns["time"] == 0), "a failure on its first day is dead on arrival"),
        (failed & service.ended.coarse, "a failure lies anywhere in its period"),
        (ended & ~failed, "a unit that left service unfailed is suspended on that date"),
    ):
        if count := np.count_nonzero(rows):
            yield f"{fact} ({count:,} of the rows)"
