"""Tables laid out for other tools, rewritten under the model's own columns.

Grouped shots become a row of non-responses and a row of responses, each with its count. Minitab's start and
end, and ReliaSoft's last inspection, become a time, a status and an upper time.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cab.tables import vocabulary
from cab.tables.cells import as_text
from cab.tables.codes import CodeBook
from cab.tables.headings import among, candidates, could_count, named, usable
from cab.tables.numbers import NOT_GIVEN, NumberReader
from cab.tables.sheet import Sheet, spec_line
from cab.tables.words import read_words
from cab_shared.arrow_arrays import distinct, from_floats, from_texts, to_floats, to_texts
from cab_shared.columns import COUNT, Column, Rule
from cab_shared.errors import InputError
from cab_shared.rows import enforce, kind_rules, require_distinct
from cab_shared.spec import Spec

_OPEN_END = rf"{NOT_GIVEN}|\+?(?i:inf|infinity)|∞"


def supplied(headings: Sequence[str], spec: Spec) -> tuple[str, ...]:
    """The model's columns that a layout would make of these headings."""
    if _group_headings(headings, spec):
        return "response", "count"
    return ("time", "status") if _bound_headings(headings, spec) else ()


def rearranged(sheet: Sheet, spec: Spec) -> Sheet:
    if (group := _group_headings(sheet.headings, spec)) and _is_grouped(sheet, spec, *group):
        return _from_groups(sheet, spec, *group)
    if bounds := _bound_headings(sheet.headings, spec):
        return _from_bounds(sheet, spec, *bounds)
    for heading in filter(None, (spec.table.trials, spec.table.start)):
        # A table under Caboum's own names, such as an export, needs no layout.
        if not {column.name for column in spec.table_columns() if column.required} <= set(sheet.headings):
            raise InputError(
                f"{sheet.name}: [table] asks for a pair of columns with '{heading}', which this table or "
                "this model does not have; correct the spec"
            )
    return _from_inspections(sheet, spec)


def _group_headings(headings: Sequence[str], spec: Spec) -> tuple[str, str] | None:
    """Of the responses, and of either the trials or the non-responses."""
    if not {vocabulary.RESPONSE, COUNT} <= set(spec.table_columns()):
        return None
    if spec.table.trials and spec.table.responses:
        return _pair(named(spec.table.responses, headings), named(spec.table.trials, headings))
    if "count" in spec.columns or "response" in spec.codes:
        return None
    spare = [heading for heading in usable(headings, spec) if heading not in spec.columns.values()]
    found = candidates(headings, spec)
    if "response" in found and "count" in found and not among(vocabulary.RESPONSES, found["response"]):
        return None
    responses = found.get("response") or among(vocabulary.RESPONSES, spare)
    trials = among(vocabulary.TRIALS, spare) or among(vocabulary.NON_RESPONSES, spare) or found.get("count")
    return _pair(responses, trials or [h for h in spare if h.casefold() in vocabulary.MAYBE_COUNT])


def _is_grouped(sheet: Sheet, spec: Spec, responses: str, others: str) -> bool:
    """Under "Result", beside 5 trials, a 1 is either one response or five."""
    plural = among(vocabulary.RESPONSES, [responses])
    tally = plural or among(vocabulary.RESPONSE_TALLIES, [responses])
    trials, misses = among(vocabulary.TRIALS, [others]), among(vocabulary.NON_RESPONSES, [others])
    if spec.table.trials or (plural and trials) or (tally and misses):
        return True
    texts = {text.strip() for text in distinct(as_text(sheet.table[responses]))[0] if text}
    if misses or not could_count(sheet, others):
        return False
    exceeds_one = all(text.isdigit() for text in texts) and texts - {"0", "1"}
    if exceeds_one and (tally or (trials and responses.casefold() == "response")):
        return True
    if trials or exceeds_one or (plural and texts <= {"0", "1"}):
        raise InputError(
            f"{sheet.name}: does '{responses}' count the responses among '{others}'? If so, add to the spec:"
            f"{spec_line('table', trials=others, responses=responses)}"
            f"If all the units of a row had the same outcome:{spec_line('columns', count=others)}"
            f"If each row is one test:{spec_line('table', ignore=[others])}"
        )
    return False


