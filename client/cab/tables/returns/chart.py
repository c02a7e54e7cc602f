"""The cells of a Nevada chart: a row a shipment, a column a period of returns, and totals to leave out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from cab.tables import vocabulary
from cab.tables.cells import distinct_texts, forbid
from cab.tables.codes import NUMBER
from cab.tables.date_columns import Floats, holds_dates
from cab.tables.headings import named, sole, unclaimed
from cab.tables.numbers import NOT_GIVEN, NumberReader
from cab.tables.returns.recognition import (
    counts,
    period_headings,
    period_number,
    quantity_candidates,
    title_words,
)
from cab.tables.sheet import Sheet, spec_line
from cab.tables.spelling import says_no_value
from cab_shared.arrow_arrays import to_floats
from cab_shared.columns import Column
from cab_shared.errors import InputError
from cab_shared.rows import expectation
from cab_shared.spec import Spec

_BLANK = rf"{NOT_GIVEN}|[–—.]|-+"


@dataclass(frozen=True)
class Chart:
    sheet: Sheet
    # Headings: of the shipments' periods, of the numbers shipped, and of the returns.
    label: str | None
    quantity: str | None
    periods: list[str]
    # NaN where a cell is blank.
    shipped: Floats
    returns: Floats

    @classmethod
    def of(cls, sheet: Sheet, spec: Spec) -> Self:
        periods = period_headings(sheet.headings, spec)
        periods.sort(key=lambda heading: period_number(heading) or 0)
        others = [heading for heading in sheet.headings if heading not in periods]
        sheet = _without_rows(sheet, _are_totals(sheet, others))
        if not len(sheet.table):
            raise InputError(f"{sheet.name} has the headings of a Nevada chart, and no shipment; add them")
        label = _label(sheet, spec, others, periods[0])
        quantity = _quantity(sheet, spec, [heading for heading in others if heading != label])
        numeric = [*filter(None, [quantity]), *periods]
        reader = NumberReader(sheet, spec.table, numeric)
        numbers = np.column_stack([_counts(reader, heading) for heading in numeric])
        if _ends_with_sums(numbers) and not (label and distinct_texts(sheet.table[label][-1:])[0][0]):
            sheet, numbers = _without_rows(sheet, np.arange(len(numbers)) == len(numbers) - 1), numbers[:-1]
        shipped = numbers[:, 0] if quantity else np.full(len(numbers), np.nan)
        if quantity:
            forbid(sheet, quantity, np.isnan(shipped), "every shipment needs its number of units; fill it in")
        sheet = sheet.noting(reader.facts, reader.doubts)
        return cls(sheet, label, quantity, periods, shipped, numbers[:, -len(periods) :])._without_totals(
            spec
        )

    def reordered(self, order: NDArray[np.intp]) -> Self:
        return replace(self, periods=[self.periods[place] for place in order], returns=self.returns[:, order])

    def _without_totals(self, spec: Spec) -> Self:
        sheet, totals = self.sheet, []
        returned = np.nansum(self.returns, axis=1)
        used = {self.label, self.quantity, *self.periods}
        for heading in (each for each in unclaimed(sheet.headings, spec) if each not in used):
            values = _whole_numbers(sheet, heading)
            headed = vocabulary.TOTALS & set(title_words(heading)) or "%" in heading
            adds_up = any((values == each).all() for each in (returned, self.shipped - returned))
            if headed or (adds_up and values is not None) or counts(heading, vocabulary.RETURNS):
                totals.append(heading)
            elif values is not None and self._is_among_periods(heading):
                raise InputError(
                    f"{sheet.name}: {heading!r:.80} is among the returns, but is no period like the others. "
                    "Correct it, or if it holds no returns add to the spec:"
                    + spec_line("table", ignore=[heading])
                )
        facts = [f"{heading!r} is a total" for heading in totals]
        return replace(self, sheet=sheet.without(totals).noting(facts))

    def _is_among_periods(self, heading: str) -> bool:
        """As a period under a mistyped heading would be."""
        offset = self.sheet.headings.index(heading) - self.sheet.headings.index(self.periods[0])
        return offset > 0 or (offset == -1 and any(map(str.isdigit, heading)))


def _ends_with_sums(numbers: Floats) -> bool:
    """Totals may come with no word to say so."""
    last, sums = numbers[-1], np.nansum(numbers[:-1], axis=0)
    return len(numbers) > 2 and bool((np.isnan(last) | (last == sums)).all())


def _are_totals(sheet: Sheet, headings: Sequence[str]) -> NDArray[np.bool_]:
    rows = np.zeros(len(sheet.table), dtype=bool)
    for heading in headings[:2]:
        texts, places = distinct_texts(sheet.table[heading])
        rows |= np.array([bool(vocabulary.SUMS & set(title_words(text))) for text in texts], bool)[places]
    return rows


def _without_rows(sheet: Sheet, totals: NDArray[np.bool_]) -> Sheet:
    return sheet.taking(np.flatnonzero(~totals)).noting(["totals left out"]) if totals.any() else sheet


def _label(sheet: Sheet, spec: Spec, others: Sequence[str], first_period: str) -> str | None:
    """The column of dates; or else the first, unless it has the numbers shipped."""
    if wanted := spec.table.in_service:
        if heading := sole(named(wanted, others)):
            return heading
        raise InputError(f"{sheet.name}: no column {wanted!r:.80}; correct `in_service` under [table]")
    quantities = [
        each for each in quantity_candidates(others, spec) if _whole_numbers(sheet, each) is not None
    ]
    spare = [heading for heading in others if heading not in quantities[-1:]]
    leading = [
        heading for heading in spare if heading in sheet.headings[: sheet.headings.index(first_period)]
    ]
    dated = [heading for heading in spare if holds_dates(sheet, heading, numbers=[heading] == leading[:1])]
    if len(dated) > 1:
        raise InputError(
            f"{sheet.name}: which column has the period in which each shipment entered service? Say it in "
            f"the spec:{'or:'.join(spec_line('table', in_service=heading) for heading in dated)}"
        )
    return next(iter(dated or leading), None)


def _quantity(sheet: Sheet, spec: Spec, others: Sequence[str]) -> str | None:
    found = quantity_candidates(others, spec)
    if spec.table.returns_only:
        if found:
            raise InputError(
                f"{sheet.name}: {found[0]!r:.80} gives the units that are still in service, so the chart is "
                "not of returns only; remove `returns_only` from [table]"
            )
        return None
    if heading := sole(found):
        return heading
    offered = found or [heading for heading in others if _whole_numbers(sheet, heading) is not None]
    remedies = "or:".join(spec_line("table", shipped=heading) for heading in offered[:3] or ["Your heading"])
    raise InputError(
        f"{sheet.name} looks like a Nevada chart, which has a row for each shipment. Which column has the "
        f"number of units shipped? Say it in the spec:{remedies}"
        f"If that is not known:{spec_line('table', returns_only=True)}"
    )


def _whole_numbers(sheet: Sheet, heading: str) -> Floats | None:
    """The cells, with 0 for a blank; None unless they look like counts."""
    texts, places = distinct_texts(sheet.table[heading])
    digits = ["".join(text.replace(",", "").split()) for text in texts]
    digits = ["0" if not text or says_no_value(text) else text for text in digits]
    if not all(NUMBER.fullmatch(text) for text in digits) or not any(texts):
        return None
    values: Floats = np.array(digits, dtype=np.float64)[places]
    return values if (values == np.rint(values)).all() else None


def _counts(reader: NumberReader, heading: str) -> Floats:
    column = Column(heading, "whole")
    values = to_floats(reader.read(heading, column, _BLANK))
    unfit = (values < 0) | np.isinf(values) | (values > np.floor(values))
    forbid(reader.sheet, heading, unfit, f"{expectation(column)}, since it counts units")
    return np.where(unfit, np.nan, values)
