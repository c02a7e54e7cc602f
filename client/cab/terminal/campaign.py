"""Telling how a table was understood."""

from collections.abc import Collection, Iterator

import numpy as np

from cab.render.text import counted
from cab.tables import Reading
from cab.tables.words import outcome_nouns, shown
from cab.terminal import tell, warn_once
from cab_shared.campaign import Campaign
from cab_shared.columns import Column

_WORDS_SHOWN = 8


def note_how_it_was_read(campaign: Campaign, reading: Reading | None, known: Collection[str] = ()) -> None:
    """Say how a table just read was understood, and name each unused column once, in case it was meant."""
    if reading:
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
            more = ", ..." if len(listed) > _WORDS_SHOWN else ""
            yield f"  {name}: {', '.join(listed[:_WORDS_SHOWN])}{more}"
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
