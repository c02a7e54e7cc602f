"""`cab show`."""

import textwrap
from typing import Annotated

import typer

from cab.commands.options import CampaignPath, examples
from cab.terminal import say, warn

app = typer.Typer()

_ROWS_SHOWN = 200


@app.command(epilog=examples("cab show campaign.arrow"))
def show(
    path: CampaignPath,
    every_row: Annotated[bool, typer.Option("--all", help=f"Every row, not the last {_ROWS_SHOWN}.")] = False,
) -> None:
    """Print a campaign's tests and spec."""
    from cab.campaign import Campaign
    from cab.render.campaign import numbered_rows, size
    from cab.spec_file import spec_to_toml
    from cab.terminal.grid import grid

    campaign = Campaign.load(path)
    table = campaign.table
    say(f"{path}: {campaign.spec.model}, {size(campaign)}", bold=True)
    hidden = 0 if every_row else max(table.num_rows - _ROWS_SHOWN, 0)
    if hidden:
        say(f"  The last {_ROWS_SHOWN} rows; --all prints the {hidden:,} before them too.")
    if table.num_rows:
        say("\n".join(grid(numbered_rows(table.slice(hidden), hidden + 1))))
    for doubt in campaign.doubts:
        warn(doubt.message)
    say("\nSpec", bold=True)
    say(textwrap.indent(spec_to_toml(campaign.given_spec).rstrip(), "  "))
