"""Hold a private Ray: `python head.py FOLDER` prints its address and waits to be killed."""

import os
import signal
import sys

import ray
from ray._private.node import Node

# Each is a Python process that serves autoscaling, log forwarding or usage reports, and `ray.init` has
# no switch for them. If a later Ray renames one, that process merely starts again.
UNUSED_SERVICES = ("start_monitor", "start_log_monitor", "start_api_server")


def serve(folder: str) -> None:
    parent = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    for service in UNUSED_SERVICES:
        setattr(Node, service, lambda *_, **__: None)
    ray.init(address="local", include_dashboard=False, num_gpus=0, _temp_dir=folder)
    with parent:
        print(ray.get_runtime_context().gcs_address, file=parent)
    sys.stdin.read()
    os.killpg(0, signal.SIGKILL)  # the keeper is dead, and nobody else would end this Ray


if __name__ == "__main__":
    serve(sys.argv[1])
