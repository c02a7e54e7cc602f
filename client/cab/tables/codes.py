"""What a cell's text means in a column: one of Caboum's own values, or a code from the spec's `[codes]`."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from cab.tables.sheet import Sheet
from cab.tables.spelling import trimmed
from cab.tables.vocabulary import Value
from cab_shared.columns import Column
from cab_shared.errors import InputError
from cab_shared.rows import expectation
from cab_shared.spec import Spec

# Narrower than float(), which also takes "1_000" and "nan".
NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


@dataclass(frozen=True)
class CodeBook:
    column: Column
    codes: Mapping[Value, Value] = field(default_factory=dict)

    @classmethod
    def of(cls, column: Column, spec: Spec, source: str) -> Self:
        codes: dict[Value, Value] = {}
        for ours, theirs in spec.codes.get(column.name, {}).items():
            value = _own_value(column, ours)
            if value is None:
                raise InputError(
                    f"{source}: unknown key 'codes.{column.name}.{ours}': {expectation(column)}; "
                    "Caboum's value goes on the left, your code on the right"
                )
            for code in theirs if isinstance(theirs, tuple) else (theirs,):
                if codes.setdefault(code_key(str(code)), value) != value:
                    raise InputError(
                        f"{source}: codes.{column.name} gives {code!r:.80} two meanings; keep one"
                    )
        return cls(column, codes)

    @property
    def clashes(self) -> bool:
        """Whether a code is also one of Caboum's values, with another meaning: 1 for "no response", say."""
        return self.column.kind != "text" and any(
            _own_value(self.column, str(code)) not in (None, value) for code, value in self.codes.items()
        )

    def meaning(self, text: str) -> Value | None:
        """None where the text is not understood."""
        if not self.codes:
            return _own_value(self.column, text)
        return self.codes.get(code_key(text), None if self.clashes else _own_value(self.column, text))

    def complaint(self) -> str:
        if not self.codes:
            return expectation(self.column)
        listed = ", ".join(f"{code:g}" if isinstance(code, float) else repr(code) for code in self.codes)
        name = self.column.name
        return f"it is none of the codes under [codes.{name}] ({listed}); correct it, or add it there"


def code_book(column: Column, heading: str, sheet: Sheet, spec: Spec) -> CodeBook:
    """Where codes give Caboum's own values another meaning, the heading tells which are in use."""
    book = CodeBook.of(column, spec, "spec")
    theirs = spec.columns.get(column.name, column.name)
    under_our_name = heading.casefold() == column.name.casefold()
    renamed = theirs.casefold() != column.name.casefold()
    if not (book.clashes and under_our_name):
        return book
    if sheet.written_for_caboum:
        return CodeBook(column)
    if renamed:
        raise InputError(
            f"{sheet.name}: [codes.{column.name}] changes the meaning of values under '{theirs}', but this "
            f"table has '{heading}' instead; head it '{theirs}' if it holds those codes, or use a spec "
            "without them"
        )
    return book


def clashing_columns(spec: Spec) -> list[str]:
    return [column.name for column in spec.table_columns() if CodeBook.of(column, spec, "spec").clashes]


def code_key(text: str) -> Value:
    """Codes match whatever their letter case, and 1 matches 1.0 and 1,0."""
    text = trimmed(text)
    if NUMBER.fullmatch(text) or re.fullmatch("[0-9]+,0{1,2}", text):
        return float(text.replace(",", "."))
    return unicodedata.normalize("NFC", text).casefold()


def _own_value(column: Column, text: str) -> Value | None:
    if column.kind == "text":
        return unicodedata.normalize("NFC", trimmed(text))
    key = code_key(text)
    if column.kind == "word":
        return next((word for word in column.words if code_key(word) == key), None)
    if column.kind == "flag":
        flags: dict[Value, float] = {0.0: 0.0, 1.0: 1.0, "false": 0.0, "true": 1.0}
        return flags.get(key)
    return key if isinstance(key, float) and math.isfinite(key) else None
