"""`cab record`."""

import re
from typing import Annotated

import typer

from cab.commands.options import CampaignPath, DataPath, examples
from cab.render.text import counted
from cab.terminal import say, warn
from cab_shared.errors import InputError

app = typer.Typer()


@app.command(
    epilog=examples(
        "cab record campaign.arrow level=4.2 response=1 serial=007",
        "cab record campaign.arrow --data tuesday.csv",
    )
)
def record(
    path: CampaignPath,
    pairs: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME=VALUE]...", help="One test, column by column.")
    ] = None,
    data: DataPath = None,
) -> None:
    """Add a test, or a table of tests."""
    from cab.campaign import editing
    from cab.render.campaign import assignments, size
    from cab.tables.codes import clashing_columns
    from cab.terminal.campaign import note_how_it_was_read

    test = _parse(pairs or [])
    if (data is None) == (not test):
        raise InputError("give either one test, such as level=4.2 response=1, or --data TABLE")
    with editing(path) as (old, save):
        new = old.record(data, **test)
        save(new)
    added = new.table.slice(old.table.num_rows)
    what = assignments(added) if len(added) == 1 else f"{counted(len(added), 'row')} of {data}"
    say(f"Recorded {what}; {path} has {size(new)}.")
    note_how_it_was_read(new, new.reading, known=old.table.column_names)
    for name in clashing_columns(new.spec):
        if name.casefold() in map(str.casefold, test):
            warn(f"{name} was taken as Caboum's own value, not through [codes.{name}], which is for tables")


def _parse(pairs: list[str]) -> dict[str, str]:
    test = {}
    for pair in pairs:
        if re.search("[\ud800-\udfff]", pair):  # How Python passes on bytes that it could not decode.
            raise InputError(f"{pair!r:.80} is not UTF-8 text; set the terminal to UTF-8")
        name, equals, value = pair.partition("=")
        if not (equals and name.strip()):
            raise InputError(f"{pair!r:.80} is not NAME=VALUE; write, say, level=4.2, with no space around =")
        if name in test:
            raise InputError(f"{name!r:.80} is given twice; record one test at a time")
        test[name] = value
    return test
