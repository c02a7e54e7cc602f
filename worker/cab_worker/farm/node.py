"""Hold one Ray node: `python node.py OPTIONS` prints its cluster's address, and ends if the node dies.

OPTIONS is a JSON object of Ray's own parameters. Without a `gcs_address` to join, the node is a head.
"""

import json
import os
import select
import signal
import sys
from typing import Any

from ray._private.node import Node
from ray._private.parameter import RayParams

# Each is a Python process that serves autoscaling, log forwarding or usage reports, and not all have
# a switch. If a later Ray renames one, that process merely starts again.
UNUSED_SERVICES = ("start_monitor", "start_log_monitor", "start_api_server")
LOOK_SECONDS = 0.5


def serve(options: dict[str, Any]) -> None:
    parent = os.fdopen(os.dup(sys.stdout.fileno()), "w")  # closes when we die, which tells the parent
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    for service in UNUSED_SERVICES:
        setattr(Node, service, lambda *_, **__: None)
    parameters = RayParams(**options, include_dashboard=False, num_gpus=0)
    node = Node(parameters, head=parameters.gcs_address is None, shutdown_at_exit=False)
    print(node.gcs_address, file=parent, flush=True)
    # Our input ends if the watchdog dies, and then nobody else would end this node.
    while not node.dead_processes() and not select.select([sys.stdin], [], [], LOOK_SECONDS)[0]:  # type: ignore[no-untyped-call]
        pass
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    serve(json.loads(sys.argv[1]))
