"""The warm process from which job processes are forked: `python -m ...fork_server DESCRIPTOR`.

It alone kills and reaps them, so the id that it kills is never that of some later process.
"""

import gc
import os
import signal
import socket
import sys
import warnings
from contextlib import suppress
from pkgutil import resolve_name

import pyarrow as pa

from cab_shared.campaign import Campaign
from cab_shared.families import FAMILIES
from cab_shared.request import Request
from cab_worker.engine import InlineEngine
from cab_worker.farm.blas import one_blas_thread
from cab_worker.farm.service import job_process
from cab_worker.farm.service.checkpoints import code_digest
from cab_worker.farm.service.job_processes import PID_BYTES
from cab_worker.farm.service.log import log_to_standard_error
from cab_worker.farm.service.relay import Line
from cab_worker.jobs import run_job


def serve(gateway: socket.socket) -> None:
    while True:
        request, descriptors, _, _ = socket.recv_fds(gateway, PID_BYTES, 1)
        if not request:
            return
        if pid := int.from_bytes(request):
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
        else:
            pid = _fork_job_process(gateway, *descriptors)
        gateway.sendall(pid.to_bytes(PID_BYTES))


def _fork_job_process(gateway: socket.socket, descriptor: int) -> int:
    # The other threads are Arrow's, which are idle and which it starts afresh after a fork.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        pid = os.fork()
    if pid == 0:
        try:
            gateway.close()
            job_process.serve(Line(descriptor))
        finally:
            os._exit(1)
    os.close(descriptor)
    return pid


def _warm_up() -> None:
    """Pay for the imports of a bench plan before anybody waits for one."""
    code_digest()
    for entry in FAMILIES.values():
        if example := resolve_name(f"{entry.folder}:FAMILY").warm_up:
            campaign = Campaign.from_bytes(Campaign(example[0], pa.table(example[1])).to_bytes())
            run_job(Request(job="plan"), campaign, InlineEngine()).to_bytes()
    gc.freeze()  # or a job process's first collection would copy every page that it shares with us


if __name__ == "__main__":
    log_to_standard_error()
    with one_blas_thread(), suppress(ConnectionError):
        _warm_up()
        serve(socket.socket(fileno=int(sys.argv[1])))