def _from_groups(sheet: Sheet, spec: Spec, responses: str, others: str) -> Sheet:
    reader, rows = NumberReader(sheet, spec.table, [responses, others]), {}
    for heading in (responses, others):
        column = Column(heading, "whole")
        rows[heading] = values = to_floats(reader.read(heading, column))
        rules = [*kind_rules(column, values), Rule(heading, values < 0, "a count cannot be negative")]
        enforce(iter(rules), rows, sheet.origin)
    is_total = bool(spec.table.trials) or not among(vocabulary.NON_RESPONSES, [others])
    misses = rows[others] - rows[responses] * is_total
    excess = Rule(responses, misses < 0, f"it is more than the row's '{others}'; correct one of them")
    enforce(iter([excess]), rows, sheet.origin)
    counts = np.column_stack([misses, rows[responses]]).ravel()
    kept = np.flatnonzero(counts)
    columns = {"response": kept % 2, "count": counts[kept]}
    fact = f"{responses!r} counts the responses, {others!r} the {'trials' if is_total else 'others'}"
    blamed = {"response": responses, "count": others}
    return _rewritten(sheet.taking(kept // 2), columns, blamed, fact)


def _bound_headings(headings: Sequence[str], spec: Spec) -> tuple[str, str] | None:
    if not _has_intervals(spec):
        return None
    if spec.table.start and spec.table.end:
        return _pair(named(spec.table.start, headings), named(spec.table.end, headings))
    if {"time", "status"} & {*candidates(headings, spec), *spec.columns, *spec.table.fill}:
        return None
    spare = [heading for heading in usable(headings, spec) if heading not in spec.columns.values()]
    return _pair(
        among(vocabulary.STARTS | vocabulary.LOOSE_STARTS, spare),
        among(vocabulary.ENDS | vocabulary.LOOSE_ENDS, spare),
    )


def _from_bounds(sheet: Sheet, spec: Spec, start: str, end: str) -> Sheet:
    reader = NumberReader(sheet, spec.table, [start, end])
    low, high = (_bound(reader, heading) for heading in (start, end))
    high[np.isposinf(high)] = np.nan
    no_low, no_high = np.isnan(low), np.isnan(high)
    enforce(
        iter([Rule(start, no_low & no_high, f"so is '{end}'; give one of them")]), {start: low}, sheet.origin
    )
    starred = any("*" in (text or "") for h in (start, end) for text in distinct(as_text(sheet.table[h]))[0])
    plainly_intervals = (
        starred or among(vocabulary.STARTS, [start]) or "count" in candidates(sheet.headings, spec)
    )
    if not (spec.table.start or plainly_intervals):
        raise InputError(
            f"{sheet.name}: did each unit fail between '{start}' and '{end}'? If so, add to the spec:"
            f"{spec_line('table', start=start, end=end)}"
            "If they are when it entered and left the test, give instead a time and a status for each unit"
        )
    status = np.select([no_low, no_high, low == high], ["left", "right", "failed"], "interval")
    columns = {
        "time": np.where(no_low, high, low),
        "status": status,
        "time_upper": np.where(status == "interval", high, np.nan),
    }
    blamed = {"time": start, "status": start, "time_upper": end}
    sheet = replace(sheet, facts=(*sheet.facts, *reader.facts), doubts=(*sheet.doubts, *reader.doubts))
    return _rewritten(sheet, columns, blamed, f"failures between {start!r} and {end!r}")


def _from_inspections(sheet: Sheet, spec: Spec) -> Sheet:
    """A failure found at its row's time happened since the unit was last inspected."""
    inspected = among(vocabulary.LAST_INSPECTED, usable(sheet.headings, spec)) if _has_intervals(spec) else []
    found = candidates(sheet.headings, spec) if inspected else {}
    claimed = {heading for headings in found.values() for heading in headings}
    pair = _pair(found.get("time"), found.get("status"))
    if len(inspected) != 1 or not pair or "time_upper" in found or inspected[0] in claimed:
        return sheet
    (last,), (time, state) = inspected, pair
    reader = NumberReader(sheet, spec.table, [last, time])
    low, high = _bound(reader, last), to_floats(reader.read(time, Column(time, "number")))
    column = next(column for column in spec.table_columns() if column.name == "status")
    words, _ = read_words(sheet, state, CodeBook.of(column, spec, "spec"), mapped="status" in spec.columns)
    status = to_texts(words)
    late = Rule(last, low > high, f"it is after the row's '{time}'; correct one of them")
    enforce(iter([late]), {last: low}, sheet.origin)
    between = ((status == "failed") | (status == "interval")) & (low < high)
    columns = {
        "time": np.where(between, low, high),
        "status": np.where(between, "interval", status),
        "time_upper": np.where(between, high, np.nan),
    }
    sheet = replace(sheet, facts=(*sheet.facts, *reader.facts), doubts=(*sheet.doubts, *reader.doubts))
    blamed = {"time": time, "status": state, "time_upper": last}
    return _rewritten(sheet, columns, blamed, f"failures between {last!r} and {time!r}")


def _bound(reader: NumberReader, heading: str) -> NDArray[np.float64]:
    require_no_doubtful_blank(reader.sheet, heading, "*")
    return to_floats(reader.read(heading, Column(heading, "number"), _OPEN_END))


def require_no_doubtful_blank(sheet: Sheet, heading: str, filler: object) -> None:
    """For the columns in which an empty cell has a meaning."""
    if sheet.blanks_are_doubtful and (blank := to_floats(as_text(sheet.table[heading]).is_null()) == 1).any():
        complaint = f"it may be a failed formula or a merged cell; fill it in, with {filler} if that is meant"
        raise sheet.origin.refuse(Rule(heading, blank, complaint), None)


def _has_intervals(spec: Spec) -> bool:
    return any(column.name == "status" and "interval" in column.words for column in spec.table_columns())


def _pair(first: Sequence[str] | None, second: Sequence[str] | None) -> tuple[str, str] | None:
    if first and second and len(first) == len(second) == 1 and first != second:
        return first[0], second[0]
    return None


def _rewritten(
    sheet: Sheet, columns: Mapping[str, NDArray[Any]], blamed: Mapping[str, str], fact: str
) -> Sheet:
    table = sheet.table.drop_columns(list(set(blamed.values())))
    require_distinct([*table.column_names, *columns], sheet.name)
    arrays = [
        from_texts(values.tolist()) if values.dtype.kind in "OU" else from_floats(values, pa.float64())
        for values in columns.values()
    ]
    table = pa.Table.from_arrays([*table.columns, *arrays], names=[*table.column_names, *columns])
    return replace(sheet, table=table, derived=blamed, facts=(*sheet.facts, fact))
