"""Columns of flags and words: what each distinct cell means, where the spec or the file settles it."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from itertools import permutations

import numpy as np
import pyarrow as pa

from cab.tables import vocabulary
from cab.tables.cells import as_text, spread
from cab.tables.codes import NUMBER, CodeBook, code_key
from cab.tables.sheet import Sheet, spec_line
from cab.tables.spelling import folded, says_no_value, split_unit, trimmed, unaccented
from cab.tables.vocabulary import Value
from cab_shared.arrow_arrays import distinct, from_floats
from cab_shared.columns import Column, Rule
from cab_shared.errors import InputError
from cab_shared.rows import STORED_TYPES, expectation

_LEGEND = re.compile(r"(\w+)\s*[=:]\s*([^,;/=:]+?)\s*(?=[,;/]|\w+\s*[=:]|$)")
_PLAIN_WORDS = re.compile(r"\w[\w\s'’-]*\.?")
_FLAG = Column("flag", "flag")


def read_words(
    sheet: Sheet, heading: str, book: CodeBook, *, mapped: bool, labels: Collection[str] | None = ()
) -> tuple[pa.ChunkedArray, dict[str, Value]]:
    """Float64 or text, null where a cell is empty; and each of the user's words with its meaning.

    `mapped` says that the spec names this heading under `[columns]`. In a text column, NA and the like are
    empty unless they are among `labels`; None stands for every text.
    """
    column = book.column
    written = as_text(sheet.table[heading])
    cells, indices = distinct(written)
    texts = [trimmed(cell or "") for cell in cells]
    signed = "+" in texts and column.kind != "text"  # Opposite a plus, a dash is a code.
    texts = ["" if _is_empty(text, book, labels) and not (signed and text == "-") else text for text in texts]
    tested = np.bincount(indices[sheet.tested], minlength=len(texts))
    present = list(dict.fromkeys(text for text, rows in zip(texts, tested, strict=True) if text and rows))
    meanings = _meanings(book, heading, present, mapped)
    if column.kind == "text" and not (book.codes or sheet.written_for_caboum):
        _require_one_spelling(sheet, heading, column, present)
    if unknown := [text for text in present if meanings[text] is None]:
        broken = np.array([text in meanings and meanings[text] is None for text in texts])[indices]
        broken &= sheet.tested
        complaint = (
            book.complaint()
            if book.codes or sheet.written_for_caboum
            else _complaint(column, unknown[0], meanings)
        )
        raise sheet.origin.refuse(Rule(heading, broken, complaint), cells[indices[broken.argmax()]])
    own = CodeBook(column)
    theirs = {
        text: value for text, value in meanings.items() if value is not None and own.meaning(text) != value
    }
    # What only no-tests hold settles no other word.
    meanings |= _meanings(book, heading, [text for text in texts if text and text not in meanings], mapped)
    values = [meanings.get(text) for text in texts]
    if STORED_TYPES[column.kind] != pa.string():
        return pa.chunked_array([from_floats(np.array(values, np.float64)[indices], pa.float64())]), theirs
    words = [column.default if value is None else value for value in values]
    if words == cells:
        return written, theirs
    return spread([None if word is None else str(word) for word in words], indices), theirs


def _is_empty(text: str, book: CodeBook, labels: Collection[str] | None) -> bool:
    if not says_no_value(text) or code_key(text) in book.codes or text in book.codes.values():
        return False
    if book.column.kind == "text":
        return labels is not None and text not in labels
    return book.meaning(text) is None


def _meanings(book: CodeBook, heading: str, texts: Collection[str], mapped: bool) -> dict[str, Value | None]:
    if book.codes or book.column.kind == "text":
        return {text: book.meaning(text) for text in texts}
    return recognised(book.column, heading, texts, mapped)


def _require_one_spelling(sheet: Sheet, heading: str, column: Column, texts: Collection[str]) -> None:
    """Two spellings of one failure mode would be fitted as two. A short label may differ by its case."""
    spellings: dict[str, str] = {}
    for text in (unicodedata.normalize("NFC", text) for text in texts if len(text) > 2):
        key = unaccented(unicodedata.normalize("NFKC", text)).casefold().rstrip(".")
        if (first := spellings.setdefault(key, text)) != text:
            remedy = spec_line(f"codes.{column.name}", **{first: [first, text]})
            raise InputError(
                f"{sheet.name}: {heading} has both {first!r:.80} and {text!r:.80}; if they differ, rename "
                f"one, and if not add to the spec:{remedy}"
            )


def recognised(
    column: Column, heading: str, texts: Collection[str], mapped: bool = False
) -> dict[str, Value | None]:
    """What each text means with no code from the spec; None where the file does not settle it."""
    title, bracketed = split_unit(heading)
    own = CodeBook(column)
    # "Status (1 = failed, 0 = running)" explains itself, and no usual meaning may override it.
    if legend := dict(_LEGEND.findall(bracketed)):
        explained = _by_words(column, legend.values(), ())
        codes = {
            code_key(code): value for code, word in legend.items() if (value := explained[word]) is not None
        }
        return {
            text: CodeBook(column, codes).meaning(text) if len(codes) == len(legend) else None
            for text in texts
        }
    meanings = _by_words(column, texts, folded(heading).split())
    if (fates := vocabulary.fates(column)) and folded(title) != column.name:
        censored = folded(title) in vocabulary.SAYS_CENSORED
        failed = folded(title) in vocabulary.SAYS_FAILED
        for text in texts:
            answer = yes_or_no(text)
            if answer is None:
                continue
            is_digit = bool(NUMBER.match(text))
            if failed or (censored and not is_digit):
                meanings[text] = fates[answer == censored]
            else:  # Under "Censored", 1 is a failure in some tools and a suspension in others.
                meanings[text] = own.meaning(text) if mapped and not censored else None
    return meanings


def _by_words(column: Column, texts: Collection[str], heading: Collection[str]) -> dict[str, Value | None]:
    """A heading's own words may settle a letter too: S, under "State F or S"."""
    own = CodeBook(column)
    clear = {word: value for value, words in vocabulary.clear_words(column).items() for word in words}
    # "go?" and "(x)" are not plain answers.
    keys = {text: folded(text) if _PLAIN_WORDS.fullmatch(unaccented(text)) else text for text in texts}
    present = set(keys.values())
    paired: dict[str, set[Value]] = {}
    for words, value, opposites in vocabulary.paired_words(column):
        if opposites & (present | {word for word in heading if len(word) == 1}):
            for word in words & present:
                paired.setdefault(word, set()).add(value)
    settled = {word: next(iter(values)) for word, values in paired.items() if len(values) == 1}
    letters = [value for word, value in settled.items() if len(word) == 1]
    if len(set(letters)) < len(letters):  # S beside E is a start, not a second word for a suspension.
        settled = {}
    usual = settled | clear
    return {text: usual.get(keys[text]) if own.meaning(text) is None else own.meaning(text) for text in texts}


