"""Finding the row of headings, under any titles."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from cab.tables.headings import candidates, spec_for
from cab.tables.layouts import supplied
from cab.tables.sheet import spec_line
from cab.tables.spelling import known_unit, trimmed
from cab_shared.errors import InputError
from cab_shared.spec import Spec

Cells = Sequence[str]

_ROWS_SEARCHED = 100
_NUMERIC = re.compile(r"[+-]?[0-9][0-9.,]*")


@dataclass(frozen=True)
class Header:
    index: int
    headings: list[str]
    # The index of the first row under the headings and any row of units.
    body: int
    # Whether the model's required columns are all there, and how many columns of the model are.
    complete: bool
    recognised: int

    @property
    def merit(self) -> tuple[bool, int, int]:
        return self.complete, self.recognised, sum(map(bool, self.headings))

    @property
    def facts(self) -> tuple[str, ...]:
        return (f"headings in row {self.index + 1}",) if self.index else ()


def rows_to_search(spec: Spec) -> int:
    return (spec.table.header_row or _ROWS_SEARCHED) + 1


def find_header(rows: Sequence[Cells], spec: Spec) -> Header | None:
    """The first row that names the required columns, or else the one that comes nearest."""
    given = spec.table.header_row
    best = None
    for index in range(given - 1, min(given, len(rows))) if given else range(len(rows)):
        filled = [cell for cell in map(trimmed, rows[index]) if cell]
        if not filled or (
            best and not given and any(map(_NUMERIC.fullmatch, filled)) and best.recognised > 1
        ):
            continue
        header = _header(rows, index, spec)
        if header.complete and header.recognised > 1:
            return header
        if best is None or header.merit > best.merit:
            best = header
    return best


def require_titles_only(rows: Sequence[Cells], header: Header, spec: Spec, name: str) -> None:
    """What lies above the headings is skipped, so it must not be tests."""
    if spec.table.header_row or not header.complete:
        return
    for number, cells in enumerate(rows[: header.index], 1):
        filled = [cell for cell in map(trimmed, cells) if cell]
        numbers = sum(bool(_NUMERIC.fullmatch(cell)) for cell in filled)
        if len(filled) > 1 and (_NUMERIC.fullmatch(filled[0]) or numbers > len(filled) / 2):
            raise InputError(
                f"{name}, row {number}: this looks like a test, but the headings are in row "
                f"{header.index + 1}; move it under them, or to skip all that is above them add to the spec:"
                + spec_line("table", header_row=header.index + 1)
            )


def no_header(spec: Spec, name: str) -> InputError:
    if spec.table.header_row:
        return InputError(f"{name}, row {spec.table.header_row} is empty; correct `header_row` under [table]")
    return InputError(f"{name} is empty; start it with the columns' headings")


def _header(rows: Sequence[Cells], index: int, spec: Spec) -> Header:
    headings = [trimmed(cell) for cell in rows[index]]
    below = [trimmed(cell) for cell in rows[index + 1]] if index + 1 < len(rows) else []
    has_units = _are_units(below)
    if has_units:
        for place, unit in enumerate(below[: len(headings)]):
            if unit := unit.strip("()[]- "):
                headings[place] += f" ({unit})"
    try:
        spec = spec_for(headings, spec)
    except InputError:  # With these for variables, the formula makes no sense.
        return Header(index, headings, index + 1, complete=False, recognised=0)
    found = {*candidates(headings, spec), *supplied(headings, spec)}
    required = {column.name for column in spec.table_columns() if column.required} - set(spec.table.fill)
    return Header(index, headings, index + 1 + has_units, required <= found, len(found))


def _are_units(cells: Cells) -> bool:
    """A dash stands for no unit."""
    filled = [cell for cell in cells if cell]
    # A lone F is likelier a failure with no time than degrees Fahrenheit.
    return any(cell.upper() not in "FSCD" for cell in filled) and all(
        known_unit(cell) or re.fullmatch(r"-+|[(\[][^0-9]*[)\]]", cell) for cell in filled
    )
