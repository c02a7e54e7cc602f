"""Rows in shards: work on a large table, cut at places that depend on its size alone.

What the shards give comes back in their order, so a sum over them has the same bits whoever computed each:
this thread, others, or a farm's actors. The job's engine decides who does. It is found in the context, since
a likelihood is a value that travels, and outside a job, or in an actor, there is none.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from typing import Protocol, Self, TypeVar

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.threads import Item, Threads, Value

# Long enough that threads seldom meet at the interpreter's lock, short enough to stay in the cache.
SHARD_ROWS = 65_536
# From here on, operations on a table's columns are long enough for threads.
THREADED_ROWS = SHARD_ROWS // 8
# From here on, a table's shards are work enough for several cores.
SHARDED_ROWS = 2 * SHARD_ROWS


class Divisible(Protocol):
    """Some rows of a table."""

    @property
    def size(self) -> int: ...

    def shards(self) -> Sequence[Self]: ...


Rows = TypeVar("Rows", bound=Divisible)


class Workers(Protocol):
    """The job's engine."""

    threads: Threads

    def over_shards(self, task: Callable[[Rows], Value], table: Sequence[Rows]) -> list[Value]: ...


_workers: ContextVar[Workers | None] = ContextVar("workers", default=None)


@contextmanager
def employing(workers: Workers) -> Iterator[None]:
    token = _workers.set(workers)
    try:
        yield
    finally:
        _workers.reset(token)


def cuts(rows: int, size: float = SHARD_ROWS) -> list[slice]:
    """So many rows, in equal shards of about that size."""
    count = max(1, round(rows / size))
    return [slice(*ends) for ends in pairwise(rows * place // count for place in range(count + 1))]


def shards_of(table: Sequence[Rows]) -> list[Rows]:
    return [shard for part in table for shard in part.shards()]


def is_large(table: Sequence[Divisible]) -> bool:
    return sum(part.size for part in table) >= SHARDED_ROWS


def over_shards(task: Callable[[Rows], Value], table: Sequence[Rows]) -> list[Value]:
    """A pure task's value on each shard. Actors keep a table's shards while it is the same object."""
    workers = _workers.get()
    return workers.over_shards(task, table) if workers else list(map(task, shards_of(table)))


def in_threads(function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """For a single pass over shards, or one with large values, which would not pay for travelling."""
    workers = _workers.get()
    return workers.threads.share(function, items) if workers else list(map(function, items))


def by_shard(function: Callable[[slice], Sequence[Floats]], rows: int) -> Sequence[Floats]:
    """The arrays (..., rows) of a row-wise function, a shard at a time so that it works in the cache."""
    first, *others = cuts(rows)
    parts = function(first)
    if not others:
        return parts
    arrays = [np.empty((*part.shape[:-1], rows)) for part in parts]

    def fill(cut: slice) -> None:
        for array, part in zip(arrays, parts if cut is first else function(cut), strict=True):
            array[..., cut] = part

    in_threads(fill, [first, *others])
    return arrays
