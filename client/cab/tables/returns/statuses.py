"""Whether a dated unit failed. A date of leaving service says so, unless a status or a mode denies it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cab.tables import vocabulary
from cab.tables.cells import distinct_texts, forbid, refusal, spread
from cab.tables.codes import CodeBook, code_book
from cab.tables.headings import candidates, sole, unclaimed
from cab.tables.outcomes import are_statuses, status_column
from cab.tables.sheet import Sheet, spec_line
from cab.tables.spelling import folded, says_no_value
from cab.tables.words import read_words
from cab_shared.arrow_arrays import to_texts
from cab_shared.columns import Column
from cab_shared.errors import InputError
from cab_shared.spec import Spec

_FIELD_WORDS = dict.fromkeys(vocabulary.IN_USE | vocabulary.WITHDRAWN, "right") | dict.fromkeys(
    vocabulary.RETURNED, "failed"
)
_SAMPLE = 1000


def read_statuses(
    sheet: Sheet, spec: Spec, dates: Sequence[str], ended: NDArray[np.bool_]
) -> tuple[Sheet, str | None, NDArray[Any]]:
    """The heading of the status, if there is one, and what it or the mode says of each row, or ""."""
    column, others = status_column(spec), [heading for heading in sheet.headings if heading not in dates]
    assert column
    found = candidates(others, spec, strictly=sheet.written_for_caboum)
    if len(rivals := found.get("status", [])) > 1:
        raise InputError(
            f"{sheet.name}: both {rivals[0]!r:.80} and {rivals[1]!r:.80} could be 'status'; rename one, or "
            f"say which in the spec:{spec_line('columns', status=rivals[0])}"
        )
    heading, mode = sole(rivals), sole(found.get("mode"))
    if heading is None and not sheet.written_for_caboum:
        heading = sole([each for each in unclaimed(others, spec) if _holds_statuses(sheet, each, column)])
    if heading is None or heading == mode:
        heading, said = None, np.full(len(sheet.table), "")
    else:
        said = _from_words(sheet, spec, column, heading)
    if mode is not None:
        sheet, by_mode = _from_modes(sheet, CodeBook.of(column, spec, "spec"), mode, said == "", ended)
        said = np.where(said == "", by_mode, said)
    return sheet, heading, said


def _holds_statuses(sheet: Sheet, heading: str, column: Column) -> bool:
    def translated(rows: int | None) -> list[str]:
        texts = distinct_texts(sheet.tests[heading][:rows])[0]
        return [_FIELD_WORDS.get(folded(text), text).replace("right", "suspended") for text in texts]

    return are_statuses(column, translated(_SAMPLE)) and are_statuses(column, translated(None))


def _from_words(sheet: Sheet, spec: Spec, column: Column, heading: str) -> NDArray[Any]:
    book = code_book(column, heading, sheet, spec)
    if not book.codes:
        texts, places = distinct_texts(sheet.table[heading])
        words = [_FIELD_WORDS.get(folded(text), text) or None for text in texts]
        sheet = sheet.with_cells(heading, spread(words, places))
    return to_texts(read_words(sheet, heading, book, mapped="status" in spec.columns)[0], "")


def _from_modes(
    sheet: Sheet, book: CodeBook, heading: str, unsaid: NDArray[np.bool_], ended: NDArray[np.bool_]
) -> tuple[Sheet, NDArray[Any]]:
    """Among the modes, a word for a suspension is no mode, and leaves the column."""
    texts, places = distinct_texts(sheet.table[heading])
    fates = np.array([_fate(text, book) for text in texts], dtype=object)[places]
    doubtful = (fates == "?") & unsaid
    if (asked := doubtful & ended & sheet.tested).any():
        text = texts[places[asked.argmax()]]
        raise refusal(
            sheet,
            heading,
            asked,
            "did this unit fail? If it left service unfailed, add to the spec:"
            f"{spec_line('codes.status', right=text)}If it failed:{spec_line('codes.status', failed=text)}",
        )
    complaint = "the unit has a failure's mode but no date for it; fill in the date, or leave this empty"
    forbid(sheet, heading, (fates == "failed") & unsaid & ~ended, complaint)
    sound = doubtful | ((fates == "right") & unsaid)
    if sound.any():
        words = sorted({texts[place] for place in np.unique(places[sound & ended])})
        modes = spread([*(text or None for text in texts), None], np.where(sound, len(texts), places))
        sheet = sheet.with_cells(heading, modes).noting(f"{w!r} is no failure" for w in words)
    return sheet, np.where(sound, "right", "")


def _fate(mode: str, book: CodeBook) -> str | None:
    """ "?" for a word that could be a suspension as well as a mode."""
    if not mode or says_no_value(mode):
        return None
    if book.codes and (meaning := book.meaning(mode)) is not None:
        return str(meaning)
    key = folded(mode)
    if _FIELD_WORDS.get(key) == "right" or key in vocabulary.clear_words(book.column)["right"]:
        return "right"
    return "?" if key in vocabulary.MAYBE_SOUND else "failed"
