"""What the commands that talk to a farm share."""

from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

from cab_shared.protocol import checked_job_id

if TYPE_CHECKING:
    from cab.connection import Connection

Farm = Annotated[
    str | None,
    typer.Option(metavar="grpc://HOST:PORT", envvar="CAB_FARM", help="The farm; its token is in CAB_TOKEN."),
]


def connected(farm: str | None, job: str | None = None) -> "closing[Connection]":
    """Connect to the farm. A mistyped `job` is refused without troubling the farm."""
    from cab.connection import Connection

    if job is not None:
        checked_job_id(job)
    return closing(Connection(farm))
