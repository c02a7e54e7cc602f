"""A bounded pool of actors, shared by every job of a Ray session.

Calls wait here, in one queue, and not in an actor's mailbox: any number of islands fit on any number of
actors, an urgent call overtakes the rest, and a call whose actor died goes to whichever is free next.
A thread serves each actor. It takes no call until Ray has placed that actor, so a place that the cluster
cannot fill holds nothing up.
"""

import threading
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from typing import Any

import ray
from ray.exceptions import RayActorError, RayError

from cab_shared.errors import CaboumError
from cab_worker.farm.runner import Call, Outcome, Runner

ATTEMPTS = 4  # a task that loses this many actors is what kills them


@dataclass(order=True)
class _Ticket:
    priority: int
    arrival: int
    call: Call = field(compare=False)
    future: Future[Outcome] = field(compare=False, default_factory=Future)
    attempts: int = field(compare=False, default=0)


class Pool:
    """Grows to `size` actors as calls pile up, each on a CPU of its own."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._actor_class = ray.remote(Runner)
        self._changed = threading.Condition()
        self._queue: list[_Ticket] = []
        self._arrivals = count()
        self._running = 0
        self._actors: set[Any] = set()
        self._threads: list[threading.Thread] = []
        self._failed_starts = 0
        self._ended: CaboumError | None = None
        # Where the caller's own actors hold every CPU, a job would wait for good.
        self._cpus_of_first_actor = int(ray.available_resources().get("CPU", 0) >= 1)

    @classmethod
    def on_every_cpu(cls) -> "Pool":
        return cls(max(1, int(ray.cluster_resources().get("CPU", 0))))

    def submit(self, call: Call, priority: int = 0) -> Future[Outcome]:
        """Lower priorities run first. Cancelling the future withdraws a call that has not begun."""
        ticket = _Ticket(priority, next(self._arrivals), call)
        self._enqueue(ticket)
        return ticket.future

    def close(self) -> None:
        """Kill the actors, in mid-task if need be, and fail the calls that are left."""
        self._end(CaboumError("the engine was closed before this task ended"))
        for thread in self._threads:
            thread.join()

    def _end(self, reason: CaboumError) -> None:
        with self._changed:
            self._ended = self._ended or reason
            for actor in self._actors:
                ray.kill(actor)
            while self._queue:
                with suppress(InvalidStateError):  # cancelled
                    self._queue.pop().future.set_exception(self._ended)
            self._changed.notify_all()

    def _enqueue(self, ticket: _Ticket) -> None:
        with self._changed:
            if self._ended:
                ticket.future.set_exception(self._ended)
                return
            heappush(self._queue, ticket)
            self._changed.notify()
            if len(self._threads) < min(self.size, self._running + len(self._queue)):
                cpus = 1 if self._threads else self._cpus_of_first_actor
                thread = threading.Thread(target=self._serve, args=(cpus,), daemon=True)
                thread.start()
                self._threads.append(thread)

    def _next_ticket(self) -> _Ticket | None:
        with self._changed:
            while not self._ended:
                if not self._queue:
                    self._changed.wait()
                    continue
                ticket = heappop(self._queue)
                if ticket.attempts or ticket.future.set_running_or_notify_cancel():
                    self._running += 1
                    return ticket
        return None

    def _serve(self, cpus: int) -> None:
        """Keep one place of the pool filled."""
        try:
            while (actor := self._new_actor(cpus)) is not None:
                if self._starts(actor):
                    self._feed(actor)
                with self._changed:
                    self._actors.remove(actor)  # Ray ends an actor that has no handle left
        except Exception as error:  # or the jobs would wait for this thread for good
            self._end(CaboumError(f"Ray cannot run this job: {error}"))

    def _new_actor(self, cpus: int) -> Any | None:
        with self._changed:
            if self._ended:
                return None
            actor = self._actor_class.options(num_cpus=cpus).remote()
            self._actors.add(actor)
            return actor

    def _starts(self, actor: Any) -> bool:
        try:
            ray.get(actor.ready.remote())
        except RayActorError:
            self._failed_starts += 1
            if self._failed_starts >= ATTEMPTS * self.size:
                raise
            return False
        self._failed_starts = 0
        return True

    def _feed(self, actor: Any) -> None:
        """Give the actor one call after another, until it dies or the pool ends."""
        while ticket := self._next_ticket():
            ticket.attempts += 1
            try:
                ticket.future.set_result(self._run(actor, ticket.call))
            except RayError as error:
                self._retry(ticket, error)
                return
            except Exception as error:
                ticket.future.set_exception(error)
                raise

    def _run(self, actor: Any, call: Call) -> Outcome:
        try:
            outcome: Outcome = ray.get(actor.run.remote(call))
            return outcome
        finally:
            with self._changed:
                self._running -= 1

    def _retry(self, ticket: _Ticket, cause: RayError) -> None:
        if ticket.attempts < ATTEMPTS:
            self._enqueue(ticket)
            return
        error = CaboumError(
            f"a task lost its process {ATTEMPTS} times: it crashes, or needs more memory than there is"
        )
        error.__cause__ = cause
        ticket.future.set_exception(error)
