"""A bounded pool of actors, shared by every job of a Ray session.

Calls wait here, in one queue, and not in an actor's mailbox: any number of islands fit on any number of
actors, an urgent call overtakes the rest, and a call whose actor died goes to whichever is free next.
A thread serves each actor. It takes no call until Ray has placed that actor, so a place that the cluster
cannot fill holds nothing up. A call on a table's shards goes by preference to an actor that has them.
"""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import dataclass, field
from heapq import heapify, heappop, heappush
from itertools import count
from typing import Any

import ray
from ray.exceptions import GetTimeoutError, RayError

from cab_shared.errors import CaboumError
from cab_worker.farm.runner import CACHED_SHARED_OBJECTS, Call, Runner, TaskOutcome
from cab_worker.farm.versions import versions

ATTEMPTS = 4  # a task that loses this many actors is what kills them
IDLE_SECONDS = 60.0  # after which an actor gives its CPU back, unless the pool is kept warm
_LOOK_SECONDS = 1.0  # between two checks that an answer is still worth waiting for
_MOST_LOOKS_A_SECOND = 200  # over all the actors, since each check costs a fifth of a millisecond
_GRACE_SECONDS = 2.0  # for a call that nobody wants to end by itself, which saves starting an actor
_LONGEST_PAUSE_SECONDS = 30.0

_log = logging.getLogger(__name__)


@dataclass(order=True)
class _Ticket:
    priority: float
    arrival: int
    call: Call = field(compare=False)
    # Pending until it has its outcome, so that it can be cancelled in mid-call.
    future: Future[TaskOutcome] = field(compare=False, default_factory=Future)
    losses: int = field(compare=False, default=0)
    overtaken: int = field(compare=False, default=0)

    def settle(self, outcome: TaskOutcome | Exception) -> None:
        with suppress(InvalidStateError):  # cancelled
            if isinstance(outcome, Exception):
                self.future.set_exception(outcome)
            else:
                self.future.set_result(outcome)


@dataclass(eq=False)
class _Place:
    """An actor at work, as the queue sees it."""

    node: str
    wake: threading.Condition
    # What its cache holds, by hash: a reference would keep the data in Ray's store.
    kept: deque[int] = field(default_factory=lambda: deque(maxlen=CACHED_SHARED_OBJECTS))

    def keeps(self, call: Call) -> bool:
        return call.sticky and hash(call.shared) in self.kept

    def take(self, call: Call) -> None:
        with suppress(ValueError):
            self.kept.remove(hash(call.shared))
        self.kept.append(hash(call.shared))


class _GivenUpError(RayError):
    """We stopped waiting for an actor."""


