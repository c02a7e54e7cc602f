"""`cab export`."""

from pathlib import Path
from typing import Annotated

import typer

from cab.commands.options import TABLE_SUFFIXES, CampaignPath, examples, require_suffix
from cab.terminal import say, warn
from cab_shared.errors import InputError

app = typer.Typer()

_SUFFIXES = (*TABLE_SUFFIXES, ".toml")


@app.command(epilog=examples("cab export campaign.arrow tests.csv", "cab export campaign.arrow spec.toml"))
def export(
    path: CampaignPath,
    out: Annotated[
        Path, typer.Argument(metavar="OUT", help=f"Its ending picks the format: {', '.join(_SUFFIXES)}.")
    ],
) -> None:
    """Write the tests as CSV or Parquet, or the spec as TOML."""
    from cab.campaign import Campaign
    from cab.render.campaign import size
    from cab.spec_file import spec_to_toml
    from cab.tables.writing import write_tests
    from cab_shared.durable import peek, write_file
    from cab_shared.envelope import ARROW_MAGIC

    require_suffix(out, _SUFFIXES)
    campaign = Campaign.load(path)
    if peek(out, len(ARROW_MAGIC)) == ARROW_MAGIC:
        raise InputError(
            f"{out} is an Arrow file and may hold a campaign, so it is left alone; choose another name"
        )
    if out.suffix.lower() == ".toml":
        write_file(out, spec_to_toml(campaign.given_spec).encode())
        say(f"Wrote the spec to {out}.")
    else:
        for message in write_tests(out, campaign):
            warn(message)
        say(f"Wrote {size(campaign)} to {out}.")
