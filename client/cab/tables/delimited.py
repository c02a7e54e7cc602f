"""CSV and TSV, read as text: what a cell means is decided later, and 007 stays 007."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import pyarrow as pa
from pyarrow import csv as arrow_csv

from cab.tables.encoding import WESTERN, to_utf8
from cab.tables.header import Header, find_header, no_header, require_titles_only, rows_to_search
from cab.tables.returns.recognition import is_chart
from cab.tables.sheet import Sheet, spec_line
from cab_shared.arrow_arrays import from_texts
from cab_shared.errors import InputError
from cab_shared.spec import Spec

_SEPARATORS = {",": "commas", "\t": "tabs", ";": "semicolons", "|": "bars", " ": "spaces"}
_EXCEL_HINT = re.compile(rb'"?sep=([,;\t|])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_DOS_END = b"\x1a"


def read_delimited(content: bytes, name: str, spec: Spec) -> Sheet:
    content, encoding = to_utf8(content.removesuffix(_DOS_END), spec.table.encoding, name)
    separator, header = _find_form(content, name, spec)
    first_row = header.body + 1  # Rows are numbered as a spreadsheet shows them.
    body = _between(content, separator, header.body, spec.table.last_row)
    width = len(header.headings)
    columns = _parse_quickly(body, separator, width) or _parse_with_care(
        body, separator, width, name, first_row, ragged=is_chart(header.headings, spec)
    )
    table = pa.Table.from_arrays(columns, names=header.headings)
    facts = (f"{_SEPARATORS[separator]} between cells", *filter(None, [encoding]), *header.facts)
    numbers = range(first_row, first_row + len(table))
    guessed = encoding if encoding == WESTERN and not spec.table.encoding else None
    return Sheet(table, name, numbers, facts=facts, separator=separator, guessed_encoding=guessed)


def _find_form(content: bytes, name: str, spec: Spec) -> tuple[str, Header]:
    """The separator under which the model's headings appear."""
    hint = _EXCEL_HINT.match(content)
    given = spec.table.separator or (hint and hint[1].decode())
    forms: list[tuple[str, Header, list[list[str]]]] = []
    for separator in [given] if given else _SEPARATORS:
        found = [header.index for _, header, _ in forms if header.complete]
        if found and separator == " ":
            break
        rows: list[list[str]] = []
        depth = min(found) + 2 if found else rows_to_search(spec)
        with suppress(csv.Error):  # A fault further down is named when the rows are read.
            rows.extend(islice(_reader(_lines(content), separator), depth))
        header = find_header(rows, spec)
        # Spaces are in every title, so they separate cells only if that yields the model's columns.
        if header and (separator != " " or given or header.complete):
            forms.append((separator, header, rows))
    if not forms:
        raise no_header(spec, name)
    separator, header, rows = max(forms, key=lambda form: form[1].merit)
    require_titles_only(rows, header, spec, name)
    return separator, header


def _between(content: bytes, separator: str, start: int, stop: int | None) -> bytes:
    """The text of the rows [start, stop). A quoted cell may span lines."""

    def offset(rows: int) -> int:
        read = 0

        def counted() -> Iterator[str]:
            nonlocal read
            for line in _lines(content):
                read += len(line.encode())
                yield line

        try:
            for _ in islice(_reader(counted(), separator), rows):
                pass
        except csv.Error:
            return len(content)
        return read

    return content[offset(start) : stop and offset(stop)]


def _parse_quickly(body: bytes, separator: str, width: int) -> list[pa.ChunkedArray] | None:
    """By Arrow, which takes only regular rows."""
    quoted = b'"' in body
    if separator == " " or (quoted and f'{separator} "'.encode() in body):
        return None
    names = [str(place) for place in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(body),
            arrow_csv.ReadOptions(column_names=names),
            arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=quoted, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowException:
        return None
    # Arrow lets a quote that is never closed swallow the tests after it.
    if quoted and (body.count(b'"') % 2 or table.num_rows != body.count(b"\n") + (not body.endswith(b"\n"))):
        return None
    return list(table.columns)


def _parse_with_care(
    body: bytes, separator: str, width: int, name: str, first_row: int, *, ragged: bool
) -> list[pa.Array]:
    """Slowly, allowing for rows that leave out their last empty cells, and naming the row at fault.

    In a `ragged` table, such as a triangle of returns, short rows are no sign of a slip.
    """
    rows: list[list[str]] = []
    try:
        rows.extend(_reader(_lines(body), separator, strict=True))
    except csv.Error:
        raise InputError(
            f'{name}, row {first_row + len(rows)}: a quote (") is not closed at the end of its cell; '
            "close or remove it"
        ) from None
    lengths = {len(cells) for cells in rows if any(map(str.strip, cells))}
    for number, cells in enumerate(rows, first_row):
        too_long = any(map(str.strip, cells[width:]))
        # Between spaces an empty cell cannot be seen; between commas the longer rows may be split numbers.
        shifted = (
            not ragged
            and len(cells) in lengths
            and (
                len(cells) < width
                if separator == " "
                else separator == "," and 1 < min(lengths) < len(cells) and cells[min(lengths)].isdigit()
            )
        )
        if too_long or (shifted and any(map(str.strip, cells))):
            cut = cells if too_long or separator == " " else next(r for r in rows if len(r) == min(lengths))
            raise InputError(
                f"{name}, row {number if cut is cells else first_row + rows.index(cut)}: "
                f"{separator.join(cut)!r:.80} has {len(cut)} cells under {width} headings; give every row a "
                f"cell for each heading, and quote any text or number that holds {separator!r}"
                + (_end_before(number) if cut is rows[-1] and cut is cells and len(rows) > 1 else "")
            )
    return [
        from_texts([cells[place] or None if place < len(cells) else None for cells in rows])
        for place in range(width)
    ]


def _end_before(row: int) -> str:
    return f". If the tests end before this row, add to the spec:{spec_line('table', last_row=row - 1)}"


def _reader(lines: Iterator[str], separator: str, strict: bool = False) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _lines(content: bytes) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
