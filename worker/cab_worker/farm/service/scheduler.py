"""Which jobs run, and when.

Nobody knows how long a job will take, so it begins in the quick lane. One that is still running after a few
seconds moves to the lane of long jobs of its kind, or waits for room there. Evaluations begin there.
So the head holds a bounded number of jobs, and a plan never waits for an evaluation.
"""

import logging
import os
import threading
import time
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field

from cab_shared import limits
from cab_shared.errors import CaboumError, FarmError, InputError
from cab_shared.protocol import Message, error_from_message
from cab_worker.farm.pool import Pool
from cab_worker.farm.service.hosts import Host, Hosts
from cab_worker.farm.service.relay import Relay
from cab_worker.farm.service.store import Record, Store

QUICK_SECONDS = 5.0
QUICK_JOBS = min(max(os.cpu_count() or 1, 2), 8)
LONG_JOBS_OF_A_KIND = 4
CRASHES = 3  # a job that loses this many hosts is what kills them
_QUICK = "quick"

_log = logging.getLogger(__name__)


@dataclass
class _Job:
    """An unfinished job."""

    record: Record
    lane: str
    thread: threading.Thread | None = None  # while it runs
    host: Host | None = None
    progress: Message | None = None
    crashes: int = 0
    cancelled: bool = False
    ended: threading.Event = field(default_factory=threading.Event)


class Scheduler:
    def __init__(self, store: Store, pool: Pool, hosts: Hosts) -> None:
        self._store, self._pool, self._hosts = store, pool, hosts
        self._lock = threading.RLock()
        self._jobs: dict[str, _Job] = {}  # oldest first
        self._running: Counter[str] = Counter()  # by lane
        self._arriving: set[str] = set()
        self._arrived = threading.Condition(self._lock)
        self._closed = False
        with self._lock:
            for record in store.unfinished():
                self._queue(record)
            self._dispatch()

    def submit(self, record: Record, campaign: bytes) -> None:
        """Returns once the job is on disk. Submitting it again changes nothing."""
        with self._arrived:
            self._arrived.wait_for(lambda: record.id not in self._arriving)
            if known := self._store.get(record.id):
                if known.digest != record.digest:
                    raise InputError(f"another job already has the id {record.id}; submit this one again")
                return
            if len(self._jobs) + len(self._arriving) >= limits.UNFINISHED_JOBS:
                raise FarmError(
                    f"the farm has {limits.UNFINISHED_JOBS:,} unfinished jobs, the most that it takes; "
                    "wait for some to end, or cancel some"
                )
            self._arriving.add(record.id)
        try:
            self._store.add(record, campaign)  # outside the lock: a large campaign takes seconds
            with self._lock:
                self._queue(record)
                self._dispatch()
        finally:
            with self._arrived:
                self._arriving.remove(record.id)
                self._arrived.notify_all()

    def wait(self, job_id: str, seconds: float) -> None:
        if job := self._jobs.get(job_id):
            job.ended.wait(seconds)

    def activity(self, job_id: str) -> Message:
        """What the store does not know of a job."""
        job = self._jobs.get(job_id)
        if job is None:
            return {}
        return {"state": "running" if job.thread else "queued", "progress": job.progress}

    @property
    def running(self) -> int:
        with self._lock:
            return self._running.total()

    def cancel(self, job_id: str) -> None:
        """Returns once the job has ended, in this way or another."""
        with self._lock:
            if (job := self._jobs.get(job_id)) is None:
                return
            job.cancelled = True
            if job.host:
                job.host.kill()
            if job.thread is None:
                self._end(job, "cancelled")
        job.ended.wait()

    def close(self) -> None:
        """Stop the jobs under way. They stay on disk, unfinished."""
        with self._lock:
            self._closed = True
            jobs = list(self._jobs.values())
            threads = [job.thread for job in jobs if job.thread]
            for job in jobs:
                if job.host:
                    job.host.kill()
        for thread in threads:
            thread.join()

    def _queue(self, record: Record) -> None:
        kind = record.request["job"]
        long = kind == "evaluate" or self._store.files(record.id).checkpoint.exists()
        self._jobs[record.id] = _Job(record, kind if long else _QUICK)

    def _has_room(self, lane: str) -> bool:
        return self._running[lane] < (QUICK_JOBS if lane == _QUICK else LONG_JOBS_OF_A_KIND)

    def _dispatch(self) -> None:
        for job in self._jobs.values():
            if job.thread is None and self._has_room(job.lane) and not self._closed:
                self._running[job.lane] += 1
                job.thread = threading.Thread(target=self._run, args=(job,), daemon=True)
                job.thread.start()

    def _run(self, job: _Job) -> None:
        state, error = "queued", None
        try:
            state = "done" if self._attend(job) else "queued"
        except EOFError:
            job.crashes += 1
            if job.crashes >= CRASHES and not self._closed:
                fault = f"job {job.record.id} lost its process {CRASHES} times"
                state, error = "failed", FarmError(f"{fault}: it crashes, or needs more memory than there is")
        except CaboumError as raised:
            state, error = "failed", raised  # type: ignore[assignment]
        except Exception as raised:  # no process can be started, say
            _log.exception("Job %s could not run", job.record.id)
            state, error = "failed", FarmError(f"the farm could not run job {job.record.id}: {raised}")
        with self._lock:
            if job.host:
                if state == "queued":
                    job.host.kill()
                self._hosts.give_back(job.host)
            if job.cancelled and state != "done":
                self._end(job, "cancelled")
            elif state != "queued":
                self._end(job, state, error)
            self._running[job.lane] -= 1
            job.thread = job.host = None
            self._dispatch()

    def _attend(self, job: _Job) -> bool:
        """Serve the job's host to the end; False if the job must wait its turn."""
        with self._lock:
            if job.cancelled or self._closed:
                return False
            host = job.host = self._hosts.take()
        host.wait_until_ready()
        if job.lane != _QUICK:
            host.give_way()
        host.line.send("job", self._pool.size, job.record, self._store.files(job.record.id))
        long_from = time.monotonic() + QUICK_SECONDS
        with closing(Relay(host.line, self._pool)) as relay:
            try:
                while job.lane != _QUICK or time.monotonic() < long_from or self._move_to_long_lane(job):
                    match host.line.receive(timeout=QUICK_SECONDS / 10):
                        case ("end", None):
                            return True
                        case ("end", error):
                            break
                        case ("progress", progress):
                            job.progress = progress
                        case tuple() as message:
                            relay.obey(message)
                else:
                    return False
            except BaseException:
                host.kill()  # it is in mid-job
                raise
        raise error_from_message(error)

    def _move_to_long_lane(self, job: _Job) -> bool:
        with self._lock:
            assert job.host is not None
            job.host.give_way()
            self._running[job.lane] -= 1
            job.lane = job.record.request["job"]
            has_room = self._has_room(job.lane)
            self._running[job.lane] += 1
            self._dispatch()
            return has_room

    def _end(self, job: _Job, state: str, error: CaboumError | None = None) -> None:
        self._store.end(job.record, state, error)
        del self._jobs[job.record.id]
        job.ended.set()
        _log.info("Job %s (%s) %s", job.record.id, job.record.request["job"], state)
