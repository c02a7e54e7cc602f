"""A status that has no column of its own name: it shares one with the failure mode, or its words tell it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches

import numpy as np
import pyarrow as pa

from cab.tables import vocabulary
from cab.tables.cells import distinct_texts, spread
from cab.tables.codes import CodeBook
from cab.tables.headings import among, candidates, declared, sole, unclaimed
from cab.tables.sheet import Sheet, spec_line
from cab.tables.spelling import folded, says_no_value
from cab.tables.vocabulary import Value
from cab.tables.words import recognised, shown
from cab_shared.arrow_arrays import to_texts
from cab_shared.columns import Column, Rule
from cab_shared.notice import Notice
from cab_shared.spec import Spec

_SIDES = {"left", "right"}
_SAMPLE = 1000
_SLIP_SIMILARITY = 0.85


def status_column(spec: Spec) -> Column | None:
    """A life's `status`, or a repairable system's `event`."""
    return next((column for column in spec.table_columns() if vocabulary.fates(column)), None)


def are_statuses(column: Column, texts: Sequence[str]) -> bool:
    """Whether these cells are statuses under any heading. Left and right may be sides, and F a grade."""
    meanings = recognised(column, "", [text for text in texts if text and not says_no_value(text)])
    telling = [text for text in map(folded, meanings) if len(text) > 2 and text not in _SIDES]
    return None not in meanings.values() and bool(set(telling) - vocabulary.YES - vocabulary.NO)


def status_by_words(sheet: Sheet, spec: Spec, column: Column) -> str | None:
    """The heading of the one spare column that holds nothing but statuses."""
    tests = sheet.tests
    return sole(
        [
            heading
            for heading in unclaimed(sheet.headings, spec)
            if all(are_statuses(column, distinct_texts(tests[heading][:n])[0]) for n in (_SAMPLE, None))
            and all(distinct_texts(tests[heading])[0])
        ]
    )


def with_status(sheet: Sheet, spec: Spec) -> Sheet:
    """The sheet, with the status found if it is among the modes or under an unusual heading."""
    column = status_column(spec)
    if column is None or column.name in sheet.derived:
        return sheet
    found = candidates(sheet.headings, spec, strictly=sheet.written_for_caboum)
    status, mode = sole(found.get(column.name)), sole(found.get("mode"))
    if status is not None:
        shared = status == mode or (mode is None and _also_tells_modes(sheet, spec, column, status))
        return _split(sheet, spec, column, status) if shared else sheet
    if column.name in {*found, *spec.columns, *spec.table.fill}:
        return sheet
    if not sheet.written_for_caboum and (heading := status_by_words(sheet, spec, column)):
        return replace(sheet, claimed={**sheet.claimed, column.name: heading})
    if mode is not None and _names_a_suspension(sheet, spec, column, mode):
        return _split(sheet, spec, column, mode)
    return sheet


def _suspensions(column: Column) -> tuple[Value, vocabulary.Words]:
    """The value of a suspension, and the words for it."""
    _, suspended = vocabulary.fates(column) or ("", "")
    return suspended, vocabulary.clear_words(column)[suspended]


def _names_a_suspension(sheet: Sheet, spec: Spec, column: Column, heading: str) -> bool:
    book, (suspended, words) = CodeBook.of(column, spec, "spec"), _suspensions(column)
    texts = distinct_texts(sheet.table[heading])[0]
    return any(book.meaning(text) == suspended if book.codes else folded(text) in words for text in texts)


def _also_tells_modes(sheet: Sheet, spec: Spec, column: Column, heading: str) -> bool:
    """A status mapped to the heading of the modes, with several codes for a failure."""
    mode, book = declared(spec, "mode"), CodeBook.of(column, spec, "spec")
    if mode is None or "mode" in {*spec.columns, *spec.table.fill}:
        return False
    if not among({"mode", *vocabulary.usual_headings(mode)}, [heading]):
        return False
    texts = distinct_texts(sheet.table[heading])[0]
    modes = {text for text in texts if book.meaning(text) not in (None, _suspensions(column)[0])}
    modes = {text for text in modes if folded(text) not in vocabulary.BARE_FAILURES}
    return len(modes) > 1 and all(CodeBook.of(mode, spec, "spec").meaning(text) for text in modes)


def _split(sheet: Sheet, spec: Spec, column: Column, heading: str) -> Sheet:
    """Each cell is a word for a suspension, or else the mode of a failure."""
    book, (suspended, _) = CodeBook.of(column, spec, "spec"), _suspensions(column)
    texts, places = distinct_texts(sheet.table[heading])
    fates = [_fate(text, book) for text in texts]
    unsettled = np.array([fate is None for fate in fates], dtype=bool)[places]
    if (unsettled := unsettled & sheet.tested).any():
        text = texts[places[unsettled.argmax()]]
        codes = spec_line(f"codes.{column.name}", **{shown(suspended): _codes(texts, fates, suspended, text)})
        complaint = (
            book.complaint()
            if book.codes
            else "it must be a failure's mode or a word for a suspension. If it is a mode, give every row's "
            f"meaning under [codes.{column.name}]; if it is a suspension, add to the spec:{codes}"
        )
        raise sheet.origin.refuse(Rule(heading, unsettled, complaint), text or None)
    modes = [
        None if fate in (None, suspended) or folded(text) in vocabulary.BARE_FAILURES else text
        for text, fate in zip(texts, fates, strict=True)
    ]
    values = np.array(fates, dtype=object if column.kind == "word" else np.float64)[places]
    mode = "mode" if heading == column.name else heading
    split = sheet.rewritten({column.name: values}, {column.name: heading}, ())
    split = replace(split.with_cells(mode, spread(modes, places)), claimed={**sheet.claimed, "mode": mode})
    doubts = []
    if suspended not in fates and not (book.codes or sheet.written_for_caboum):
        message = (
            f"{sheet.name}: every cell of {heading!r:.80} is read as the mode of a failure; if one of them "
            f"is a suspension, name it under [codes.{column.name}]"
        )
        doubts.append(Notice("no_suspension", message))
    return split.noting([f"{heading!r} holds both the {column.name} and the mode"], doubts)


def _codes(texts: Sequence[str], fates: Sequence[Value | None], value: Value, added: str) -> list[str]:
    return [*(text for text, fate in zip(texts, fates, strict=True) if fate == value), added or "Suspended"]


def _fate(text: str, book: CodeBook) -> Value | None:
    """None for a cell that could be a suspension as well as a mode."""
    failed, suspended = vocabulary.fates(book.column) or ("", "")
    meaning = book.meaning(text) if book.codes else None
    if meaning is not None or failed in book.codes.values():
        return meaning
    key, words = folded(text), _suspensions(book.column)[1]
    if key in words:
        return None if book.codes else suspended
    other_status = recognised(book.column, "", [text])[text] not in (None, failed)
    alike = get_close_matches(key, words, cutoff=_SLIP_SIMILARITY) or key.partition(" ")[0] in words
    doubtful = not key or says_no_value(text) or key in vocabulary.MAYBE_SOUND or other_status or alike
    return None if doubtful else failed


def mode_doubts(sheet: Sheet, columns: Mapping[str, pa.Array | pa.ChunkedArray]) -> Iterator[Notice]:
    """For a failure, by `fill` or by a layout say, whose mode says that it is none."""
    if not {"status", "mode"} <= set(columns):
        return
    modes, statuses = (pa.table([columns[name]], names=[name])[name] for name in ("mode", "status"))
    texts, places = distinct_texts(modes)
    suspended = np.array([folded(text) in vocabulary.PLAINLY_SUSPENDED for text in texts], dtype=bool)[places]
    if suspended.any() and (wrong := suspended & sheet.tested & (to_texts(statuses) != "right")).any():
        complaint = (
            "this row is read as a failure; if it is a suspension, correct its status, or remove `status` "
            "from [table.fill]"
        )
        fault = sheet.origin.refuse(Rule("mode", wrong, complaint), texts[places[wrong.argmax()]])
        yield Notice("unused_column", str(fault))
