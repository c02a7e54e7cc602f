"""Checking a table against what its spec declares, whole columns at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cab_shared.arrow_arrays import from_floats, is_numeric, to_floats, to_texts
from cab_shared.columns import VALID, Column, Rows, Rule
from cab_shared.errors import InputError
from cab_shared.notes import holds
from cab_shared.spec import Spec

STORED_TYPES = {
    "number": pa.float64(),
    "whole": pa.int64(),
    "flag": pa.int64(),
    "word": pa.string(),
    "text": pa.string(),
}
_LARGEST_WHOLE = 2**53  # Beyond it a float64 skips integers.
_ROWS_LISTED = 5


class RowError(InputError):
    """A fault in a cell, with its place for a caller that can ask for it again."""

    def __init__(self, message: str, heading: str = "", row: int | None = None) -> None:
        super().__init__(message)
        self.heading, self.row = heading, row


@dataclass(frozen=True)
class Origin:
    """Where rows came from, so that a message points at the cell as its user sees it."""

    name: str
    # The number that the user knows each row by. None: counted from 1. Empty: a lone row needs none.
    row_numbers: Sequence[int] | None = None
    headings: Mapping[str, str] = field(default_factory=dict)

    def taking(self, places: NDArray[np.intp]) -> "Origin":
        """The origin of those rows alone."""
        numbers = self.row_numbers
        if numbers is None:
            return replace(self, row_numbers=(places + 1).tolist())
        return replace(self, row_numbers=[numbers[place] for place in places.tolist() if len(numbers)])

    def refuse(self, rule: Rule, value: object) -> RowError:
        """The error for a broken rule; `value` is that of the first row to break it."""
        broken = np.flatnonzero(rule.broken)
        numbers = range(1, len(rule.broken) + 1) if self.row_numbers is None else self.row_numbers
        first, *others = [str(numbers[row]) for row in broken[: _ROWS_LISTED + 1] if len(numbers)] or [""]
        place = f"{self.name}, row {first}" if first else self.name
        heading = self.headings.get(rule.column, rule.column)
        message = f"{place}: {heading} {_quote(value)}: {rule.complaint}"
        # A complaint that ends with lines for the spec concerns the whole column.
        if others and not message.endswith("\n"):
            rest = len(broken) - 1 - len(others)
            message += f" (also row {', '.join(others)}{f' and {rest:,} more' if rest else ''})"
        return RowError(message, heading, int(first) if first else None)


def empty_table(spec: Spec) -> pa.Table:
    required = [column for column in spec.table_columns() if column.required]
    return pa.Table.from_batches([], pa.schema([(each.name, STORED_TYPES[each.kind]) for each in required]))


def checked_rows(spec: Spec, table: pa.Table, origin: Origin) -> Rows:
    """A read-only array for each of the model's columns, no-tests left out; or the first fault's error."""
    require_distinct(table.column_names, origin.name)
    places = valid_places(spec, table, origin)
    if places is not None:
        table, origin = table.take(from_floats(places.astype(np.float64), pa.int64())), origin.taking(places)
    rows = {}
    for column in spec.row_columns():
        rows[column.name] = values = column_values(column, table, origin)
        values.flags.writeable = False
        if not _is_plainly_sound(column, table):
            enforce(kind_rules(column, values), rows, origin)
    enforce(spec.row_rules(rows), rows, origin)
    return MappingProxyType(rows)


def valid_places(spec: Spec, table: pa.Table, origin: Origin) -> NDArray[np.intp] | None:
    """The places of the rows that count, or None if the table holds no no-test."""
    if not (holds(table, VALID.name) and VALID in spec.table_columns()):
        return None
    flags = column_values(VALID, table, origin)
    enforce(kind_rules(VALID, flags), {VALID.name: flags}, origin)
    return None if flags.all() else np.flatnonzero(flags)


def require_distinct(names: Sequence[str], source: str) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f"{source}: two columns are named {name!r:.80}; rename or remove one")
        seen.add(name)


def enforce(rules: Iterator[Rule], rows: Rows, origin: Origin) -> None:
    for rule in rules:
        if rule.broken.any():
            raise origin.refuse(rule, rows[rule.column][rule.broken.argmax()])


def kind_rules(column: Column, values: NDArray[Any]) -> Iterator[Rule]:
    """What a column's kind asks of its values."""
    name = column.name
    empty = values == None if values.dtype == object else np.isnan(values)  # noqa: E711 (element by element)
    if column.required:
        yield Rule(name, empty, "every test needs one; fill it in")
    if column.kind == "number":
        yield Rule(name, np.isinf(values), expectation(column))
    elif column.kind == "whole":
        whole = (values == np.rint(values)) & (np.abs(values) < _LARGEST_WHOLE)
        yield Rule(name, ~(whole | empty), expectation(column))
    elif column.kind == "flag":
        yield Rule(name, ~((values == 0) | (values == 1) | empty), expectation(column))
    elif column.kind == "word":
        known = np.logical_or.reduce([empty, *(values == word for word in column.words)])
        yield Rule(name, ~known, expectation(column))


def expectation(column: Column) -> str:
    expected = {
        "number": "a finite number, such as 4.2",
        "whole": "a whole number, such as 3",
        "flag": "0 or 1",
        "word": f"one of {', '.join(column.words)}",
        "text": "text",
    }
    return f"it must be {expected[column.kind]}"


def _is_plainly_sound(column: Column, table: pa.Table) -> bool:
    """What Arrow can tell at once, where comparing a million Python strings would take long."""
    if not holds(table, column.name):
        return True
    cells = table[column.name]
    if cells.type != pa.string() or (column.required and cells.null_count):
        return False
    return column.kind == "text" or set(cells.unique().to_pylist()) <= {None, *column.words}


def column_values(column: Column, table: pa.Table, origin: Origin) -> NDArray[Any]:
    """A declared column in every row of the table, with its default filled in."""
    textual = STORED_TYPES[column.kind] == pa.string()
    if not holds(table, column.name):
        if column.required:
            raise InputError(f"{origin.name}: the column '{column.name}' is missing; add it")
        return np.full(table.num_rows, column.default, dtype=object if textual else np.float64)
    cells = table[column.name]
    if textual and cells.type in (pa.string(), pa.large_string()):
        return to_texts(cells, None if column.default is None else str(column.default))
    if not textual and is_numeric(cells.type):
        values = to_floats(cells)
        empty = np.isnan(values)
        if empty.sum() > cells.null_count:  # A NaN is a failed computation, not a cell left empty.
            not_a_number = empty & (to_floats(cells.is_null()) == 0)
            raise origin.refuse(Rule(column.name, not_a_number, expectation(column)), "NaN")
        if column.default is not None:
            values[empty] = column.default
        return values
    raise InputError(f"{origin.name}: the column '{column.name}' holds {cells.type}; {expectation(column)}")


def _quote(value: object) -> str:
    if value is None or value != value:
        return "is empty"
    return f"= {value:.15g}" if isinstance(value, float) else f"= {value!r:.80}"
