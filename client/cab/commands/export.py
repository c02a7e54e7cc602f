"""`cab export`."""

from pathlib import Path
from typing import Annotated

import typer

from cab.commands.options import CampaignPath, examples
from cab.terminal import say, warn
from cab_shared.errors import InputError

app = typer.Typer()

_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_SUFFIXES = (*_SEPARATORS, ".parquet", ".toml")


@app.command(epilog=examples("cab export campaign.arrow tests.csv", "cab export campaign.arrow spec.toml"))
def export(
    path: CampaignPath,
    out: Annotated[
        Path, typer.Argument(metavar="OUT", help=f"Its ending picks the format: {', '.join(_SUFFIXES)}.")
    ],
) -> None:
    """Write the tests as CSV or Parquet, or the spec as TOML."""
    from cab.campaign import Campaign
    from cab.spec_file import spec_to_toml
    from cab.tables.codes import clashing_columns
    from cab.tables.writing import to_csv, to_parquet
    from cab.terminal.campaign import size
    from cab_shared.durable import peek, write_file
    from cab_shared.envelope import ARROW_MAGIC

    suffix = out.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(
            f"cannot tell which format to give {out}; end its name with one of {', '.join(_SUFFIXES)}"
        )
    campaign = Campaign.load(path)
    if peek(out, len(ARROW_MAGIC)) == ARROW_MAGIC:
        raise InputError(
            f"{out} is an Arrow file and may hold a campaign, so it is left alone; choose another name"
        )
    if suffix == ".toml":
        write_file(out, spec_to_toml(campaign.given_spec).encode())
        say(f"Wrote the spec to {out}.")
        return
    if suffix == ".parquet":
        write_file(out, to_parquet(campaign.table))
    else:
        text = to_csv(campaign.table, _SEPARATORS[suffix])
        # Without a byte order mark, Excel garbles accents.
        write_file(out, text.encode("ascii" if text.isascii() else "utf-8-sig"))
    say(f"Wrote {size(campaign)} to {out}.")
    for name in clashing_columns(campaign.spec):
        warn(
            f"{out} holds Caboum's own values of {name}; to read it back, remove [codes.{name}] from the spec"
        )
