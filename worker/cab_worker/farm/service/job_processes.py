"""The processes that run jobs, as the gateway sees them.

A fresh Python takes seconds to get ready, so job processes are forked from a warm one, and used again.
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


class _ForkServer:
    """Forks a job process when sent a socket, and gives its id; kills that one when sent an id."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._socket, theirs = socket.socketpair()
        environment = {name: value for name, value in os.environ.items() if not name.endswith("_TOKEN")}
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "cab_worker.farm.service.fork_server", str(theirs.fileno())],
                env=environment | ONE_THREAD,
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                process_group=0,  # Ctrl-C is for the gateway alone
            )

    def ask(self, pid: int = 0, *descriptors: int) -> int:
        """Raises EOFError if the fork server is dead."""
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


class JobProcess:
    def __init__(self, fork_server: _ForkServer) -> None:
        self._fork_server = fork_server
        ours, theirs = socket.socketpair()
        with ours, theirs:
            self._pid: int | None = fork_server.ask(0, theirs.fileno())
            self._socket = ours.dup()
            self.line = Line(ours.detach())
        self._gave_way = False

    def is_reusable(self) -> bool:
        """Whether it can take another job. To be asked only between two jobs."""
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
                self._fork_server.ask(self._pid)
            self._pid = None
            with suppress(OSError):  # a job process that has outlived its fork server ends with its line
                self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self.kill()
        self._socket.close()
        self.line.close()


class JobProcesses:
    """The idle job processes. For one thread at a time, as are their `kill` and `close`."""

    def __init__(self, most_idle: int) -> None:
        self._most_idle = most_idle
        self._fork_server = _ForkServer()
        self._idle: list[JobProcess] = []

    def take(self) -> JobProcess:
        """Waits for the fork server to get ready. Raises EOFError if a new one dies too."""
        while self._idle:
            if (job_process := self._idle.pop()).is_reusable():
                return job_process
            job_process.close()
        try:
            return JobProcess(self._fork_server)
        except EOFError:
            self._fork_server.close()
            self._fork_server = _ForkServer()
            return JobProcess(self._fork_server)

    def give_back(self, job_process: JobProcess) -> None:
        if len(self._idle) < self._most_idle and job_process.is_reusable():
            self._idle.append(job_process)
        else:
            job_process.close()

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()
        self._fork_server.close()
