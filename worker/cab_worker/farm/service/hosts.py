"""The processes that run jobs, as the gateway sees them.

A fresh Python takes seconds to get ready, so hosts are forked from a warm one, `nursery.py`, and used again.
"""

import os
import socket
import subprocess
import sys
import threading
from contextlib import suppress

from cab_worker.farm.blas import ONE_THREAD
from cab_worker.farm.service.relay import Line

PID_BYTES = 4


class _Nursery:
    """Sent a socket, it forks a host and answers with its id. Sent an id, it kills that host."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._socket, theirs = socket.socketpair()
        environment = {name: value for name, value in os.environ.items() if not name.endswith("_TOKEN")}
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "cab_worker.farm.service.nursery", str(theirs.fileno())],
                env=environment | ONE_THREAD,
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                process_group=0,  # Ctrl-C is for the gateway alone
            )

    def ask(self, pid: int = 0, *descriptors: int) -> int:
        """Raises EOFError if the nursery is dead."""
        with self._lock, suppress(OSError):
            socket.send_fds(self._socket, [pid.to_bytes(PID_BYTES)], descriptors)
            if answer := self._socket.recv(PID_BYTES):
                return int.from_bytes(answer)
        raise EOFError

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        with self._lock:
            self._socket.close()


class Host:
    def __init__(self, nursery: _Nursery) -> None:
        self._nursery = nursery
        ours, theirs = socket.socketpair()
        with ours, theirs:
            self._pid: int | None = nursery.ask(0, theirs.fileno())
            self._socket = ours.dup()
            self.line = Line(ours.detach())
        self._gave_way = False

    def is_reusable(self) -> bool:
        """Only between two jobs."""
        try:
            while self.line.receive(timeout=0):
                pass
        except EOFError:
            return False
        return not self._gave_way

    def give_way(self) -> None:
        """Let short jobs have the processor first. Only root could undo this."""
        self._gave_way = True
        self.line.send("give way")

    def kill(self) -> None:
        if self._pid is not None:
            with suppress(EOFError):
                self._nursery.ask(self._pid)
            self._pid = None
            with suppress(OSError):  # a host that has outlived its nursery ends with its line
                self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self.kill()
        self._socket.close()
        self.line.close()


class Hosts:
    """For one thread at a time, as are a host's `kill` and `close`."""

    def __init__(self, most_idle: int) -> None:
        self._most_idle = most_idle
        self._nursery = _Nursery()
        self._idle: list[Host] = []

    def take(self) -> Host:
        """Waits for the nursery to get ready. Raises EOFError if a new one dies too."""
        while self._idle:
            if (host := self._idle.pop()).is_reusable():
                return host
            host.close()
        try:
            return Host(self._nursery)
        except EOFError:
            self._nursery.close()
            self._nursery = _Nursery()
            return Host(self._nursery)

    def give_back(self, host: Host) -> None:
        if len(self._idle) < self._most_idle and host.is_reusable():
            self._idle.append(host)
        else:
            host.close()

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()
        self._nursery.close()
