"""CSV and TSV, read as text: what a cell means is decided later, and 007 stays 007."""

import csv
import io
from collections.abc import Iterator
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from cab.tables.sheet import Sheet
from cab_shared.arrow_arrays import to_floats
from cab_shared.errors import InputError

_SEPARATORS = ",\t;"
# Rows are numbered as a spreadsheet shows them, with the headings in row 1.
_FIRST_ROW = 2


def read_delimited(content: bytes, name: str) -> Sheet:
    _require_utf8(content, name)
    first_line = _lines(content).readline()
    if not first_line.strip():
        raise InputError(f"{name}: its first line is empty; start the file with the columns' headings")
    separator = max(_SEPARATORS, key="".join(first_line.split('"')[::2]).count)
    headings = next(_records(content, separator, name))
    try:
        table = _parse(content, separator, headings)
    except pa.ArrowException as error:
        _require_well_formed(content, separator, name)
        raise InputError(f"{name} cannot be read as CSV ({error!s:.200}); save it again as CSV") from None
    # Arrow lets a quote that is never closed swallow the tests after it.
    if b'"' in content and table.num_rows != content.rstrip(b"\n").count(b"\n"):
        _require_well_formed(content, separator, name)
    return _without_blank_rows(table, name)


def _parse(content: bytes, separator: str, headings: list[str]) -> pa.Table:
    return arrow_csv.read_csv(
        pa.BufferReader(content if content.endswith((b"\n", b"\r")) else content + b"\n"),
        parse_options=arrow_csv.ParseOptions(
            delimiter=separator, newlines_in_values=b'"' in content, ignore_empty_lines=False
        ),
        convert_options=arrow_csv.ConvertOptions(
            column_types=dict.fromkeys(headings, pa.string()), null_values=[""], strings_can_be_null=True
        ),
    )


def _without_blank_rows(table: pa.Table, name: str) -> Sheet:
    if not all(cells.null_count for cells in table.columns):
        return Sheet(table, name, range(_FIRST_ROW, _FIRST_ROW + table.num_rows))
    filled = reduce(pc.or_, (cells.is_valid() for cells in table.columns))
    return Sheet(table.filter(filled), name, (np.flatnonzero(to_floats(filled)) + _FIRST_ROW).tolist())


def _require_utf8(content: bytes, name: str) -> None:
    fault = content.find(b"\0")
    if fault < 0 and not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError as error:
            fault = error.start
    if fault >= 0:
        line = content.count(b"\n", 0, fault) + 1
        raise InputError(f"{name}, line {line}: this is not UTF-8 text; save the table as CSV (UTF-8)")


def _require_well_formed(content: bytes, separator: str, name: str) -> None:
    """A slow, strict pass, to name the row at fault."""
    records = _records(content, separator, name)
    width = len(next(records))
    for number, cells in enumerate(records, _FIRST_ROW):
        if cells and len(cells) != width:
            raise InputError(
                f"{name}, row {number}: {separator.join(cells)!r:.80} has {len(cells)} cells under {width} "
                f"headings; write decimals with a point, and quote any text that holds {separator!r}"
            )


def _records(content: bytes, separator: str, name: str) -> Iterator[list[str]]:
    number = 1
    try:
        for cells in csv.reader(_lines(content), delimiter=separator, strict=True):
            yield cells
            number += 1
    except csv.Error:
        raise InputError(
            f'{name}, row {number}: a quote (") is not closed at the end of its cell; close or remove it'
        ) from None


def _lines(content: bytes) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8-sig", newline="")
