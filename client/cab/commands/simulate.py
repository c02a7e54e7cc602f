"""`cab simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from cab.commands.options import examples
from cab.terminal import say, warn
from cab_shared.errors import InputError

app = typer.Typer()

_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_SUFFIXES = (*_SEPARATORS, ".parquet")
_MAX_TESTS = 10_000_000


@app.command(epilog=examples("cab simulate spec.toml --tests 200 --out tests.csv"))
def simulate(
    spec: Annotated[
        Path, typer.Argument(metavar="SPEC.toml", help="A spec with [evaluate.truth].", readable=False)
    ],
    tests: Annotated[int, typer.Option(metavar="N", min=1, max=_MAX_TESTS, help="How many tests to draw.")],
    out: Annotated[
        Path, typer.Option(metavar="TABLE", help=f"Its ending picks the format: {', '.join(_SUFFIXES)}.")
    ],
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The same seed gives the same tests.")] = 0,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Draw a table of tests from the spec's [evaluate.truth]."""
    from cab import local
    from cab.campaign import Campaign
    from cab.tables.codes import clashing_columns
    from cab.tables.writing import to_csv, to_parquet
    from cab_shared.durable import write_file

    suffix = out.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(
            f"cannot tell which format to give {out}; end its name with one of {', '.join(_SUFFIXES)}"
        )
    if out.exists() and not force:
        raise InputError(f"{out} already exists and may hold real tests; choose another name, or add --force")
    drawn = local.simulate(Campaign.create(spec), tests, seed)
    if suffix == ".parquet":
        write_file(out, to_parquet(drawn.table))
    else:
        text = to_csv(drawn.table, _SEPARATORS[suffix])
        write_file(out, text.encode("ascii" if text.isascii() else "utf-8-sig"))
    say(f"Wrote {tests:,} simulated tests to {out}.")
    for name in clashing_columns(drawn.spec):
        warn(f"{out} holds Caboum's own values of {name}; to read it, remove [codes.{name}] from the spec")
