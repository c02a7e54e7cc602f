"""Repairable systems that were watched in stretches: start and stop columns, or rows that say "Start"."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cab.tables import vocabulary
from cab.tables.cells import distinct_texts
from cab.tables.codes import CodeBook
from cab.tables.headings import among, candidates, declared, pair, sole, unclaimed
from cab.tables.numbers import NumberReader
from cab.tables.sheet import Sheet
from cab.tables.spelling import folded
from cab_shared.arrow_arrays import from_floats, to_floats
from cab_shared.columns import Column, Rule
from cab_shared.spec import Spec


def stretch_headings(headings: Sequence[str], spec: Spec) -> tuple[str, str] | None:
    """Of the start and the stop of each row."""
    if not _has_stretches(spec):
        return None
    found, spare = candidates(headings, spec), unclaimed(headings, spec)
    if "time" in {*spec.columns, *spec.table.fill} - set(found):
        return None
    starts = found.get("entry") or among(vocabulary.WATCH_STARTS, spare)
    return pair(starts, among(vocabulary.WATCH_ENDS, found.get("time") or spare))


def with_stretches(sheet: Sheet, spec: Spec) -> Sheet:
    if ends := stretch_headings(sheet.headings, spec):
        return replace(sheet, claimed={**sheet.claimed, "entry": ends[0], "time": ends[1]})
    found = candidates(sheet.headings, spec)
    time, event = sole(found.get("time")), sole(found.get("event"))
    if not _has_stretches(spec) or "entry" in found or time is None or event is None:
        return sheet
    book = CodeBook.of(Column("event", "flag"), spec, "spec")
    texts, places = distinct_texts(sheet.table[event])
    is_start = [folded(text) in vocabulary.WATCH_STARTS and book.meaning(text) is None for text in texts]
    if not any(is_start):
        return sheet
    return _from_start_rows(sheet, spec, np.array(is_start)[places], time, sole(found.get("system")))


def _has_stretches(spec: Spec) -> bool:
    return bool(declared(spec, "event") and declared(spec, "entry"))


def _from_start_rows(
    sheet: Sheet, spec: Spec, starts: NDArray[np.bool_], time: str, system: str | None
) -> Sheet:
    """A start's age becomes the entry of that system's next test."""
    reader = NumberReader(sheet, spec.table, [time])
    numbers = reader.read(time, Column(time, "number"))
    ages = to_floats(numbers)
    sheet.enforce([Rule(time, starts & np.isnan(ages), "a start needs its age; fill it in")], {time: ages})
    systems = distinct_texts(sheet.table[system])[1] if system else np.zeros(len(ages), np.intp)
    order = np.flatnonzero(sheet.tested)[np.argsort(systems[sheet.tested], kind="stable")]
    before, after = order[:-1], order[1:]
    follows = starts[before] & (systems[before] == systems[after])
    entries = np.full(len(ages), np.nan)
    entries[after[follows]] = ages[before[follows]]
    early = Rule(time, ages < entries, "it is before the start above it; give each system's rows in order")
    sheet.enforce([early], {time: ages})
    sheet = sheet.with_cells(time, numbers).with_cells("entry", from_floats(entries, pa.float64()))
    sheet = replace(sheet.taking(np.flatnonzero(~starts)), derived={**sheet.derived, "entry": time})
    return sheet.noting([*reader.facts, "each start is the entry of the next row"], reader.doubts)
