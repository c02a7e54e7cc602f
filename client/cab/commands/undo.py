"""`cab undo`."""

import sys

import typer

from cab.commands.options import CampaignPath, examples
from cab.render.text import counted
from cab.terminal import say, tell

app = typer.Typer()


@app.command(
    epilog=examples("cab undo campaign.arrow", "cab undo campaign.arrow > removed.csv    # after --data")
)
def undo(path: CampaignPath) -> None:
    """Take the last record back, and print it.

    A table added by `cab record --data` is one record, and is printed as CSV. The rows given to `cab new`
    are taken back one at a time.
    """
    from cab.campaign import editing, without_last_record
    from cab.render.campaign import assignments, size
    from cab.tables.writing import to_csv

    with editing(path) as (old, save):
        new, removed = without_last_record(old, str(path))
        # Printed first: if that fails, the rows are still in the campaign.
        if len(removed) == 1:
            say(assignments(removed))
        elif sys.stdout.isatty():
            say(to_csv(removed).replace("\r\n", "\n").rstrip("\n"))
        else:
            sys.stdout.buffer.write(to_csv(removed).encode())
            sys.stdout.flush()
        save(new)
    tell(f"Removed {counted(len(removed), 'row')}; {path} has {size(new)}.")
