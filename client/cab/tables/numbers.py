"""Numbers as each country writes them.

"1,5" and "1,234.5" can be read only one way, and so show what their marks are for. "1,234" can be read two
ways: it is read as the spec or the other numbers say, and is else refused.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cab.tables.cells import as_text, indices, refusal
from cab.tables.sheet import MIXED, Sheet, spec_line
from cab.tables.spelling import NO_VALUE
from cab_shared.arrow_arrays import from_floats, to_floats
from cab_shared.columns import Column
from cab_shared.errors import InputError
from cab_shared.notice import Notice
from cab_shared.rows import expectation
from cab_shared.spec.table import TableSettings

Role = Literal["decimal", "thousands"]

_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}
_SPACES = " \u00a0\u202f\u2009"
_GAPS = _SPACES + "'’"
_TRIMMED = _SPACES + "\t\r\n\u200b\u200e\u200f\ufeff"
_EXPONENT = r"([eE][+-]?\d+)?"
_SAMPLE = 1000
NOT_GIVEN = rf"\*|{NO_VALUE}"


@dataclass
class NumberReader:
    """`headings` are those of the model's numbers: other columns are no evidence."""

    sheet: Sheet
    settings: TableSettings
    headings: Sequence[str]
    # Under Caboum's own names, a point is Caboum's own decimal mark unless something says otherwise.
    own_headings: Sequence[str] = ()
    facts: list[str] = field(default_factory=list)
    doubts: list[Notice] = field(default_factory=list)

    def read(self, heading: str, column: Column, empty: str | None = None) -> pa.ChunkedArray:
        """Null where a cell is blank, matches the pattern `empty`, or is a no-test's and no number."""
        numbers = self._read(heading, column, empty)
        if self.sheet.no_tests is None:
            return numbers
        values = to_floats(numbers)
        if (failed := _is_nan(numbers) & self.sheet.tested).any():
            raise self._refuse(heading, failed, expectation(column))
        unfit = ~np.isfinite(values) | ((column.kind == "whole") & (values != np.rint(values)))
        values[unfit & self.sheet.no_tests] = np.nan
        return pa.chunked_array([from_floats(values, pa.float64())])

    def _read(self, heading: str, column: Column, empty: str | None) -> pa.ChunkedArray:
        cells = self.sheet.table[heading]
        if pa.types.is_integer(cells.type) or cells.type == pa.float64():
            return cells
        if pa.types.is_floating(cells.type) or pa.types.is_decimal(cells.type):
            return as_text(cells).cast(pa.float64())
        if cells.type != MIXED and self._trusts_points(texts := as_text(cells)):
            with suppress(pa.ArrowInvalid):  # A clean column, at Arrow's speed.
                return texts.cast(pa.float64())
        values = self._parse(heading, column, empty)
        if cells.type == MIXED:
            values = np.where(np.isnan(values), to_floats(cells.flatten()[0]), values)
        return pa.chunked_array([from_floats(values, pa.float64())])

    def _trusts_points(self, texts: pa.ChunkedArray) -> bool:
        if self.sheet.written_for_caboum:
            return True
        if self.settings.thousands == ".":
            return False
        # Files with commas between cells come from countries of the decimal point.
        usual = self.sheet.separator in (",", None) and self.settings.decimal != ","
        return (
            usual or _roles(texts[:_SAMPLE], ".") == {"decimal"} or not matches(texts, _two_ways(".")).any()
        )

    def _parse(self, heading: str, column: Column, empty: str | None) -> NDArray[np.float64]:
        texts = self._written(heading)
        blank = ~matches(texts, r"(?s:.+)") | (matches(texts, empty) if empty else False)
        roles = {mark: self._role(mark, heading, texts) for mark in _OTHER}
        decimals = [mark for mark, role in roles.items() if role == "decimal"]
        if len(decimals) > 1:
            rarer = min((matches(texts, f".*[{mark}].*") for mark in decimals), key=np.count_nonzero)
            raise self._refuse(heading, rarer, "the column mixes decimal points and commas; use one of them")
        decimal = next(iter(decimals), "," if roles["."] else ".")
        gaps = _GAPS + (_OTHER[decimal] if roles[_OTHER[decimal]] else "")
        whole = rf"(\d+|[1-9]\d{{0,2}}([{gaps}]\d{{3}})+)"
        valid = matches(texts, rf"[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+){_EXPONENT}")
        if (broken := ~(valid | blank) & self.sheet.tested).any():
            raise self._refuse(heading, broken, f"{expectation(column)}, with no unit")
        self.facts += [
            f"decimal {_NAMES[mark]}s" if role == "decimal" else f"{_NAMES[mark]}s between thousands"
            for mark, role in roles.items()
            if role and (mark, role) != (".", "decimal")
        ]
        filled = texts.take(indices(np.flatnonzero(valid)))
        plain = pc.replace_substring(pc.replace_substring_regex(filled, f"[{gaps}]", ""), decimal, ".")
        values = np.full(len(texts), np.nan)
        values[valid] = to_floats(plain.cast(pa.float64()))
        return values

    def _role(self, mark: str, heading: str, texts: pa.ChunkedArray) -> Role | None:
        """None where no number holds the mark."""
        shown, doubtful = _roles(texts, mark), matches(texts, _two_ways(mark))
        if not doubtful.any():
            return min(shown, default=None)
        settings, other = self.settings, _OTHER[mark]
        if mark == settings.decimal or other == settings.thousands:
            return "decimal"
        # A typed test is not in the file's form. Nor need a point be: Caboum's own exports have them.
        if not self.sheet.written_for_caboum and (mark == settings.thousands or settings.decimal == "."):
            return "thousands"
        if shown:
            return min(shown)
        columns = [self._written(each) for each in self.headings]
        elsewhere, of_other = ({r for each in columns for r in _roles(each, m)} for m in (mark, other))
        if len(elsewhere) == 1 and not elsewhere & of_other:
            return elsewhere.pop()
        if mark == "," and not elsewhere and of_other == {"decimal"} and self.sheet.separator == ",":
            return "thousands"
        text = texts[int(doubtful.argmax())].as_py()
        grouped = spec_line("table", thousands=mark)
        if mark == "." and not elsewhere and "decimal" not in of_other and settings.decimal is None:
            if self.sheet.separator in (",", None):
                return "decimal"
            if self.sheet.separator != ";" or heading in self.own_headings:
                message = (
                    f"{self.sheet.name}: {heading} = {text} is read with a decimal point; if it is "
                    f"{text.replace('.', '')}, add to the spec:{grouped}"
                )
                self.doubts.append(Notice("ambiguous_number", message.rstrip()))
                return "decimal"
        raise self._refuse(
            heading,
            doubtful & (np.cumsum(doubtful) == 1),
            f"it can be two numbers. If it is {text.replace(mark, '.')}, add to the spec:"
            f"{spec_line('table', decimal=mark)}and if it is {text.replace(mark, '')}:{grouped}",
        )

    def _written(self, heading: str) -> pa.ChunkedArray:
        """The cells that are text: a number stored as one says nothing of how the others are written."""
        cells = self.sheet.table[heading]
        if pa.types.is_floating(cells.type):
            return pa.chunked_array([pa.nulls(len(cells), pa.string())])
        texts = cells.flatten()[1] if cells.type == MIXED else as_text(cells)
        return pc.replace_substring(pc.utf8_trim(texts, _TRIMMED), "\u2212", "-")

    def _refuse(self, heading: str, broken: NDArray[np.bool_], complaint: str) -> InputError:
        return refusal(self.sheet, heading, broken, complaint)


