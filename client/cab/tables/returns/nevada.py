"""From a Nevada chart to failures between two ages, and suspensions at the close of the chart."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cab.tables.cells import as_text, forbid, refusal
from cab.tables.date_columns import SECONDS, Floats
from cab.tables.layouts import rewritten
from cab.tables.returns.ages import SHIPPED_AT, censored, stated_unit
from cab.tables.returns.chart import Chart
from cab.tables.returns.dated import no_closing_date
from cab.tables.returns.periods import Grid, read_grid
from cab.tables.sheet import Sheet, spec_line
from cab_shared.arrow_arrays import to_texts
from cab_shared.errors import InputError
from cab_shared.notice import Notice
from cab_shared.spec import Spec
from cab_shared.spec.table import TableSettings

Cells = NDArray[np.bool_]

# The name under which a campaign keeps the label of each row's shipment.
SHIPMENT = "shipment"

_UNLIKELY_ABSENCE = 5  # Where so many returns were due, none is hardly chance.
_TELLING_STEPS = 10


def from_chart(sheet: Sheet, spec: Spec) -> Sheet:
    settings, chart = spec.table, Chart.of(sheet, spec)
    grid = read_grid(chart.sheet, chart.label, chart.periods, chart.returns, settings)
    order = np.argsort(grid.start[0])
    chart, grid = chart.reordered(order), grid.reordered(order)
    doubts = [*_cumulative_doubts(chart, grid, settings)]
    chart = _by_period(chart) if settings.cumulative else chart
    _require_sound(chart, grid, settings)
    shipped_at = _shipped_at(chart, grid, settings)
    origin = grid.shipments.start + SHIPPED_AT[shipped_at] * grid.shipments.width
    closing = _closing(chart, grid, settings)
    watched = np.maximum(np.minimum(closing, _reach(chart, grid)) - origin, 0)
    low, high = (np.clip(ends - origin[:, None], 0, watched[:, None]) for ends in (grid.start, grid.stop))
    _forbid_cells(chart, (chart.returns > 0) & (high == 0), _too_soon(shipped_at))
    doubts += [
        *_convention_doubts(chart, grid, shipped_at, settings),
        *_closing_doubts(chart, grid, closing, settings),
        *_gap_doubts(chart, grid, high - low, watched),
    ]
    unit, scale = _unit(grid, spec)
    sheet = _listed(chart, low * scale, high * scale, watched * scale, spec)
    first = high[0][high[0] > 0][:1] * scale
    facts = [
        f"a Nevada chart of returns by {'age' if grid.by_age else 'calendar period'}"
        + (f", with the units shipped in {chart.quantity!r}" if chart.quantity else ""),
        *(f"a first period's returns failed by the age of {age:.4g} {unit or ''}".rstrip() for age in first),
    ]
    return replace(sheet, age_unit=unit).noting(facts, doubts)


def _listed(chart: Chart, low: Floats, high: Floats, watched: Floats, spec: Spec) -> Sheet:
    """A row for each cell with returns, and one for each shipment's survivors."""
    returns = np.nan_to_num(chart.returns)
    counts = np.column_stack([returns, chart.shipped - returns.sum(axis=1)])
    listed = counts > 0
    listed[:, -1] |= ~chart.sheet.tested | (chart.quantity is not None) & ~listed.any(axis=1)
    rows, places = np.nonzero(listed)
    low, high = (np.column_stack([ages, watched])[listed] for ages in (low, high))
    columns = censored(low, high, failed=places < len(chart.periods)) | {"count": counts[listed]}
    if spec.table.returns_only:
        columns["cutoff"] = watched[rows]
    sheet = chart.sheet.taking(rows).without(chart.periods[1:])
    blamed = dict.fromkeys(columns, chart.periods[0]) | {"count": chart.quantity or chart.periods[0]}
    if chart.label:
        columns[SHIPMENT], blamed[SHIPMENT] = to_texts(as_text(sheet.table[chart.label])), chart.label
    return rewritten(sheet.making_way(columns.keys() - blamed.values()), spec, columns, blamed)


