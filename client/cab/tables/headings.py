"""Which of a table's headings are the model's columns."""

from collections.abc import Collection, Sequence
from difflib import SequenceMatcher, get_close_matches

from cab.tables.sheet import Sheet
from cab_shared.columns import Column
from cab_shared.errors import InputError
from cab_shared.spec import Spec

_SLIP_SIMILARITY = 0.85  # Takes in "counts" and "cont" for "count", but not "counter" or "amount".


def find_columns(sheet: Sheet, spec: Spec, settled: Collection[str]) -> dict[str, str]:
    """The heading of each declared column that the table has: that of `[columns]`, or else its own name."""
    headings, found = sheet.table.column_names, {}
    declared = spec.table_columns()
    for column in declared:
        if column.name in settled:
            found[column.name] = column.name
        elif column.name in spec.columns and (heading := _match(spec.columns[column.name], headings, sheet)):
            found[column.name] = heading
    for column in declared:
        spare = [heading for heading in headings if heading not in found.values()]
        if column.name not in found and (heading := _match(column.name, spare, sheet)):
            found[column.name] = heading
    spare = [heading for heading in headings if heading not in found.values()]
    for column in declared:
        if column.name in found:
            continue
        # An optional column that is passed over, a count above all, would change the answer unseen.
        expected = column.name in spec.columns and spare and not sheet.written_for_caboum
        if column.required or expected:
            raise _missing(column, spare, sheet, spec)
        for heading in spare:
            if column.kind != "text" and not settled and _is_slip(heading, column.name):
                raise InputError(
                    f"{sheet.name}: '{heading}' would be ignored; did you mean '{column.name}'? "
                    "Call it that, or something less alike"
                )
    return found


def _match(wanted: str, headings: Sequence[str], sheet: Sheet) -> str | None:
    if wanted in headings:
        return wanted
    alike = [heading for heading in headings if heading.casefold() == wanted.strip().casefold()]
    if len(alike) > 1:
        raise InputError(f"{sheet.name}: both '{alike[0]}' and '{alike[1]}' could be '{wanted}'; rename one")
    return alike[0] if alike else None


def _is_slip(heading: str, name: str) -> bool:
    heading, name = heading.casefold(), name.casefold()
    return sorted(heading) == sorted(name) or SequenceMatcher(None, heading, name).ratio() >= _SLIP_SIMILARITY


def _missing(column: Column, spare: Sequence[str], sheet: Sheet, spec: Spec) -> InputError:
    wanted = spec.columns.get(column.name, column.name)
    close = get_close_matches(wanted, spare, n=1)
    if sheet.row_numbers == ():
        hint = f" in place of '{close[0]}'" if close else ""
        return InputError(f"{sheet.name}: '{column.name}' is missing; add {column.name}=VALUE{hint}")
    headings = ", ".join(f"{heading!r:.40}" for heading in sheet.table.column_names[:20]) or "no heading"
    return InputError(
        f"{sheet.name}: no column '{wanted}' among {headings}; add it, or give its heading in the spec: "
        f'[columns] {column.name} = "{close[0] if close else "Your heading"}"'
    )
