"""`cab simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from cab.commands.options import TABLE_SUFFIXES, examples, require_suffix
from cab.terminal import say, warn
from cab_shared.errors import InputError

app = typer.Typer()

_MAX_TESTS = 10_000_000


@app.command(epilog=examples("cab simulate spec.toml --tests 200 --out tests.csv"))
def simulate(
    spec: Annotated[
        Path, typer.Argument(metavar="SPEC.toml", help="A spec with [evaluate.truth].", readable=False)
    ],
    tests: Annotated[int, typer.Option(metavar="N", min=1, max=_MAX_TESTS, help="How many tests to draw.")],
    out: Annotated[
        Path, typer.Option(metavar="TABLE", help=f"Its ending picks the format: {', '.join(TABLE_SUFFIXES)}.")
    ],
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The same seed gives the same tests.")] = 0,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Draw a table of tests from the spec's [evaluate.truth]."""
    from cab import local
    from cab.campaign import Campaign
    from cab.tables.writing import write_tests

    require_suffix(out, TABLE_SUFFIXES)
    if out.exists() and not force:
        raise InputError(f"{out} already exists and may hold real tests; choose another name, or add --force")
    for message in write_tests(out, local.simulate(Campaign.create(spec), tests, seed)):
        warn(message)
    say(f"Wrote {tests:,} simulated tests to {out}.")