def _forbid_cells(chart: Chart, broken: Cells, complaint: str) -> None:
    for heading, rows in zip(chart.periods, broken.T, strict=True):
        forbid(chart.sheet, heading, rows, complaint)


def _by_period(chart: Chart) -> Chart:
    """The returns of each period, from running totals."""
    totals = np.fmax.accumulate(np.nan_to_num(chart.returns), axis=1)
    _forbid_cells(
        chart, (chart.returns < totals) & (chart.returns > 0), "a running total cannot fall; correct it"
    )
    steps = np.diff(totals, axis=1, prepend=0)
    return replace(chart, returns=np.where(chart.returns >= totals, steps, np.nan))


def _require_sound(chart: Chart, grid: Grid, settings: TableSettings) -> None:
    returned = chart.returns > 0
    _forbid_cells(
        chart, returned & grid.before_shipment, "these returns come before their shipment; move them"
    )
    totals = np.nansum(chart.returns, axis=1)
    if chart.quantity and (excess := (totals > chart.shipped) & chart.sheet.tested).any():
        complaint = f"the row has {totals[excess.argmax()]:.0f} returns, more than were shipped; correct it"
        raise refusal(chart.sheet, chart.quantity, excess, complaint)
    if not _filled(chart, grid).any():
        raise InputError(
            f"{chart.sheet.name}: the chart has no count of returns; write 0 where there is none"
        )
    if (closing := grid.closing(settings)) is not None:
        late = f"it is after the closing date, {settings.as_of}; correct it, or `as_of` under [table]"
        # The first period in service may be that of the shipment.
        slack = grid.shipments.width * grid.counts_from_service
        _forbid_cells(chart, returned & (grid.start - slack >= closing), late)
        if chart.label:
            forbid(chart.sheet, chart.label, (grid.shipments.start >= closing) & (chart.shipped > 0), late)


def _filled(chart: Chart, grid: Grid) -> Cells:
    return ~np.isnan(chart.returns) & ~grid.before_shipment


def _shipped_at(chart: Chart, grid: Grid, settings: TableSettings) -> str:
    """The middle of its period, if a shipment's returns are counted from then on; else its end."""
    if grid.counts_from_service:
        return "end"
    first = grid.at_shipment[grid.shipments.start.argmin()].any()
    cells = chart.returns[grid.at_shipment]
    return settings.shipped_at or ("middle" if (cells > 0).any() or (first and (cells == 0).any()) else "end")


def _too_soon(shipped_at: str) -> str:
    return (
        f"these returns come before the {shipped_at} of their shipment's period, when it is taken to enter "
        f"service. Correct them, or add to the spec:{spec_line('table', shipped_at='start')}"
    )


def _closing(chart: Chart, grid: Grid, settings: TableSettings) -> float:
    """The end of the last period that is filled in, unless the closing date says otherwise."""
    if (stated := grid.closing(settings)) is None:
        return float(grid.stop[_filled(chart, grid)].max())
    if grid.counts_from_service:
        return max(stated, float(grid.stop[chart.returns > 0].max(initial=-np.inf)))
    return min(stated, float(grid.stop.max()))


def _reach(chart: Chart, grid: Grid) -> Floats:
    """How far each shipment's returns are counted: a chart may stop at the age at which the warranty ends."""
    shipped = grid.shipments.start
    ages: Floats = np.where(_filled(chart, grid), grid.stop - shipped[:, None], 0).max(axis=1)
    # Rows that are only listed say nothing of one another.
    return shipped + (ages if grid.by_age and not grid.shipments.spaced else float(ages.max()))


def _unit(grid: Grid, spec: Spec) -> tuple[str | None, float]:
    """That of the ages, and how many of it make one of the chart's."""
    own, width = grid.shipments.unit, grid.shipments.width
    if own is None:
        return stated_unit(spec), 1.0
    unit = stated_unit(spec) or {("days", 7.0): "weeks", ("months", 12.0): "years"}.get((own, width), own)
    return unit, SECONDS[own] / SECONDS[unit]


