"""`cab new`."""

from typing import Annotated

import typer

from cab.commands.options import CampaignPath, DataPath, SpecPath, examples
from cab.terminal import say
from cab_shared.errors import InputError

app = typer.Typer()


@app.command(epilog=examples("cab new campaign.arrow --spec spec.toml --data tests.csv"))
def new(
    path: CampaignPath,
    spec: SpecPath,
    data: DataPath = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file, and lose its tests.")] = False,
) -> None:
    """Make a campaign from a spec and any tests already made."""
    from cab.campaign import Campaign
    from cab.locking import sole_writer
    from cab.render.campaign import size
    from cab.terminal.campaign import note_how_it_was_read
    from cab_shared.durable import write_file

    campaign = Campaign.create(spec, data)
    with sole_writer(path):
        if path.exists() and not force:
            raise InputError(f"{path} already exists; `cab update` changes its spec, and --force replaces it")
        write_file(path, campaign.to_bytes())
    say(f"Made {path}: {campaign.spec.model}, {size(campaign)}.")
    note_how_it_was_read(campaign, campaign.reading)
