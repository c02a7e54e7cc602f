"""The states of a job's stages, kept in an Arrow file so that the job can go on after a restart.

A state is a pickle of the code's own objects. Only the farm writes one, and it is read only if a digest
shows that this very code wrote it, for this job, and that it is whole. Otherwise the job starts again.
"""

import hashlib
import json
import logging
import pickle
import time
from functools import cache
from pathlib import Path
from typing import Any

import pyarrow as pa

import cab_shared
import cab_worker
from cab_shared.durable import read_file, write_file
from cab_shared.envelope import read_arrow
from cab_shared.errors import InputError
from cab_worker.engine import Progress, Watcher
from cab_worker.farm.versions import versions

SAVE_SECONDS = 1.0
_WORK_PER_SAVE = 20  # a slow disk makes checkpoints rarer, not the job slower

_log = logging.getLogger(__name__)


@cache
def code_digest() -> bytes:
    digest = hashlib.sha256(json.dumps(versions()).encode())
    for package in (cab_shared, cab_worker):
        for source in sorted(Path(package.__path__[0]).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.digest()


class Checkpoints(Watcher):
    """A job's checkpoints on disk.

    Stages are kept by their place in a stack, which is the number that a resumed run gives them.

    When a stage advances, those opened after it were nested in that step. They are over, and a resumed run
    will never open them.
    """

    def __init__(self, path: Path, job: str) -> None:
        self._path, self._job = path, job
        self._stack: list[int] = []
        self._states = self._read()  # pickled at once, since a job may go on to change them; empty for none
        self.resumed = self.saved = any(self._states)
        if self.resumed:
            _log.info("Going on from %s", path.name)
        self._due = time.monotonic() + SAVE_SECONDS

    def restore(self, stage: int) -> Any | None:
        place = len(self._stack)
        self._stack.append(stage)
        if place == len(self._states):
            self._states.append(b"")
        return pickle.loads(self._states[place]) if self._states[place] else None

    def advance(self, progress: Progress, state: Any) -> None:
        if progress.stage not in self._stack:
            return
        place = self._stack.index(progress.stage)
        del self._stack[place + 1 :]
        self._states[place:] = [pickle.dumps(state, pickle.HIGHEST_PROTOCOL)]
        if (began := time.monotonic()) >= self._due:
            self._write()
            ended = time.monotonic()
            self._due = ended + max(SAVE_SECONDS, _WORK_PER_SAVE * (ended - began))

    def _seal(self, states: list[bytes]) -> bytes:
        parts = [code_digest(), self._job.encode(), *(hashlib.sha256(state).digest() for state in states)]
        return hashlib.sha256(b"".join(parts)).hexdigest().encode()

    def _write(self) -> None:
        table = pa.table({"state": pa.array(self._states, pa.large_binary())})
        schema = table.schema.with_metadata({"seal": self._seal(self._states)})
        sink = pa.BufferOutputStream()
        with pa.ipc.new_file(sink, schema) as file:
            file.write_table(table)
        try:
            write_file(self._path, sink.getvalue())
            self.saved = True
        except InputError as refusal:  # the job itself may still end well
            _log.warning("No checkpoint: %s", refusal)

    def _read(self) -> list[bytes]:
        if not self._path.exists():
            return []
        try:
            table = read_arrow(read_file(self._path), str(self._path))
            states: list[bytes] = table["state"].to_pylist()
            if table.schema.metadata[b"seal"] == self._seal(states):
                return states
        except (InputError, KeyError, TypeError):
            pass
        _log.warning("%s is damaged or from other code, so its job starts again", self._path)
        return []
