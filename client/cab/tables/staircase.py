"""The staircase sheet: a level a row, a specimen a column, and a mark where that specimen was tested."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cab.tables import vocabulary
from cab.tables.cells import distinct_texts, spread
from cab.tables.codes import NUMBER, CodeBook, code_key
from cab.tables.headings import among, candidates, sole, unmapped, usable
from cab.tables.sheet import Sheet
from cab.tables.spelling import says_no_value
from cab.tables.words import read_words
from cab_shared.arrow_arrays import from_texts, to_floats
from cab_shared.columns import Rule
from cab_shared.errors import InputError
from cab_shared.spec import Spec

_NUMBERED = re.compile(r"([^0-9]*)([0-9]{1,9})")
_FEWEST_SPECIMENS = 3
_MARK = "the mark"


def specimen_headings(headings: Sequence[str], spec: Spec) -> list[str]:
    """Those of a staircase sheet's specimens, in the order of their numbers; for another table, none."""
    if vocabulary.RESPONSE not in spec.table_columns():
        return []
    numbered = [found for heading in unmapped(headings, spec) if (found := _NUMBERED.fullmatch(heading))]
    # A heading left blank, over the levels say, has been given a number of its own.
    label = max((found[1] for found in numbered), key=[found[1] for found in numbered].count, default="")
    numbers = {found[0]: int(found[2]) for found in numbered if found[1] == label}
    # A few numbers may be missing.
    if len(numbers) < _FEWEST_SPECIMENS or np.median(np.diff(sorted(numbers.values()))) >= 2:
        return []
    if "response" in candidates(headings, spec) or not _level_heading(headings, list(numbers), spec):
        return []
    return sorted(numbers, key=numbers.__getitem__)


def _others(headings: Sequence[str], specimens: Sequence[str]) -> list[str]:
    """The headings that are neither the specimens' nor those of each level's tallies."""
    tallies = among({word for each in vocabulary.TALLY_PAIRS for words in each for word in words}, headings)
    dropped = {*specimens, *(tallies if len(tallies) == 2 else ())}
    return [heading for heading in headings if heading not in dropped]


def _level_heading(headings: Sequence[str], specimens: Sequence[str], spec: Spec) -> str | None:
    others = usable(_others(headings, specimens), spec)
    if found := candidates(others, spec).get("level"):
        return sole(found)
    # A lone column beside the specimens holds the levels, whatever its heading.
    lone = sole([heading for heading in others if heading] or others[:1])
    return None if lone is None or NUMBER.match(lone) or "level" in spec.columns else lone or "level"


def from_staircase(sheet: Sheet, spec: Spec, specimens: Sequence[str]) -> Sheet:
    """A row a specimen, in the order of their numbers."""
    book = CodeBook.of(vocabulary.RESPONSE, spec, "spec")
    marks = {heading: mark for heading in specimens if (mark := _mark(sheet, heading, book))}
    if not marks and len(sheet.table):
        raise InputError(f"{sheet.name}: no specimen has a mark; put an X or an O at the level of each")
    level = _level_heading(sheet.headings, specimens, spec)
    shots = sheet.taking(np.array([row for row, _ in marks.values()], dtype=np.intp))
    shots = replace(shots, table=shots.table.select(_others(sheet.headings, specimens)))
    shots = shots.with_cells(_MARK, spread([text for _, text in marks.values()], np.arange(len(marks))))
    responses, _ = read_words(shots, _MARK, book, mapped=False)
    if "specimen" not in shots.headings:
        shots = shots.with_cells("specimen", from_texts(list(marks)))
    shots = shots.rewritten({"response": to_floats(responses)}, {"response": _MARK}, ())
    fact = f"a staircase sheet, with specimens {specimens[0]!r} to {specimens[-1]!r}"
    return replace(shots, claimed={"level": level} if level else {}).noting([fact])


def _mark(sheet: Sheet, heading: str, book: CodeBook) -> tuple[int, str] | None:
    """The row of a specimen's mark, and that mark; None for a specimen that was not tested."""
    texts, places = distinct_texts(sheet.table[heading])
    is_mark = [bool(text) and (code_key(text) in book.codes or not says_no_value(text)) for text in texts]
    marked = np.array(is_mark, dtype=bool)[places]
    if not marked.any():
        return None
    row = int(marked.argmax())
    marked[row] = False
    if marked.any():
        complaint = "on a staircase sheet a specimen has one mark, at its level; remove the others"
        rule = Rule(f"specimen {heading}", marked, complaint)
        raise sheet.origin.refuse(rule, texts[places[marked.argmax()]])
    return row, texts[places[row]]
