"""The largest table that is read: a mistaken file must be refused, not exhaust the memory."""

import os
from pathlib import Path

from cab_shared.durable import PathLike, explained
from cab_shared.errors import InputError
from cab_shared.limits import CAMPAIGN_BYTES

MAX_BYTES = CAMPAIGN_BYTES
MAX_CELLS = 50_000_000


def read_within_size(path: PathLike) -> bytes:
    with explained("read", path), Path(path).open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        require_size(size, str(path))
        content = file.read(size or MAX_BYTES + 1)  # A pipe states no size.
    require_size(len(content), str(path))
    return content


def require_size(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name} is larger than {MAX_BYTES // 2**20} MiB, the most that a table may be; "
            "keep only the tests in it, or group equal rows with a count"
        )
