"""Excel and OpenDocument workbooks. Cells are read by their values, whatever format displays them."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineSheet, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from cab.tables.header import Header, find_header, no_header, require_titles_only, rows_to_search
from cab.tables.sheet import MIXED, Sheet, spec_line
from cab.tables.size import MAX_CELLS, require_size
from cab_shared.arrow_arrays import from_floats, from_texts
from cab_shared.errors import InputError, suggest
from cab_shared.spec import Spec

_XLSX_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]{1,7})([0-9]{1,12})["'][^>]*(?<!/)>""")
_ODS_ROW = re.compile(rb"<table:table-row\b")
_ODS_REPEATS = re.compile(rb"""number-(?:rows|columns)-repeated=["']([0-9]{1,12})""")
# An error value, or a formula that was never calculated.
_FAILED_FORMULA = re.compile(rb"""\bt=["']e["']|value-type=["']error|</f>(?:<v\s*/>|<v></v>)?</c>""")


def read_workbook(content: bytes, name: str, spec: Spec) -> Sheet:
    with _explained(name):
        # The older binary format cannot be searched for errors.
        has_errors = _inspect_archive(content, name) if content.startswith(b"PK") else True
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheet, header = _choose(workbook, name, spec)
        rows = sheet.to_python(skip_empty_area=False, nrows=spec.table.last_row)
        merged = any(end[0] > max(start[0], header.body - 1) for start, end in sheet.merged_cell_ranges or ())
    name = f"{name}, sheet {sheet.name!r}"
    require_titles_only(_texts(rows[: header.index]), header, spec, name)
    body = rows[header.body :]
    columns = [_column([row[place] for row in body]) for place in range(len(header.headings))]
    return Sheet(
        pa.Table.from_arrays(columns, names=header.headings),
        name,
        range(header.body + 1, len(rows) + 1),
        facts=header.facts,
        blanks_are_doubtful=has_errors or merged,
    )


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except PasswordError:
        raise InputError(f"{name} is protected by a password; save a copy without one") from None
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the reader's Rust code is not an Exception.
        raise InputError(
            f"{name} cannot be read as a workbook ({error!s:.100}); open it and save it again as xlsx or CSV"
        ) from None


def _inspect_archive(content: bytes, name: str) -> bool:
    """Refuse what would exhaust the memory; returns whether any formula has no value."""
    has_errors = False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        require_size(sum(part.file_size for part in archive.infolist()), f"{name}, unpacked,")
        for part in archive.infolist():
            with archive.open(part) as file:
                text = file.read(part.file_size + 1)  # Fails if the stated size is not the true one.
            if len(text) != part.file_size:
                raise zlib.error(part.filename)
            if max(_xlsx_extent(text), _ods_extent(text)) > MAX_CELLS:
                raise InputError(
                    f"{name} has a sheet that spans more than {MAX_CELLS:,} cells; delete any stray cell far "
                    "from the table, or save the table as CSV"
                )
            has_errors |= bool(_FAILED_FORMULA.search(text))
    return has_errors


def _xlsx_extent(text: bytes) -> int:
    """The reader lays out the whole rectangle that holds the filled cells."""
    height, columns = 0, set()
    for cell in _XLSX_CELL.finditer(text):
        columns.add(cell[1])
        height = max(height, int(cell[2]))
    places = (sum((c - 64) * 26**i for i, c in enumerate(letters.upper()[::-1])) for letters in columns)
    return height * max(places, default=0)


def _ods_extent(text: bytes) -> int:
    """As for xlsx. Runs of rows and cells are stored once, with their lengths."""
    extent = 0
    for table in text.split(b"</table:table>"):
        row_count = height = width = 0
        for row in _ODS_ROW.split(table)[1:]:
            tag, _, cells = row.partition(b">")
            row_count += int(next(iter(_ODS_REPEATS.findall(tag)), 1))
            if (last := cells.rfind(b"value-type=")) >= 0:
                filled = cells[: cells.find(b">", last)]
                repeats = sum(int(count) - 1 for count in _ODS_REPEATS.findall(filled))
                height, width = row_count, max(width, filled.count(b"<table:") + repeats)
        extent += height * width
    return extent


def _choose(workbook: CalamineWorkbook, name: str, spec: Spec) -> tuple[CalamineSheet, Header]:
    """The sheet that the spec names, or else the only visible one with the model's columns."""
    sheets = [each for each in workbook.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if spec.table.sheet is None:
        titles = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
    else:
        titles = [_title(spec.table.sheet, [each.name for each in sheets], name)]
    found = []
    for sheet in map(workbook.get_sheet_by_name, titles):
        top = sheet.to_python(skip_empty_area=False, nrows=rows_to_search(spec))
        if header := find_header(_texts(top), spec):
            found.append((sheet, header))
    if not found:
        raise no_header(spec, name)
    suitable = [(sheet, header) for sheet, header in found if header.complete] or found
    if len(suitable) > 1:
        listed = ", ".join(repr(sheet.name) for sheet, _ in suitable)
        likeliest = max(suitable, key=lambda each: each[1].recognised)[0].name
        raise InputError(
            f"{name}: the tests could be on any of the sheets {listed}; say which in the spec:"
            + spec_line("table", sheet=likeliest)
        )
    return suitable[0]


def _title(wanted: str | int, titles: Sequence[str], name: str) -> str:
    if isinstance(wanted, int) and wanted <= len(titles):
        return titles[wanted - 1]
    for title in titles:
        if title.strip().casefold() == str(wanted).strip().casefold():
            return title
    raise InputError(f"{name} has no sheet {wanted!r:.80}; {suggest(str(wanted), titles)}")


def _column(cells: Sequence[Any]) -> pa.Array:
    numbers = np.array([cell if type(cell) in (int, float) else np.nan for cell in cells], dtype=np.float64)
    texts = [None if type(cell) in (int, float) else _text(cell) or None for cell in cells]
    if not any(texts):
        return from_floats(numbers, pa.float64())
    if np.isnan(numbers).all():
        return from_texts(texts)
    return pa.StructArray.from_arrays([from_floats(numbers, pa.float64()), from_texts(texts)], fields=MIXED)


def _texts(rows: Sequence[Sequence[Any]]) -> list[list[str]]:
    return [[_text(cell) for cell in row] for row in rows]


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
