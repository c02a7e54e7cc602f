"""The commands, one file each. They import what they need when they run, so that `cab` starts fast."""

from functools import partial
from typing import Annotated

import typer

from cab.commands import (
    accept,
    bench,
    export,
    farm,
    fit,
    jobs,
    new,
    record,
    report,
    show,
    simulate,
    submit,
    template,
    undo,
    update,
)
from cab.commands.options import examples
from cab.python_messages import on_command_line
from cab.terminal import warned
from cab_shared import VERSION

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Help quotes the spec's [tables], which are not markup.
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=examples(
        "cab fit tests.xlsx --report report.html",
        "cab template one-shot > spec.toml",
        "cab new campaign.arrow --spec spec.toml",
        "cab submit plan campaign.arrow",
        "cab record campaign.arrow level=4.2 response=1",
    ),
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"cab {VERSION}")
        raise typer.Exit


@app.callback()
def cab(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Plan and analyse tests that destroy costly parts."""
    warned.clear()
    context.call_on_close(partial(on_command_line.reset, on_command_line.set(True)))


for module in (fit, template, new, update, record, undo, accept, show, export, simulate, bench, report):
    app.add_typer(module.app)
app.add_typer(submit.app, name="submit")
app.add_typer(jobs.app, name="jobs")
app.add_typer(farm.app, name="farm")