def yes_or_no(text: str) -> bool | None:
    if folded(text) in vocabulary.YES | vocabulary.NO:
        return folded(text) in vocabulary.YES
    flag = CodeBook(_FLAG).meaning(text)
    return None if flag is None else bool(flag)


def _complaint(column: Column, text: str, meanings: Mapping[str, Value | None]) -> str:
    """With the codes to write for each way in which the table could be meant."""
    ours: list[Value] = [*(vocabulary.fates(column) or column.words or (1.0, 0.0))]
    doubtful = [each for each in meanings if meanings[each] is None]
    free = [value for value in ours if value not in meanings.values()]
    if len(ours) != 2 or len(doubtful) > len(free):
        return (
            f"{expectation(column)}; correct it, or give your codes in the spec under [codes.{column.name}]"
        )
    ways = []
    for values in permutations(free, len(doubtful)):
        codes: dict[str, list[int | str]] = {}
        for code, value in {**meanings, **dict(zip(doubtful, values, strict=True))}.items():
            codes.setdefault(shown(value or 0.0), []).append(_typed(code))
        lines = {value: listed if len(listed) > 1 else listed[0] for value, listed in codes.items()}
        meaning = outcome_nouns(column).get(values[0], shown(values[0]))
        ways.append(
            f"If {text!r:.40} is a {meaning}, add to the spec:{spec_line(f'codes.{column.name}', **lines)}"
        )
    if vocabulary.fates(column) and yes_or_no(text) is not None:
        return f"it means a failure in some tools and a suspension in others. {''.join(ways)}"
    return f"{expectation(column)}, or a word that can mean nothing else. {''.join(ways)}"


def outcome_nouns(column: Column) -> dict[Value, str]:
    """The values of a column that are outcomes, the two main ones first."""
    if fates := vocabulary.fates(column):
        others: dict[Value, str] = {w: f"{w}-censored failure" for w in column.words if w not in fates}
        return {fates[0]: "failure", fates[1]: "suspension", **others}
    return {1.0: "response", 0.0: "non-response"} if column == vocabulary.RESPONSE else {}


def shown(value: Value) -> str:
    return value if isinstance(value, str) else f"{value:g}"


def _typed(code: str) -> int | str:
    return int(code) if re.fullmatch("[0-9]{1,9}", code) else code
