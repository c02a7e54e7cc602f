"""One job's view of a pool of Ray actors."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from itertools import islice
from typing import Any, Protocol

from cab_worker.engine import WAITING_THREADS, Engine, Item, Shared, Value, Watcher
from cab_worker.farm.packing import pack
from cab_worker.farm.placement import Placements, in_order, run_portion
from cab_worker.farm.runner import CACHED_SHARED_OBJECTS, Call, TaskOutcome
from cab_worker.shards import SHARDED_ROWS, Rows
from cab_worker.threads import stop_if_unwanted

CALLS_PER_ACTOR = 4  # in flight; enough that one slow task at the front does not idle the others
_LOOK_SECONDS = 0.5  # between two checks that a branch is still wanted


class Actors(Protocol):
    """A `Pool`, or a line to one in another process."""

    size: int

    def store(self, packed: bytes) -> Any: ...

    def submit(self, call: Call) -> Future[TaskOutcome]: ...


class RayEngine(Engine):
    """Runs every task in the pool's actors."""

    def __init__(self, pool: Actors, watcher: Watcher | None = None) -> None:
        super().__init__(watcher)
        self._pool = pool
        self._nodes: set[str] = set()
        self._sent = False
        # By identity, oldest use first. Holding the object keeps its id from being reused.
        self._stored: dict[int, tuple[object, Any]] = {}
        self._storing = threading.Lock()
        self._placements = Placements(lambda shards: pool.store(pack(shards)))

    @property
    def name(self) -> str:
        return "ray"

    @property
    def nodes(self) -> int:
        return max(1, len(self._nodes))

    @property
    def cores(self) -> int:
        return max(1, self._pool.size)

    def map(
        self, task: Callable[[Shared, Item], Value], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Value]:
        """The first tasks are under way when this returns."""
        packed_task, stored = pack(task), self._store(shared)
        values = self._values(Call(packed_task, stored, pack(item)) for item in items)
        next(values)
        return values

    def over_shards(self, task: Callable[[Rows], Value], table: Sequence[Rows]) -> list[Value]:
        if not (portions := self._placements.portions(table, self.cores)):
            return super().over_shards(task, table)
        runner, packed_task = pack(run_portion), pack(task)
        values = self._values(Call(runner, portion, packed_task, sticky=True) for portion in portions)
        next(values)
        return in_order(list(values))

    def threads_for(self, rows: int) -> int:
        """A task on a large table stays here, where it can send its shards to every actor."""
        return WAITING_THREADS if rows >= SHARDED_ROWS else 0

    def _values(self, calls: Iterator[Call]) -> Iterator[Any]:
        """None once the first calls are sent, then the value of each."""
        in_flight: deque[Future[TaskOutcome]] = deque()
        self._sent = True

        def send_more() -> None:
            room = max(0, CALLS_PER_ACTOR * self.cores - len(in_flight))
            in_flight.extend(map(self._pool.submit, islice(calls, room)))

        try:
            send_more()
            yield None
            while in_flight:
                outcome = _awaited(in_flight[0])
                in_flight.popleft()
                self._nodes.add(outcome.node)
                yield outcome.value()
                send_more()
        finally:
            for future in in_flight:
                future.cancel()

    def _store(self, shared: object) -> Any:
        with self._storing:
            entry = self._stored.pop(id(shared), None) or (shared, self._pool.store(pack(shared)))
            self._stored[id(shared)] = entry
            if len(self._stored) > CACHED_SHARED_OBJECTS:
                del self._stored[next(iter(self._stored))]
        return entry[1]


def _awaited(future: Future[TaskOutcome]) -> TaskOutcome:
    while True:
        stop_if_unwanted()
        with suppress(TimeoutError):
            future.exception(_LOOK_SECONDS)
            break
    return future.result()
