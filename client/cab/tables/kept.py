"""A stored table, seen as the columns that the model reads and those that it only keeps."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cab.tables.cells import as_text, distinct_texts, indices
from cab.tables.headings import declared, usable
from cab.tables.numbers import matches
from cab.tables.spelling import NO_VALUE, folded, says_no_value, split_unit
from cab_shared.arrow_arrays import from_floats, is_numeric, to_floats
from cab_shared.notes import holds
from cab_shared.rows import Origin, column_values, valid_places
from cab_shared.spec import Spec

_ORIGIN = Origin("campaign")
_ADDED_TO_A_HEADING = re.compile(r"( \((ignored|note)\))+$")
_PLAIN_NUMBER = r"[+-]?[0-9]+([.,][0-9]*)?([eE][+-]?[0-9]+)?"
_SAMPLE = 2000
_MOST_WORDS = 500  # More distinct cells than this are serials, measurements or prose.


@dataclass(frozen=True)
class Kept:
    """One column that the model does not read."""

    name: str
    cells: pa.ChunkedArray

    @property
    def heading(self) -> str:
        """As the user's table had it."""
        return _ADDED_TO_A_HEADING.sub("", self.name)

    @cached_property
    def title(self) -> str:
        """The heading folded, without its unit, and with its words apart: "UnitID" is "unit id"."""
        return folded(re.sub("(?<=[a-z])(?=[A-Z])", " ", split_unit(self.heading)[0]))

    @cached_property
    def codes(self) -> NDArray[np.intp]:
        """A number for each distinct cell, and -1 for an empty one."""
        numbers = group_numbers(self.cells)
        if self.cells.type == pa.string():
            numbers[matches(self.cells, NO_VALUE)] = -1
        return numbers

    @cached_property
    def words(self) -> tuple[list[str], NDArray[np.intp]]:
        """As `distinct_texts`, with NA and the like empty. A column of too many words has none."""
        if all(len(part.unique()) <= _MOST_WORDS for part in (self.cells[:_SAMPLE], self.cells)):
            texts, places = distinct_texts(self.cells)
            return ["" if says_no_value(text) else text for text in texts], places
        return [""], np.zeros(len(self.cells), np.intp)

    @cached_property
    def numbers(self) -> NDArray[np.float64]:
        """NaN where a cell is no number."""
        if is_numeric(self.cells.type):
            return to_floats(self.cells)
        texts = pc.utf8_trim_whitespace(as_text(self.cells))
        values, numeric = np.full(len(texts), np.nan), matches(texts, _PLAIN_NUMBER)
        plain = pc.replace_substring(texts.take(indices(np.flatnonzero(numeric))), ",", ".")
        values[numeric] = to_floats(plain.cast(pa.float64()))
        return values

    def row_example(self, rows: NDArray[np.bool_]) -> str:
        return f"{as_text(self.cells[int(rows.argmax()) :][:1])[0].as_py()!r:.40}"


@dataclass(frozen=True)
class Stored:
    """The tests that count: no-tests are left out."""

    table: pa.Table
    spec: Spec
    # The place of each in the whole table, if there are no-tests.
    places: NDArray[np.intp] | None

    @classmethod
    def of(cls, table: pa.Table, spec: Spec) -> Self:
        places = valid_places(spec, table, _ORIGIN)
        return cls(table if places is None else table.take(indices(places)), spec, places)

    def reads(self, name: str) -> bool:
        """Whether the model has such a column, and takes it from the table rather than from the spec."""
        is_there = declared(self.spec, name) is not None and holds(self.table, name)
        return is_there and (name not in self.spec.table.fill or len(self.table[name].unique()) > 1)

    def values(self, name: str) -> NDArray[Any]:
        column = declared(self.spec, name)
        assert column, name
        return column_values(column, self.table, _ORIGIN)

    def kept(self) -> Iterator[Kept]:
        """Every ignored column, whether or not the spec lists it under `ignore`."""
        for name in self.table.column_names:
            is_read = declared(self.spec, name) and holds(self.table, name)
            if not (is_read or name in self.spec.table.date_columns):
                yield Kept(name, self.table[name])

    def is_dismissed(self, column: Kept) -> bool:
        return len(usable([column.name, column.heading], self.spec)) < 2

    def row_number(self, rows: NDArray[np.bool_]) -> int:
        """That of the first of these tests, as `cab export` would list it."""
        place = int(rows.argmax())
        return 1 + (place if self.places is None else int(self.places[place]))

    def groups(self, names: list[str]) -> NDArray[np.intp]:
        """A number for each distinct combination of those columns."""
        numbers = np.zeros(len(self.table), np.intp)
        for name in names:
            if holds(self.table, name):
                numbers = crossed(numbers, group_numbers(self.table[name]))
        return numbers


def group_numbers(cells: pa.ChunkedArray) -> NDArray[np.intp]:
    encoded = [chunk.indices for chunk in cells.dictionary_encode().chunks]
    return np.nan_to_num(to_floats(pa.chunked_array(encoded, pa.int32())), nan=-1).astype(np.intp)


def crossed(first: NDArray[np.intp], second: NDArray[np.intp]) -> NDArray[np.intp]:
    """A number, from 0, for each distinct pair."""
    pairs = (first + 1.0) * (second.max(initial=0) + 2) + second
    return group_numbers(pa.chunked_array([from_floats(pairs, pa.int64())]))


def how_many(groups: NDArray[np.intp]) -> int:
    """The number of distinct groups."""
    return int(np.count_nonzero(np.bincount(groups + 1)))
