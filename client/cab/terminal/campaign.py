"""A campaign's tests for a person."""

import shlex
from collections.abc import Collection, Iterator

import numpy as np
import pyarrow as pa

from cab.campaign import last_reading
from cab.tables import Reading
from cab.tables.cells import as_text
from cab.tables.words import outcome_nouns, shown
from cab.terminal import counted, tell, warn_once
from cab_shared.campaign import Campaign
from cab_shared.columns import Column

_WORDS_SHOWN = 8


def size(campaign: Campaign) -> str:
    """The number of tests, and of rows too where counts make them differ."""
    rows = len(campaign.row_numbers)
    tests = int(campaign.rows["count"].sum()) if "count" in campaign.rows else rows
    text = counted(tests, "test") + ("" if tests == rows else f" in {counted(rows, 'row')}")
    no_tests = campaign.table.num_rows - rows
    return f"{text} and {counted(no_tests, 'no-test')}" if no_tests else text


def assignments(row: pa.Table) -> str:
    """One row, as `cab record` takes it."""
    cells = {name: as_text(row[name])[0].as_py() for name in row.column_names}
    return " ".join(f"{shlex.quote(name)}={shlex.quote(cell)}" for name, cell in cells.items() if cell)


def numbered_rows(table: pa.Table, first: int) -> list[list[str]]:
    """The headings, then the rows with every digit, numbered from `first`."""
    columns = [as_text(cells).to_pylist() for cells in table.columns]
    rows = [
        [str(number), *(cell or "" for cell in row)]
        for number, row in enumerate(zip(*columns, strict=True), first)
    ]
    return [["row", *table.column_names], *rows]


def note_how_it_was_read(campaign: Campaign, known: Collection[str] = ()) -> None:
    """Say how a table just read was understood, and name each unused column once, in case it was meant."""
    if reading := last_reading(campaign):
        tell("\n".join(_account(reading, campaign.spec.model_columns())))
    if ignored := [name for name in campaign.ignored_columns if name not in known]:
        tell(f"note: kept, but not used by the model: {', '.join(ignored)}")
    for doubt in campaign.doubts:
        warn_once(doubt.message)


def _account(reading: Reading, columns: Collection[Column]) -> Iterator[str]:
    yield f"note: read {reading.source}" + (f": {'; '.join(reading.facts)}" if reading.facts else "")
    used = (
        name if name == heading else f"{name} = {heading!r}" for name, heading in reading.headings.items()
    )
    yield f"  columns: {', '.join(used)}"
    for name, words in reading.words.items():
        if words:
            listed = [f"{word!r} is {shown(value)}" for word, value in words.items()]
            yield f"  {name}: {', '.join(listed[:_WORDS_SHOWN])}{', ...' * (len(listed) > _WORDS_SHOWN)}"
    valid = len(next(iter(reading.rows.values())))
    counts = reading.rows.get("count", np.ones(valid))
    outcomes = [
        counted(number, noun)
        for column in columns
        for rank, (value, noun) in enumerate(outcome_nouns(column).items())
        if (number := int(counts[reading.rows[column.name] == value].sum())) or rank < 2
    ]
    if valid < len(reading.table):
        outcomes.append(counted(len(reading.table) - valid, "no-test"))
    yield f"  {counted(len(reading.table), 'row')}" + (f": {', '.join(outcomes)}" if outcomes else "")
