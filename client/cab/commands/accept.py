"""`cab accept`."""

from typing import Annotated

import typer

from cab.commands.options import CampaignPath, examples
from cab.render.text import counted
from cab.terminal import say

app = typer.Typer()


@app.command(epilog=examples("cab accept campaign.arrow", "cab accept campaign.arrow --doubts"))
def accept(
    path: CampaignPath,
    doubts: Annotated[
        bool,
        typer.Option("--doubts", help="Accept how its tables were read instead, and drop those warnings."),
    ] = False,
) -> None:
    """Accept an edit that you made to a campaign with another program.

    If you made none, the file is damaged: restore it from a copy instead.
    """
    from cab.campaign import Campaign, editing, without_reading_doubts
    from cab.locking import sole_writer
    from cab.render.campaign import size
    from cab_shared import envelope
    from cab_shared.durable import read_file, write_file

    if doubts:
        with editing(path) as (old, save):
            save(new := without_reading_doubts(old))
        say(f"Dropped {counted(len(old.doubts) - len(new.doubts), 'doubt')} from {path}.")
        return
    changed = envelope.alterations(*envelope.unpack_unchecked("campaign", read_file(path), str(path)))
    if not changed:
        say(f"{path} shows no edit, so there is nothing to accept.")
        return
    with sole_writer(path):
        campaign = Campaign.load(path, accept_edit=True)
        write_file(path, campaign.to_bytes())
    say(f"Accepted the changes to {', '.join(changed)}; {path} has {size(campaign)}. `cab show` prints them.")
