"""Which jobs run, and when.

Nobody knows how long a job will take, so it begins in the quick lane. One that is still running after a few
seconds moves to the lane of long jobs of its kind, or waits for room there. Evaluations begin there.
So the head holds a bounded number of jobs, and a plan never waits for an evaluation.
"""

import logging
import threading
import time
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

from cab_shared import limits
from cab_shared.errors import CaboumError, FarmError, InputError
from cab_shared.protocol import Message, error_from_message
from cab_worker.farm.pool import Pool
from cab_worker.farm.service.job_processes import JobProcess, JobProcesses
from cab_worker.farm.service.relay import Assignment, Relay
from cab_worker.farm.service.store import Record, Store

QUICK_SECONDS = 5.0
QUICK_JOBS = 8
LONG_JOBS_OF_A_KIND = 4
CRASHES = 3  # a job that loses this many job processes is what kills them
_QUICK = "quick"

_log = logging.getLogger(__name__)


class _Ending(NamedTuple):
    state: str
    error: CaboumError | None = None


@dataclass
class _Job:
    """An unfinished job."""

    record: Record
    lane: str
    thread: threading.Thread | None = None  # while it runs
    job_process: JobProcess | None = None
    progress: Message | None = None
    crashes: int = 0
    cancelled: bool = False
    answer: str | None = None  # as JSON, if it came ahead of the result's file
    answered: threading.Event = field(default_factory=threading.Event)  # or ended
    ended: threading.Event = field(default_factory=threading.Event)


class Scheduler:
    def __init__(self, store: Store, pool: Pool, processes: JobProcesses) -> None:
        self._store, self._pool, self._processes = store, pool, processes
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
        """Queue a job. Returns once the job is on disk. Submitting it again changes nothing."""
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

    def wait_for_answer(self, job_id: str, seconds: float) -> str | None:
        """As `wait`, but ends early with an answer that comes ahead of the result's file."""
        if (job := self._jobs.get(job_id)) and job.answered.wait(seconds):
            return job.answer
        return None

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
        """Cancel a job. Returns once the job has ended, in this way or another."""
        with self._lock:
            if (job := self._jobs.get(job_id)) is None:
                return
            job.cancelled = True
            if job.job_process:
                job.job_process.kill()
            if job.thread is None:
                self._end(job, _Ending("cancelled"))
        job.ended.wait()

    def close(self) -> None:
        """Stop the jobs under way. They stay on disk, unfinished."""
        with self._lock:
            self._closed = True
            jobs = list(self._jobs.values())
            threads = [job.thread for job in jobs if job.thread]
            for job in jobs:
                if job.job_process:
                    job.job_process.kill()
        for thread in threads:
            thread.join()

    def _queue(self, record: Record) -> None:
        long = record.is_evaluation or self._store.files(record.id).checkpoint.exists()
        self._jobs[record.id] = _Job(record, record.request["job"] if long else _QUICK)

    def _has_room(self, lane: str) -> bool:
        return self._running[lane] < (QUICK_JOBS if lane == _QUICK else LONG_JOBS_OF_A_KIND)

    def _dispatch(self) -> None:
        for job in self._jobs.values():
            if job.thread is None and self._has_room(job.lane) and not self._closed:
                self._running[job.lane] += 1
                job.thread = threading.Thread(target=self._run, args=(job,), daemon=True)
                job.thread.start()

    def _run(self, job: _Job) -> None:
        ending = None
        try:
            ending = self._attend(job)
        except Exception as error:
            if not isinstance(error, EOFError):  # no process can be started, say
                _log.exception("Job %s was cut short", job.record.id)
            job.crashes += 1
            if job.crashes >= CRASHES and not self._closed:
                fault = f"job {job.record.id} lost its process {CRASHES} times"
                ending = _Ending(
                    "failed", FarmError(f"{fault}: it crashes, or needs more memory than there is")
                )
        with self._lock:
            if job.job_process:
                if ending is None or job.crashes >= CRASHES:  # it may be in mid-job
                    job.job_process.kill()
                self._processes.give_back(job.job_process)
            if ending := ending or (_Ending("cancelled") if job.cancelled else None):
                self._end(job, ending)
            self._running[job.lane] -= 1
            job.thread = job.job_process = None
            self._dispatch()

    def _attend(self, job: _Job) -> _Ending | None:
        """Serve the job process to the end, or until the job must wait its turn."""
        with self._lock:
            if job.cancelled or self._closed:
                return None
            job_process = job.job_process = self._processes.take()
        if job.lane != _QUICK:
            job_process.give_way()
        assignment = Assignment(job.record, self._store.files(job.record.id), self._pool.busy)
        job_process.line.send("job", self._pool.size, assignment)
        long_from = time.monotonic() + QUICK_SECONDS
        with closing(Relay(job_process.line, self._pool, patient=job.record.is_evaluation)) as relay:
            while job.lane != _QUICK or time.monotonic() < long_from or self._move_to_long_lane(job):
                match job_process.line.receive(timeout=QUICK_SECONDS / 10):
                    case ("end", error):
                        return _Ending("failed", error_from_message(error)) if error else _Ending("done")
                    case ("progress", progress):
                        job.progress = progress
                    case ("answer", answer):
                        job.answer = answer
                        job.answered.set()
                    case tuple() as message:
                        relay.obey(message)
        return None

    def _move_to_long_lane(self, job: _Job) -> bool:
        with self._lock:
            assert job.job_process is not None
            job.job_process.give_way()
            self._running[job.lane] -= 1
            job.lane = job.record.request["job"]
            has_room = self._has_room(job.lane)
            self._running[job.lane] += 1
            self._dispatch()
            return has_room

    def _end(self, job: _Job, ending: _Ending) -> None:
        self._store.end(job.record, *ending)
        del self._jobs[job.record.id]
        job.answered.set()
        job.ended.set()
        _log.info("Job %s (%s) %s", job.record.id, job.record.request["job"], ending.state)
