"""From a sheet to the model's rows, with an account of how it was understood."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cab.tables.cells import as_text, kept
from cab.tables.codes import CodeBook
from cab.tables.headings import find_columns, spec_for
from cab.tables.layouts import rearranged, require_no_doubtful_blank
from cab.tables.numbers import NOT_GIVEN, NumberReader
from cab.tables.sheet import Sheet, spec_line
from cab.tables.spelling import folded
from cab.tables.units import require_agreement, unit_of, with_units
from cab.tables.vocabulary import SUMMARIES, Value
from cab.tables.words import read_words
from cab_shared.arrow_arrays import from_floats, from_texts, to_floats
from cab_shared.columns import Column, Rows
from cab_shared.errors import InputError
from cab_shared.notice import Notice
from cab_shared.rows import STORED_TYPES, Origin, RowError, checked_rows
from cab_shared.spec import Spec

_LAST_ROWS_CHECKED = 5


@dataclass(frozen=True)
class Reading:
    """A table, checked, under the model's column names and values."""

    table: pa.Table
    rows: Rows
    source: str
    facts: tuple[str, ...]
    doubts: tuple[Notice, ...]
    # By column name: the user's heading, and the user's words with their meanings.
    headings: Mapping[str, str]
    words: Mapping[str, Mapping[str, Value]]


def interpret(sheet: Sheet, spec: Spec, settled: Collection[str] = ()) -> Reading:
    """`settled` columns already hold the model's values under the model's names."""
    is_file = bool(sheet.row_numbers)  # Only those have blank rows and totals.
    sheet = (_without_blank_rows(sheet) if is_file else sheet).tidied()
    if sheet.written_for_caboum:
        return _read(sheet, spec.with_headings(sheet.headings), settled)
    spec = spec_for(sheet.headings, spec)
    _require_no_summary(sheet, spec)
    try:
        laid_out = rearranged(sheet, spec)
        return _read(laid_out, spec, laid_out.derived)
    except RowError as error:
        raise _with_advice(error, sheet) from None


def _read(sheet: Sheet, spec: Spec, settled: Collection[str]) -> Reading:
    found = find_columns(sheet, spec, settled)
    declared = [
        column for column in spec.table_columns() if column.name in found or column.name in spec.table.fill
    ]
    numeric = [c.name for c in declared if c.kind in ("number", "whole") and c.name in found]
    own = [name for name in numeric if found[name] == name]
    numbers = NumberReader(sheet, spec.table, [found[name] for name in numeric], own)
    headings = {**found, **sheet.derived}
    if not sheet.written_for_caboum:
        require_agreement(headings, spec, sheet.name)
    columns, words = {}, {}
    for column in declared:
        if (heading := found.get(column.name)) is None:
            columns[column.name] = _filled(column, spec, len(sheet.table))
            continue
        book = CodeBook(column) if column.name in settled else _code_book(column, heading, sheet, spec)
        if column.default is not None:
            require_no_doubtful_blank(sheet, heading, column.default)
        if column.name in numeric and not book.codes:
            may_be_empty = not column.required and column.default is None
            columns[column.name] = numbers.read(heading, column, NOT_GIVEN if may_be_empty else None)
        else:
            mapped = column.name in spec.columns
            columns[column.name], words[column.name] = read_words(sheet, heading, book, mapped=mapped)
    rows = checked_rows(spec, table_of(columns), Origin(sheet.name, sheet.row_numbers, headings))
    for column in declared:
        cells, stored = columns[column.name], STORED_TYPES[column.kind]
        if cells.type != stored or (cells.null_count and stored != pa.string()):
            columns[column.name] = from_floats(rows[column.name], stored)
    measured = [c.name for c in declared if c.kind == "number" and headings.get(c.name, c.name) != c.name]
    units = {name: unit for name in measured if (unit := unit_of(headings[name]))}
    filled = [f"{c.name} = {spec.table.fill[c.name]} in every row" for c in declared if c.name not in found]
    return Reading(
        with_units(table_of(columns | _other_columns(sheet, spec, found.values())), units),
        rows,
        sheet.name,
        tuple(dict.fromkeys([*sheet.facts, *numbers.facts, *filled])),
        tuple(dict.fromkeys([*sheet.doubts, *numbers.doubts])),
        {name: heading for name, heading in found.items() if name not in sheet.derived},
        words,
    )


def table_of(columns: Mapping[str, pa.Array | pa.ChunkedArray]) -> pa.Table:
    return pa.Table.from_arrays(list(columns.values()), names=list(columns))


def repeated(value: Value, arrow_type: pa.DataType, length: int) -> pa.Array:
    if isinstance(value, str):
        return from_texts([value] * length)
    return from_floats(np.full(length, float(value)), arrow_type)


def fill_value(column: Column, spec: Spec, source: str) -> Value:
    given = spec.table.fill[column.name]
    book = CodeBook(column)
    if (value := book.meaning(str(given))) is None:
        raise InputError(f"{source}: table.fill.{column.name} = {given!r:.80}: {book.complaint()}")
    return value


def _filled(column: Column, spec: Spec, length: int) -> pa.Array:
    return repeated(fill_value(column, spec, "spec"), pa.float64(), length)


def _other_columns(sheet: Sheet, spec: Spec, used: Collection[str]) -> dict[str, pa.ChunkedArray]:
    taken, columns = {column.name for column in spec.table_columns()}, {}
    for heading in sheet.headings:
        if heading not in used:
            name = heading
            while name in taken or (name != heading and name in sheet.headings):
                name += " (ignored)"  # `[columns]` gave its name to another column.
            columns[name] = kept(sheet.table[heading])
    return columns


def _code_book(column: Column, heading: str, sheet: Sheet, spec: Spec) -> CodeBook:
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


def _without_blank_rows(sheet: Sheet) -> Sheet:
    filled = np.zeros(len(sheet.table), dtype=bool)
    for cells in sheet.table.columns:
        texts = as_text(cells)
        if not texts.null_count and not pc.any(pc.utf8_is_space(texts)).as_py():
            return sheet
        filled |= to_floats(pc.utf8_is_space(texts)) == 0
    return sheet if filled.all() else sheet.taking(np.flatnonzero(filled))


def _require_no_summary(sheet: Sheet, spec: Spec) -> None:
    """A row of means would pass for one more test."""
    if spec.table.last_row or not (sheet.row_numbers and sheet.headings):
        return
    numbers = sheet.row_numbers[-_LAST_ROWS_CHECKED:]
    labels = as_text(sheet.table.column(0)[-_LAST_ROWS_CHECKED:]).to_pylist()
    for number, label in zip(numbers, labels, strict=True):
        if label and folded(label) in SUMMARIES:
            raise InputError(
                f"{sheet.name}, row {number}: {label!r:.80} looks like a summary, not a test; remove it, or "
                f"give the last row of tests in the spec:{spec_line('table', last_row=number - 1)}"
            )


def _with_advice(error: RowError, sheet: Sheet) -> RowError:
    """A lone text at the end of a file is likely a footnote."""
    if sheet.row_numbers and error.row in sheet.row_numbers[1:][-_LAST_ROWS_CHECKED:] and error.row:
        place = len(sheet.table) - 1 - list(sheet.row_numbers[::-1][:_LAST_ROWS_CHECKED]).index(error.row)
        if sum(as_text(cells[place : place + 1]).null_count == 0 for cells in sheet.table.columns) == 1:
            advice = spec_line("table", last_row=sheet.row_numbers[place - 1])
            return RowError(
                f"{error}\nIf the tests end before this row, add to the spec:{advice}", error.heading
            )
    return error
