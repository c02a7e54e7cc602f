"""Which of a table's shards travel together. No result depends on it.

A *portion* is the shards that one actor keeps and works through in one call. It is stored once, on the head,
so when its actor is lost another fetches it from there.
"""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from cab_worker.shards import Divisible, Rows, is_large, shards_of
from cab_worker.threads import Value

_PASSES_AT_HOME = 1  # sending a table takes about as long as a pass, and many are read only once
_TABLES = 8  # remembered at a time
# A shard takes an actor about this many times what a call takes the head. With k portions a pass lasts
# shards × that / k on the actors, plus k on the head, which is least at the root of the product.
_CALLS_A_SHARD = 2


@dataclass
class _Placement:
    table: Sequence[Divisible]  # holding it keeps its id from being reused
    passes: int = 0
    portions: Sequence[Any] = ()


class Placements:
    """Those of one job's tables."""

    def __init__(self, store: Callable[[Sequence[Divisible]], Any]) -> None:
        self._store = store
        self._lock = threading.Lock()
        self._by_table: dict[int, _Placement] = {}  # oldest use first

    def portions(self, table: Sequence[Divisible], cores: int) -> Sequence[Any]:
        """The stored portions for one more pass over `table`; none if that pass is better made at home."""
        if not is_large(table):
            return ()
        shards = shards_of(table)
        with self._lock:
            placement = self._by_table[id(table)] = self._by_table.pop(id(table), _Placement(table))
            if len(self._by_table) > _TABLES:
                del self._by_table[next(iter(self._by_table))]
            placement.passes += 1
            count = portion_count(len(shards), cores)
            if placement.passes > _PASSES_AT_HOME and count > len(placement.portions):
                # Dealt like cards, since neighbouring shards are of one kind, and kinds differ in cost.
                placement.portions = [self._store(shards[first::count]) for first in range(count)]
            return placement.portions


def portion_count(shards: int, cores: int) -> int:
    return min(cores, shards, math.ceil(math.sqrt(_CALLS_A_SHARD * shards)))


def run_portion(shards: Sequence[Rows], task: Callable[[Rows], Value]) -> list[Value]:
    return list(map(task, shards))


def in_order(by_portion: Sequence[Sequence[Value]]) -> list[Value]:
    """Undo the deal."""
    count = len(by_portion)
    return [by_portion[place % count][place // count] for place in range(sum(map(len, by_portion)))]
