"""Run a command for as long as the parent wants it: `python watchdog.py FOLDER COMMAND...`.

The parent holds our standard input. When it writes to it, closes it or dies, even by SIGKILL, we kill
the command with all that it started, and remove the folder. Ray's own shutdown leaves its agents running.
This is a script on the standard library alone, so that it starts at once.
"""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

PR_SET_CHILD_SUBREAPER = 36


def keep(folder: str, command: list[str]) -> None:
    if sys.platform == "linux":  # orphans become our children, so we can wait for the last of them
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    child = subprocess.Popen(command, stdin=subprocess.PIPE, process_group=0)  # the pipe tells it if we die
    try:
        os.close(sys.stdout.fileno())  # the parent then sees the end of the output when the command dies
        os.read(sys.stdin.fileno(), 1)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        with suppress(ProcessLookupError, PermissionError):  # macOS refuses to signal a group of zombies
            os.killpg(child.pid, signal.SIGKILL)
        with suppress(ChildProcessError):
            while True:
                os.waitpid(-child.pid, 0)
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    keep(sys.argv[1], sys.argv[2:])
