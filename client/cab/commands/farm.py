"""`cab farm`: start a farm, add a node to it, look at it."""

import json
import os
from pathlib import Path
from typing import Annotated

import typer

from cab.commands.farm_options import Farm, connected
from cab.commands.options import AsJson, examples
from cab.render.text import counted
from cab.terminal import say
from cab_shared.protocol import DEFAULT_PORT, Message

app = typer.Typer(
    no_args_is_help=True,
    help="Run jobs on other machines.",
    epilog=examples("cab farm up", "cab farm join grpc+tls://head:8815", "cab farm status"),
)

_JOIN_PATIENCE_SECONDS = 30.0  # Heads and nodes are often started together.

Cpus = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=0, max=4096, help="Cores that run tasks here. Default: all; 0 with --ray-address."
    ),
]
NodeIp = Annotated[
    str | None, typer.Option(metavar="IP", help="Where the other nodes reach this one, if it has several.")
]


@app.command(
    epilog=examples("cab farm up", "cab farm up --host 0.0.0.0 --tls-cert farm.crt --tls-key farm.key")
)
def up(
    host: Annotated[str, typer.Option("--host", metavar="HOST", help="Where to listen.")] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="0 takes a free one.")
    ] = DEFAULT_PORT,
    state: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where jobs are kept. Default: ~/.local/state/caboum.")
    ] = None,
    cpus: Cpus = None,
    node_ip: NodeIp = None,
    ray_address: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Use this Ray cluster, and start no head.")
    ] = None,
    tls_cert: Annotated[Path | None, typer.Option(metavar="PEM", help="The farm's certificate.")] = None,
    tls_key: Annotated[Path | None, typer.Option(metavar="PEM", help="Its private key.")] = None,
    tls_client_ca: Annotated[
        Path | None, typer.Option(metavar="PEM", help="Ask clients for a certificate from this authority.")
    ] = None,
    insecure: Annotated[bool, typer.Option("--insecure", help="Serve beyond loopback without TLS.")] = False,
) -> None:
    """Serve jobs until stopped. The token is CAB_TOKEN, or else one is made."""
    from cab import local

    local.serve_farm(
        host=host,
        port=port,
        state=state or Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "caboum"),
        cpus=cpus,
        node_ip=node_ip,
        ray_address=ray_address,
        tls_cert=tls_cert,
        tls_key=tls_key,
        tls_client_ca=tls_client_ca,
        insecure=insecure,
    )


@app.command(epilog=examples("cab farm join grpc+tls://head:8815 --cpus 16"))
def join(
    head: Annotated[str, typer.Argument(metavar="HEAD", help="The farm's address, as clients give it.")],
    cpus: Cpus = None,
    node_ip: NodeIp = None,
) -> None:
    """Lend this machine to a farm until stopped. The token is CAB_TOKEN."""
    from cab import local
    from cab.connection import UnreachableError

    with connected(head) as connection:

        def greet() -> Message | None:
            try:
                return connection.greet(patience=0)
            except UnreachableError:
                return None

        local.join_farm(connection.greet(_JOIN_PATIENCE_SECONDS), greet, connection.token, cpus, node_ip)


@app.command(epilog=examples("cab farm status --farm grpc://127.0.0.1:8815"))
def status(farm: Farm = None, as_json: AsJson = False) -> None:
    """Show the nodes, cores, versions and queue."""
    from cab.terminal.grid import grid

    with connected(farm) as connection:
        found = connection.ask("farm")["farm"]
    if as_json:
        print(json.dumps(found, indent=2, allow_nan=False))
        return
    nodes = found["nodes"]
    say(f"{connection.address}: {counted(len(nodes), 'node')}, {counted(found['cores'], 'core')}", bold=True)
    columns = ["id", "host", "address", "cores", "tasks"]
    say("\n".join(grid([columns, *([str(node[column]) for column in columns] for node in nodes)])))
    say(f"Jobs: {', '.join(f'{count:,} {state}' for state, count in found['jobs'].items())}.")
    say(f"Versions: {', '.join(f'{name} {version}' for name, version in found['versions'].items())}.")
