"""Run a command in a new network namespace that has only loopback, so that no Ray can reach outside.

Where namespaces cannot be made the command runs plainly: the product's own settings keep one node on
loopback. A test with several nodes must skip itself if there is a reason `why_no_network()`.
"""

import fcntl
import os
import shutil
import socket
import struct
import subprocess
import sys
from functools import cache

UNSHARE = ("unshare", "--map-root-user", "--net", sys.executable, "-I", "-S", __file__)
SIOCSIFFLAGS, IFF_UP = 0x8914, 0x1


@cache
def can_isolate() -> bool:
    try:
        return subprocess.run([*UNSHARE, "true"], capture_output=True, check=False).returncode == 0
    except FileNotFoundError:
        return False


def why_no_network() -> str | None:
    """Why namespaces cannot be wired together here, if they cannot."""
    for tool, package in (("ip", "iproute2"), ("unshare", "util-linux"), ("nsenter", "util-linux")):
        if not shutil.which(tool):
            return f"{tool} is missing; install {package}"
    if not can_isolate():
        return "this system does not allow network namespaces"
    wired = subprocess.run(isolated("ip", "link", "add", "type", "veth"), capture_output=True, check=False)
    return "this kernel has no veth devices" if wired.returncode else None


def isolated(*command: str | os.PathLike[str]) -> list[str]:
    """The arguments to give to `subprocess`. The command keeps the process id, so signals reach it."""
    return [*(UNSHARE if can_isolate() else ()), *map(os.fspath, command)]


if __name__ == "__main__":
    with socket.socket() as handle:
        fcntl.ioctl(handle, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
    os.execvp(sys.argv[1], sys.argv[1:])
