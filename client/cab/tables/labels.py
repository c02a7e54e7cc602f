"""Columns of labels, such as a mode, a system or a category, and what may be amiss in them."""

from collections.abc import Iterator

from cab.tables.cells import distinct_texts
from cab.tables.codes import CodeBook
from cab.tables.sheet import Sheet, spec_line
from cab.tables.spelling import says_no_value
from cab_shared.columns import Column
from cab_shared.notice import Notice
from cab_shared.spec import Spec


def declared_labels(column: Column, spec: Spec) -> set[str]:
    """The labels that the spec itself gives to this column."""
    labels = {label for factor in spec.factor if factor.column == column.name for label in factor.categories}
    if column.name == "mode":
        labels |= set(getattr(spec, "modes", None) or ())
    if column.name == "profile":
        labels |= {profile.name for profile in getattr(spec, "profile", ())}
    return labels


def label_doubts(sheet: Sheet, heading: str, book: CodeBook, spec: Spec) -> Iterator[Notice]:
    """For a label that may stand for an empty cell, and for one whose letters hang on a guessed encoding."""
    column = book.column
    if book.codes or not (column.required or sheet.guessed_encoding):
        return
    known = {"", *declared_labels(column, spec)}
    texts = [text for text in distinct_texts(sheet.tests[heading])[0] if text not in known]
    if column.required and (marker := next(filter(says_no_value, texts), None)):
        yield Notice(
            "doubtful_label",
            f"{sheet.name}: {heading} = {marker!r} is read as the name of a {column.name}; if it means that "
            f"the {column.name} is not known, fill it in, or remove those rows",
        )
    if sheet.guessed_encoding and (accented := next((text for text in texts if not text.isascii()), None)):
        message = (
            f"{sheet.name}: {heading} = {accented!r:.80} is read as {sheet.guessed_encoding}; save the table "
            f"as CSV (UTF-8), or name its encoding in the spec:{spec_line('table', encoding='cp1252')}"
        )
        yield Notice("guessed_encoding", message.rstrip())
