"""`cab template`. A template is a file in cab/templates, listed by its first line."""

from pathlib import Path
from typing import Annotated

import typer

from cab.commands.options import examples
from cab.terminal import say
from cab.terminal.grid import grid
from cab_shared.errors import InputError, suggest

app = typer.Typer()

_FOLDER = Path(__file__).parents[1] / "templates"


@app.command(epilog=examples("cab template", "cab template one-shot > spec.toml"))
def template(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="With no name, list them.")] = None,
) -> None:
    """List the commented specs to start from, or print one."""
    texts = dict(sorted((file.stem, file.read_text(encoding="utf-8")) for file in _FOLDER.glob("*.toml")))
    if name is None:
        say("\n".join(grid([[each, text.splitlines()[0].lstrip("# ")] for each, text in texts.items()])))
    elif name in texts:
        say(texts[name].rstrip())
    else:
        raise InputError(f"there is no template {name!r:.80}; {suggest(name, texts)}")
