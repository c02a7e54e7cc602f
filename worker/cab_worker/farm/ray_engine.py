"""One job's view of a pool of Ray actors."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from itertools import islice
from typing import Any, Protocol

from cab_worker.engine import Engine, Item, Shared, Value, Watcher
from cab_worker.farm.packing import pack
from cab_worker.farm.runner import CACHED_SHARED_OBJECTS, Call, TaskOutcome

CALLS_PER_ACTOR = 4  # in flight; enough that one slow task at the front does not idle the others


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
        # By identity, oldest use first. Holding the object keeps its id from being reused.
        self._stored: dict[int, tuple[object, Any]] = {}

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

    def _values(self, calls: Iterator[Call]) -> Iterator[Any]:
        """None once the first calls are sent, then the value of each."""
        in_flight: deque[Future[TaskOutcome]] = deque()

        def send_more() -> None:
            room = max(0, CALLS_PER_ACTOR * self.cores - len(in_flight))
            in_flight.extend(map(self._pool.submit, islice(calls, room)))

        try:
            send_more()
            yield None
            while in_flight:
                outcome = in_flight[0].result()
                in_flight.popleft()
                self._nodes.add(outcome.node)
                yield outcome.value()
                send_more()
        finally:
            for future in in_flight:
                future.cancel()

    def _store(self, shared: object) -> Any:
        entry = self._stored.pop(id(shared), None) or (shared, self._pool.store(pack(shared)))
        self._stored[id(shared)] = entry
        if len(self._stored) > CACHED_SHARED_OBJECTS:
            del self._stored[next(iter(self._stored))]
        return entry[1]