def _convention_doubts(
    chart: Chart, grid: Grid, shipped_at: str, settings: TableSettings
) -> Iterator[Notice]:
    if not (grid.counts_from_service or settings.shipped_at):
        yield shipment_doubt(shipped_at, f"{chart.sheet.name}: ")


def shipment_doubt(shipped_at: str, source: str = "") -> Notice:
    return Notice(
        "assumed_ages",
        f"{source}units are taken to enter service at the {shipped_at} of the period of their shipment. "
        "Half a period either way changes the shape and the early life. To confirm it, or to choose among "
        f'"start", "middle" and "end", add to the spec:{spec_line("table", shipped_at=shipped_at)}'.rstrip(),
    )


def _closing_doubts(chart: Chart, grid: Grid, closing: float, settings: TableSettings) -> Iterator[Notice]:
    """For zeros that may stand for periods to come, and for a closing date that the chart does not reach."""
    name, width, stated = chart.sheet.name, grid.shipments.width, grid.closing(settings)
    if settings.as_of and (stated is None or (not grid.by_age and stated >= closing + width)):
        reason = "its periods are not dated" if stated is None else "it has no later column"
        message = f"{name}: the chart closes with its last period and not on {settings.as_of}, since {reason}"
        yield Notice("doubtful_date", message)
    if stated is not None or not (returned := chart.returns > 0).any():
        return
    filled, last = _filled(chart, grid), grid.stop[returned].max()
    quiet = filled & (grid.start >= last)
    due = np.count_nonzero(quiet) * chart.returns[filled & ~quiet].mean()
    rectangle = grid.by_age and filled.all() and closing - last > width
    if due >= _UNLIKELY_ABSENCE or rectangle:
        reason = "the last periods have nothing but zeros, which may stand for periods still to come"
        if grid.shipments.dated:
            raise no_closing_date(name, reason)
        yield Notice("doubtful_blank", f"{name}: {reason}. They are read as no returns; empty any that does")


def _gap_doubts(chart: Chart, grid: Grid, spans: Floats, watched: Floats) -> Iterator[Notice]:
    """For stretches of a shipment's service of which the chart says nothing, and so shows no return."""
    sheet, heading = chart.sheet, chart.label or chart.quantity or chart.periods[0]
    if (gaps := ~np.isclose(spans.sum(axis=1), watched) & sheet.tested).any():
        complaint = (
            "some periods of this shipment's service have no column, and are taken to have had no return; "
            "if their returns are not known, remove the row"
        )
        yield Notice("missing_column", str(refusal(sheet, heading, gaps, complaint)))
    blank = np.isnan(chart.returns) & (spans > 0) & (sheet.tested & (chart.shipped != 0))[:, None]
    # A chart that never writes 0 leaves it blank, which is safe where its dates tell how far each row goes.
    writes_zeros = (chart.returns[spans > 0] == 0).any()
    if blank.any() and (writes_zeros or sheet.blanks_are_doubtful or not grid.shipments.spaced):
        place = int(blank.any(axis=0).argmax())
        complaint = "it is read as no return; write 0 for every period that had none"
        yield Notice("doubtful_blank", str(refusal(sheet, chart.periods[place], blank[:, place], complaint)))


def _cumulative_doubts(chart: Chart, grid: Grid, settings: TableSettings) -> Iterator[Notice]:
    steps = np.diff(np.where(_filled(chart, grid) & (chart.returns > 0), chart.returns, np.nan), axis=1)
    later_zeros = (chart.returns == 0) & (np.fmax.accumulate(chart.returns, axis=1) > 0)
    falls = (steps < 0).any() or (later_zeros[:, :-1] & (chart.returns[:, 1:] > 0)).any()
    if settings.cumulative is None and np.count_nonzero(steps >= 0) >= _TELLING_STEPS and not falls:
        yield Notice(
            "maybe_cumulative",
            f"{chart.sheet.name}: no shipment's returns ever fall from one period to the next. They are read "
            f"as each period's own. If they are running totals, add to the spec:"
            f"{spec_line('table', cumulative=True)}and if not:"
            + spec_line("table", cumulative=False).rstrip(),
        )
