"""`cab report`."""

import typer

app = typer.Typer()
