"""Threads, for work on long arrays: NumPy lets go of the interpreter's lock while it runs through one."""

import os
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")

# About a tenth of that work holds the lock, so more threads would only queue for it.
_MOST_THREADS = 8

# One event for each `Threads.map` that this thread works for.
_stops: ContextVar[tuple[threading.Event, ...]] = ContextVar("stops", default=())


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def stop_if_unwanted() -> None:
    """Raise if nobody waits for this thread's work any more. A thread cannot be interrupted, so it asks."""
    if any(stop.is_set() for stop in _stops.get()):
        raise CancelledError


class Threads:
    """One job's threads. Each runs in a copy of its caller's context, which holds NumPy's error state."""

    def __init__(self) -> None:
        self._cores = min(usable_cores(), _MOST_THREADS)
        self._helpers = ThreadPoolExecutor(self._cores, "cab-helper")  # none starts until it is needed
        self._mapping: set[int] = set()  # the threads that are in a call of `map`'s function

    @property
    def free(self) -> int:
        """The cores that the caller may use just now, its own included."""
        return max(1, self._cores - len(self._mapping - {threading.get_ident()}))

    def map(
        self, function: Callable[[Item], Value], items: Sequence[Item], width: int
    ) -> Generator[Value, None, None]:
        """For long calls: run `width` at a time in the background, and yield their values in order."""
        if min(width, len(items)) < 2:
            yield from map(function, items)
            return
        stop = threading.Event()

        def call(item: Item) -> Value:
            _stops.set((*_stops.get(), stop))
            self._mapping.add(threading.get_ident())
            try:
                return function(item)
            finally:
                self._mapping.remove(threading.get_ident())

        executor = ThreadPoolExecutor(width, "cab-task")
        try:
            for future in [executor.submit(copy_context().run, call, item) for item in items]:
                yield future.result()
        finally:
            stop.set()
            executor.shutdown(cancel_futures=True)

    def share(self, function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        """For short calls: work through them here, with a helper on each free core."""
        stop_if_unwanted()
        values: dict[int, Value] = {}
        places = list(reversed(range(len(items))))

        def work() -> None:
            try:
                while True:
                    try:
                        place = places.pop()
                    except IndexError:
                        return
                    values[place] = function(items[place])
            finally:
                places.clear()  # after an error, the others stop too

        helpers = [self._helpers.submit(copy_context().run, work) for _ in range(self.free)[1 : len(items)]]
        work()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return [values[place] for place in range(len(items))]

    def close(self) -> None:
        self._helpers.shutdown(cancel_futures=True)
