"""The processes that run jobs, as the gateway sees them. One is always kept ready for the next job."""

import os
import socket
import subprocess
import sys
import threading
from collections import deque
from contextlib import suppress

from cab_worker.farm.blas import ONE_THREAD
from cab_worker.farm.service.relay import Line

_LONG_JOB_NICENESS = 10  # behind short jobs, and ahead of Ray's actors, which this one feeds
_READY_AT_FIRST = 2


class Host:
    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        environment = {name: value for name, value in os.environ.items() if not name.endswith("_TOKEN")}
        with ours, theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "cab_worker.farm.service.host", str(theirs.fileno())],
                env=environment | ONE_THREAD,
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                process_group=0,  # Ctrl-C is for the gateway alone
            )
            self.line = Line(ours.detach())
        self._ready = False
        self._gave_way = False

    @property
    def reusable(self) -> bool:
        return not self._gave_way and self._process.poll() is None

    def wait_until_ready(self) -> None:
        """Raises EOFError if the process ends first."""
        self._ready = self._ready or self.line.receive() == ("ready",)

    def give_way(self) -> None:
        """Let short jobs have the processor first. Only root could undo this."""
        self._gave_way = True
        with suppress(OSError):
            niceness = os.getpriority(os.PRIO_PROCESS, 0) + _LONG_JOB_NICENESS
            os.setpriority(os.PRIO_PROCESS, self._process.pid, niceness)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        self.kill()
        self.line.close()


class Hosts:
    def __init__(self, most_idle: int) -> None:
        self._most_idle = most_idle
        self._lock = threading.Lock()
        self._idle = deque(Host() for _ in range(_READY_AT_FIRST))  # the warmest on the right

    def wait_until_ready(self) -> None:
        for host in self._idle:
            host.wait_until_ready()

    def take(self) -> Host:
        with self._lock:
            for dead in [host for host in self._idle if not host.reusable]:
                self._idle.remove(dead)
                dead.close()
            while len(self._idle) < 2:  # this one, and the next
                self._idle.appendleft(Host())
            return self._idle.pop()

    def give_back(self, host: Host) -> None:
        with self._lock:
            if host.reusable and len(self._idle) < self._most_idle:
                self._idle.append(host)
                return
        host.close()

    def close(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.pop().close()