class Pool:
    """Grows to `size` actors as calls pile up, or at once if `warm`, each on a CPU of its own."""

    def __init__(self, size: int = 0, *, warm: bool = False, cpus_of_first_actor: int = 1) -> None:
        self.size = size
        self.tasks_by_node: Counter[str] = Counter()
        self._warm, self._cpus_of_first_actor = warm, cpus_of_first_actor
        self._actor_class: Any = ray.remote(Runner)
        self._lock = threading.RLock()
        self._idle: list[_Place] = []  # the longest idle first
        self._queue: list[_Ticket] = []
        self._arrivals = count()
        self._running = self._serving = self._failed_starts = 0
        self._actors: set[Any] = set()
        self._threads: set[threading.Thread] = set()
        self._nodes: set[str] = set()
        self._lost_nodes: set[str] = set()
        self._closed = threading.Event()

    @classmethod
    def on_every_cpu(cls) -> "Pool":
        # Where the caller's own actors hold every CPU, a job would wait for good.
        any_free = ray.available_resources().get("CPU", 0) >= 1
        return cls(max(1, int(ray.cluster_resources().get("CPU", 0))), cpus_of_first_actor=int(any_free))

    @property
    def busy(self) -> bool:
        """Whether a new call would have to wait."""
        return self._running >= self.size

    def follow(self, cpus_by_live_node: Mapping[str, int]) -> None:
        """Grow and shrink with the cluster. Calls on a node that has left go elsewhere."""
        with self._lock:
            self.size = sum(cpus_by_live_node.values())
            if lost := self._nodes - cpus_by_live_node.keys():
                self._lost_nodes |= lost
                self._wake(*self._idle)
            self._nodes = set(cpus_by_live_node)
            self._grow()

    def store(self, packed: bytes) -> Any:
        """A handle for `Call.shared`. Ray copies the bytes to a node when an actor there first needs them."""
        return ray.put(packed)

    def submit(self, call: Call, priority: float = 0) -> Future[TaskOutcome]:
        """Lower priorities run first. Cancelling the future withdraws the call, or ends it."""
        ticket = _Ticket(priority, next(self._arrivals), call)
        self._enqueue(ticket)
        return ticket.future

    def close(self) -> None:
        """Kill the actors, in mid-task if need be, and fail the calls that are left."""
        with self._lock:
            self._closed.set()
            for actor in self._actors:
                ray.kill(actor)
            self._wake(*self._idle)
            threads = list(self._threads)
        for thread in threads:
            thread.join()
        self._fail_queue("the engine was closed before this task ended")

    def _fail_queue(self, reason: str) -> None:
        with self._lock:
            tickets, self._queue = self._queue, []
        for ticket in tickets:
            ticket.settle(CaboumError(reason))

    def _enqueue(self, ticket: _Ticket) -> None:
        with self._lock:
            if not self._closed.is_set():
                heappush(self._queue, ticket)
                if self._idle:
                    keepers = (place for place in self._idle if place.keeps(ticket.call))
                    self._wake(next(keepers, self._idle[0]) if ticket.call.sticky else self._idle[0])
                self._grow()
                return
        ticket.settle(CaboumError("the engine was closed before this task ended"))

    def _wake(self, *places: _Place) -> None:
        for place in places:
            self._idle.remove(place)
            place.wake.notify()

    def _grow(self) -> None:
        wanted = self.size if self._warm else min(self.size, self._running + len(self._queue))
        while len(self._threads) < wanted and not self._closed.is_set():
            cpus = 1 if self._threads else self._cpus_of_first_actor
            thread = threading.Thread(target=self._serve, args=(cpus,), daemon=True)
            thread.start()
            self._threads.add(thread)

    def _leaves(self, idle: bool = False) -> bool:
        """Whether this thread's place is given up: once it is, for good."""
        with self._lock:
            if idle or len(self._threads) > self.size:
                self._threads.discard(threading.current_thread())
            return self._closed.is_set() or threading.current_thread() not in self._threads

    def _serve(self, cpus: int) -> None:
        """Keep one place of the pool filled."""
        while not self._leaves():
            try:
                self._employ_actor(cpus)
            except _GivenUpError:
                pass
            except Exception as error:
                self._pause_after(error)

    def _employ_actor(self, cpus: int) -> None:
        with self._lock:
            actor = self._actor_class.options(num_cpus=cpus, scheduling_strategy="SPREAD").remote(versions())
            self._actors.add(actor)
        try:
            node = self._answer(actor.node.remote(), self._leaves)
            with self._lock:
                self._serving, self._failed_starts = self._serving + 1, 0
            place = _Place(node, threading.Condition(self._lock))
            try:
                while (ticket := self._next_ticket(place)) and self._run(actor, node, ticket):
                    pass
            finally:
                with self._lock:
                    self._serving -= 1
        finally:
            with self._lock:
                self._actors.remove(actor)
                ray.kill(actor)

    def _pause_after(self, error: Exception) -> None:
        """One unfit node holds up nothing; with no fit one, the jobs would wait for good."""
        if self._closed.is_set():
            return
        reason = str(error).strip().rpartition("\n")[2]
        _log.info("An actor did not start: %s", reason)
        with self._lock:
            self._failed_starts += 1
            rounds = self._failed_starts / max(1, self.size)
        if rounds >= ATTEMPTS and not self._serving:
            self._fail_queue(f"Ray cannot run this job: {reason}")
        self._closed.wait(min(rounds, _LONGEST_PAUSE_SECONDS))

    def _next_ticket(self, place: _Place) -> _Ticket | None:
        with self._lock:
            while not self._closed.is_set() and place.node not in self._lost_nodes:
                if self._queue:
                    if not (ticket := self._pop(place)).future.cancelled():
                        self._running += 1
                        place.take(ticket.call)
                        return ticket
                    continue
                self._idle.append(place)
                place.wake.wait(None if self._warm else IDLE_SECONDS)
                if place in self._idle:  # nobody woke it
                    self._idle.remove(place)
                    if not self._queue:
                        self._leaves(idle=True)
                        break
        return None

    def _pop(self, place: _Place) -> _Ticket:
        """The first call. One on shards that this actor lacks may be overtaken, once for each actor."""
        first = self._queue[0]
        yields = first.call.sticky and not place.keeps(first.call) and first.overtaken < self.size
        if yields and (own := [ticket for ticket in self._queue if place.keeps(ticket.call)]):
            first.overtaken += 1
            self._queue.remove(ticket := min(own))
            heapify(self._queue)
            return ticket
        return heappop(self._queue)

    def _run(self, actor: Any, node: str, ticket: _Ticket) -> bool:
        """Whether the actor can take another call."""
        began = time.monotonic()

        def hopeless() -> bool:
            unwanted = ticket.future.cancelled() and time.monotonic() > began + _GRACE_SECONDS
            return unwanted or node in self._lost_nodes or self._closed.is_set()

        sent = False
        outcome: TaskOutcome | Exception
        try:
            if ticket.losses:  # a dead node has many dead actors, and the task is not to blame for them
                self._answer(actor.node.remote(), hopeless)
            sent = True
            outcome = self._answer(actor.run.remote(ticket.call), hopeless)
        except Exception as error:
            outcome = error
        with self._lock:
            self._running -= 1
            self.tasks_by_node[node] += isinstance(outcome, TaskOutcome)
        if isinstance(outcome, RayError):
            ticket.losses += sent
            self._retry(ticket, outcome)
        else:
            ticket.settle(outcome)
        return isinstance(outcome, TaskOutcome)

    def _answer(self, reference: Any, give_up: Callable[[], bool]) -> Any:
        while True:
            with suppress(GetTimeoutError):
                return ray.get(reference, timeout=max(_LOOK_SECONDS, self.size / _MOST_LOOKS_A_SECOND))
            if give_up():
                raise _GivenUpError

    def _retry(self, ticket: _Ticket, cause: RayError) -> None:
        if ticket.losses < ATTEMPTS:
            self._enqueue(ticket)
            return
        error = CaboumError(
            f"a task lost its process {ATTEMPTS} times: it crashes, or needs more memory than there is"
        )
        error.__cause__ = cause
        ticket.settle(error)
