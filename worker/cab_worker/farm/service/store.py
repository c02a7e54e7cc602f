"""The jobs on disk: a row in SQLite for each, and its Arrow files beside the database.

A file is in place before the row that speaks of it, so a crash leaves at worst a file that no row names.
Whether a job is running is not stored: after a restart, every unfinished job is queued.
"""

import json
import logging
import shutil
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cab_shared import VERSION
from cab_shared.durable import explained, write_file
from cab_shared.errors import CaboumError, FarmError, InputError
from cab_shared.protocol import Message, error_to_message

FORMAT_VERSION = 1
_SPARE_BYTES = 2**20  # left free, so that the jobs under way can still be recorded
_SCHEMA = f"""
BEGIN;
CREATE TABLE jobs (
    id TEXT PRIMARY KEY,
    request TEXT NOT NULL,    -- JSON
    engine TEXT NOT NULL,
    source TEXT NOT NULL,     -- the client's name for the campaign
    digest TEXT NOT NULL,     -- of what was submitted
    submitted REAL NOT NULL,  -- seconds since 1970
    state TEXT NOT NULL,      -- queued, done, failed or cancelled
    ended REAL,
    error TEXT                -- JSON
);
CREATE INDEX by_state ON jobs (state);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Record:
    id: str
    request: dict[str, Any]
    engine: str
    source: str
    digest: str
    submitted: float
    state: str = "queued"
    ended: float | None = None
    error: Message | None = None

    @property
    def is_evaluation(self) -> bool:
        """The one kind of job that nobody waits for at a bench."""
        return bool(self.request["job"] == "evaluate")


@dataclass(frozen=True)
class Files:
    campaign: Path
    checkpoint: Path
    result: Path


class Store:
    """Open in one farm at a time, and safe in any of its threads."""

    def __init__(self, folder: Path) -> None:
        self._jobs = folder.absolute() / "jobs"
        self._lock = threading.Lock()
        self._unwritten: dict[str, Record] = {}  # ends that the disk refused; a restart runs these jobs again
        with explained("make", folder):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._jobs.mkdir(mode=0o700, exist_ok=True)
            (path := folder / "jobs.sqlite").touch(mode=0o600)
        try:
            self._database = _open(path)
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise InputError(
                    f"another farm is using {folder}; stop it, or give another --state"
                ) from None
            raise InputError(f"cannot open {path}: {error}; restore it, or give another --state") from None
        for draft in self._jobs.glob(".*.tmp"):
            draft.unlink()

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def files(self, job: str) -> Files:
        return Files(*(self._jobs / f"{job}.{kind}.arrow" for kind in ("campaign", "checkpoint", "result")))

    def add(self, record: Record, campaign: bytes) -> None:
        path = self.files(record.id).campaign
        row = (record.id, json.dumps(record.request), record.engine, record.source, record.digest)
        with storing("this job"):
            # The result holds a copy of the campaign.
            if shutil.disk_usage(self._jobs).free < 2 * len(campaign) + _SPARE_BYTES:
                raise InputError("its disk is full")
            write_file(path, campaign)
            try:
                self._run(
                    "INSERT INTO jobs VALUES (?, ?, ?, ?, ?, ?, 'queued', NULL, NULL)", *row, record.submitted
                )
            except sqlite3.Error:
                path.unlink()
                raise

    def end(self, record: Record, state: str, error: CaboumError | None = None) -> None:
        ended = replace(
            record, state=state, ended=time.time(), error=error_to_message(error) if error else None
        )
        try:
            self._run(
                "UPDATE jobs SET state = ?, ended = ?, error = ? WHERE id = ?",
                *(state, ended.ended, ended.error and json.dumps(ended.error), record.id),
            )
        except sqlite3.Error as refusal:
            _log.warning("Job %s will run again after a restart: %s", record.id, refusal)
            self._unwritten[record.id] = ended
            return
        files = self.files(record.id)
        _remove(files.checkpoint, *(() if state == "done" else (files.result,)))

    def get(self, job: str) -> Record | None:
        return next(iter(self._select("WHERE id = ?", job)), None)

    def latest(self, limit: int) -> list[Record]:
        """Newest first, the unfinished before the others."""
        return self._select("ORDER BY state = 'queued' DESC, rowid DESC LIMIT ?", limit)

    def unfinished(self) -> list[Record]:
        return self._select("WHERE state = 'queued' ORDER BY rowid")

    def counts(self) -> dict[str, int]:
        return dict(self._run("SELECT state, count(*) FROM jobs GROUP BY state"))

    def prune(self, ended_before: float) -> int:
        """Forget finished jobs. The files go first, since a full disk may refuse even to delete a row."""
        jobs = [job for (job,) in self._run("SELECT id FROM jobs WHERE ended < ?", ended_before)]
        for job in jobs:
            _remove(*vars(self.files(job)).values())
        with storing("the shorter list of jobs"):
            self._run("DELETE FROM jobs WHERE id IN (SELECT value FROM json_each(?))", json.dumps(jobs))
        return len(jobs)

    def _select(self, clause: str, *values: object) -> list[Record]:
        return [
            self._unwritten.get(job)
            or Record(job, json.loads(request), *plain, error=error and json.loads(error))  # type: ignore[misc]
            for job, request, *plain, error in self._run(f"SELECT * FROM jobs {clause}", *values)
        ]

    def _run(self, statement: str, *values: object) -> list[Any]:
        with self._lock:
            return self._database.execute(statement, values).fetchall()


@contextmanager
def storing(what: str) -> Iterator[None]:
    """A disk that refuses is the farm's fault, and not the caller's."""
    try:
        yield
    except (InputError, OSError, sqlite3.Error) as error:
        raise FarmError(
            f"the farm cannot store {what} ({error}); `cab jobs prune` frees space on it"
        ) from None


def _open(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=0, isolation_level=None, check_same_thread=False)
    try:
        # The exclusive lock keeps a second farm out, and lets the log work without shared memory.
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, newer than the version {FORMAT_VERSION} that "
                f"Caboum {VERSION} reads; upgrade Caboum"
            )
        database.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; BEGIN EXCLUSIVE; COMMIT"
        )
        if not version:
            database.executescript(_SCHEMA)
    except BaseException:
        database.close()
        raise
    return database


def _remove(*paths: Path) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()
