"""What several commands take, and the form of their help."""

from pathlib import Path
from typing import Annotated

import typer

from cab_shared.errors import InputError

TABLE_SUFFIXES = (".csv", ".tsv", ".parquet")

# `readable=False` leaves every check of a file to the code that opens it, which gives the remedy too.
CampaignPath = Annotated[Path, typer.Argument(metavar="CAMPAIGN", help="The campaign file.", readable=False)]
SpecPath = Annotated[
    Path, typer.Option("--spec", metavar="SPEC.toml", help="The spec; see `cab template`.", readable=False)
]
DataPath = Annotated[
    Path | None,
    typer.Option(
        "--data", metavar="TABLE", help="Tests: CSV, TSV, a workbook, Parquet or Arrow.", readable=False
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


Details = Annotated[
    bool, typer.Option("--details", help="Print everything: the other intervals, the checks, every warning.")
]


def examples(*lines: str) -> str:
    """The end of a help page. A paragraph that starts with \\b is not refilled."""
    return "\n".join(["\b", "Example:", *(f"  {line}" for line in lines)])


def require_suffix(path: Path, suffixes: tuple[str, ...]) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(
            f"cannot tell which format to give {path}; end its name with one of {', '.join(suffixes)}"
        )
