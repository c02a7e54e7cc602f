"""One writer at a time for a campaign file. Readers need no lock: a write replaces the file at once."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cab_shared.durable import PathLike, discard_drafts, explained
from cab_shared.errors import InputError

PATIENCE_SECONDS = 60.0


@contextmanager
def sole_writer(path: PathLike) -> Iterator[None]:
    """Wait for other writers of this file. The system frees the lock of one that was killed."""
    from filelock import FileLock, Timeout

    # Beside the real file, so that every link to a campaign shares its lock.
    target = Path(os.path.realpath(path))
    with explained("write", path):
        if not target.parent.is_dir() or not target.name:
            raise InputError(f"cannot write {path}: its folder does not exist; check the name")
        # Open to all, or the first user's lock file would shut colleagues out of a shared folder.
        lock = FileLock(target.with_name(f".{target.name}.lock"), mode=0o666)
        try:
            lock.acquire(timeout=PATIENCE_SECONDS, poll_interval=0.01)
        except Timeout:
            raise InputError(
                f"another program has been writing {path} for {PATIENCE_SECONDS:g} s, so nothing was "
                "changed; let it finish or stop it, then try again"
            ) from None
    try:
        discard_drafts(target)
        yield
    finally:
        lock.release()