def _is_nan(numbers: pa.ChunkedArray) -> NDArray[np.bool_]:
    """A failed computation, as against an empty cell."""
    return np.isnan(to_floats(numbers)) & np.equal(to_floats(numbers.is_null()), 0)


def _two_ways(mark: str) -> str:
    return rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}"


def _roles(texts: pa.ChunkedArray, mark: str) -> set[Role]:
    """What the numbers that can be read only one way use `mark` for."""
    other, roles = _OTHER[mark], set[Role]()
    fractions = matches(texts, rf"[+-]?[\d{_GAPS}{other}]*[{mark}]\d+{_EXPONENT}")
    if fractions.any() and (fractions & ~matches(texts, _two_ways(mark))).any():
        roles.add("decimal")
    if matches(texts, rf"{_two_ways(mark)}(([{mark}]\d{{3}})+|([{mark}]\d{{3}})*[{other}]\d*)").any():
        roles.add("thousands")
    return roles


def matches(texts: pa.ChunkedArray, pattern: str) -> NDArray[Any]:
    matched: NDArray[Any] = to_floats(pc.match_substring_regex(texts, f"^({pattern})$")) == 1
    return matched


def is_running(values: NDArray[np.float64]) -> bool:
    """Whether numbers run 1, 2, 3, as those of rows do. They may pause, and start again from 1."""
    values = values[values > 0]
    steps = np.diff(values)
    orderly = (steps == 1) | (steps == 0) | (values[1:] == 1)
    return len(values) > 3 and values.max() > 3 and bool(orderly.all() and (steps == 1).mean() >= 0.5)
