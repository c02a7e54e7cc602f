"""No-tests: rows that stay in the record, whatever their cells hold."""

from collections.abc import Collection
from dataclasses import replace

from cab.tables.codes import CodeBook, code_book
from cab.tables.headings import candidates, may_be_a_note, sole
from cab.tables.sheet import Sheet
from cab.tables.words import read_words
from cab_shared.arrow_arrays import to_floats
from cab_shared.columns import VALID
from cab_shared.errors import InputError
from cab_shared.spec import Spec


def with_no_tests(sheet: Sheet, spec: Spec, settled: Collection[str]) -> Sheet:
    """The sheet, knowing which of its rows are no-tests."""
    found = candidates(sheet.headings, spec, strictly=sheet.written_for_caboum)
    heading = sole(found.get(VALID.name)) if VALID in spec.table_columns() else None
    optional = may_be_a_note(VALID, spec)
    if heading is None or (optional and heading in sheet.notes):
        return sheet
    book = CodeBook(VALID) if VALID.name in settled else code_book(VALID, heading, sheet, spec)
    try:
        flags, _ = read_words(sheet, heading, book, mapped=VALID.name in spec.columns)
    except InputError as error:
        if not optional:
            raise
        return sheet.with_note(heading, error)
    no_tests = to_floats(flags) == 0
    return replace(sheet, no_tests=no_tests) if no_tests.any() else sheet
