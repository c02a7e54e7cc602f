"""Where a job's work runs.

A job is a deterministic program whose heavy parts are pure, seeded tasks. An engine only decides where
those tasks run, so it can retry one, move one or be replaced in mid-job without changing the result.
A long loop is a *stage*: it tells a watcher how far it is and hands over the state to resume from.
Parts of a job that owe each other nothing, such as the laws of a list, are *branches*, with their own stages.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, Self, TypeVar

from cab_worker.memory import explaining_shortage
from cab_worker.shards import THREADED_ROWS, Rows, employing, shards_of
from cab_worker.threads import Threads, stop_if_unwanted

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Value = TypeVar("Value")
State = TypeVar("State")
# The way to a branch from the trunk: for each fork, its stage's number and the place of the branch taken.
Branch = tuple[int, ...]

WAITING_THREADS = 8  # side by side, where each mostly waits for actors


@dataclass(frozen=True)
class Progress:
    stage: int  # stages are numbered in the order that their branch opens them, the same in every run
    label: str
    done: float
    total: float
    branch: Branch = ()


@dataclass(frozen=True)
class Appended:
    """Stands for a list's next state by the one value that it adds, so that steps do not grow dearer."""

    value: Any


class Watcher:
    """Follows a job. This one keeps nothing; others draw a progress bar or store checkpoints."""

    def restore(self, stage: int, branch: Branch = ()) -> Any | None:
        """The last state that an earlier run of this job reached in `stage`."""
        return None

    def advance(self, progress: Progress, state: Any) -> None:
        """Called after every step of a stage. Raising here ends the job."""


class Stage(Generic[State]):
    """One resumable loop: read `state`, compute the next one, pass it to `advance`."""

    def __init__(self, engine: "Engine", number: int, label: str, total: float, initial: State) -> None:
        self._engine, self.number, self._label, self._total = engine, number, label, total
        restored = engine.restore(number)
        self.state: State = initial if restored is None else restored

    def advance(self, state: State, done: float) -> None:
        self.state = state
        self._report(state, done)

    def extended(self: "Stage[list[Value]]", values: Iterable[Value]) -> list[Value]:
        """The list that is the state, with each of `values` added as a step."""
        for value in values:
            self.state.append(value)
            self._report(Appended(value), len(self.state))
        return self.state

    def _report(self, state: Any, done: float) -> None:
        stop_if_unwanted()
        self._engine.advance(Progress(self.number, self._label, done, self._total), state)


class Engine(ABC):
    """Runs the tasks of one job."""

    def __init__(self, watcher: Watcher | None = None) -> None:
        self.watcher = watcher or Watcher()
        self.threads = Threads()
        self._stages = 0
        self._watching = threading.Lock()

    @contextmanager
    def at_work(self) -> Iterator[Self]:
        """Within the block, the shards of large tables are this engine's to share out."""
        with explaining_shortage(), closing(self.threads), employing(self):
            yield self

    @property
    @abstractmethod
    def name(self) -> str:
        """`inline` or `ray`: where the tasks ran."""

    @property
    def nodes(self) -> int:
        """How many machines have run tasks of this job."""
        return 1

    @property
    def cores(self) -> int:
        """How many tasks could run side by side just now. No result may depend on it."""
        return 1

    @abstractmethod
    def map(
        self, task: Callable[[Shared, Item], Value], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Value]:
        """Yield `task(shared, item)` for each item, in order, holding only a few at a time.

        A task is pure: it changes neither argument. `shared` goes to each node once, however many calls
        pass that same object.
        """

    def over_shards(self, task: Callable[[Rows], Value], table: Sequence[Rows]) -> list[Value]:
        return self.threads.share(task, shards_of(table))

    def threads_for(self, rows: int) -> int:
        """How many tasks on a table of that size run at once in this process; 0 to leave them to `map`."""
        return self.threads.free if rows >= THREADED_ROWS else 0

    def stage(self, label: str, total: float, initial: State) -> Stage[State]:
        self._stages += 1
        return Stage(self, self._stages, label, total, initial)

    def gather(
        self,
        task: Callable[[Shared, Item], Value],
        shared: Shared,
        items: Sequence[Item],
        label: str,
        rows: int = 0,
    ) -> list[Value]:
        """All the values of `map`, as a stage that resumes after those already in.

        Give `rows` where the tasks spend their time on a table of that size. They may then run on threads.
        """
        stage: Stage[list[Value]] = self.stage(label, len(items), [])
        waiting = items[len(stage.state) :]
        if width := self.threads_for(rows):
            with closing(self.threads.map(partial(task, shared), waiting, width)) as values:
                return stage.extended(values)
        return stage.extended(self.map(task, shared, waiting))

    def branches(self, work: Callable[["Engine", int], Value], names: Sequence[str]) -> list[Value]:
        """`work(engine, place)` for each of `names`: in turn, then side by side once tasks go to actors."""
        fork = self.stage("", len(names), None).number

        def grow(place: int) -> Value:
            return work(_BranchEngine(self, (fork, place), names[place]), place)

        values: list[Value] = []
        while len(values) < len(names) and self.name == "inline":
            values.append(grow(len(values)))
        return [*values, *self.threads.map(grow, range(len(values), len(names)), WAITING_THREADS)]

    def restore(self, stage: int, branch: Branch = ()) -> Any | None:
        with self._watching:
            return self.watcher.restore(stage, branch)

    def advance(self, progress: Progress, state: Any) -> None:
        with self._watching:
            self.watcher.advance(progress, state)


class _BranchEngine(Engine):
    """The trunk's engine, with stages that are numbered apart from those of the other branches."""

    def __init__(self, trunk: Engine, key: Branch, label: str) -> None:
        super().__init__()
        self._trunk, self._key, self._label, self.threads = trunk, key, label, trunk.threads

    @property
    def name(self) -> str:
        return self._trunk.name

    @property
    def cores(self) -> int:
        return self._trunk.cores

    def map(
        self, task: Callable[[Shared, Item], Value], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Value]:
        return self._trunk.map(task, shared, items)

    def threads_for(self, rows: int) -> int:
        return self._trunk.threads_for(rows)

    def restore(self, stage: int, branch: Branch = ()) -> Any | None:
        return self._trunk.restore(stage, self._key + branch)

    def advance(self, progress: Progress, state: Any) -> None:
        label, branch = f"{self._label}: {progress.label}", self._key + progress.branch
        self._trunk.advance(replace(progress, label=label, branch=branch), state)


class InlineEngine(Engine):
    """Runs every task in this process."""

    @property
    def name(self) -> str:
        return "inline"

    def map(
        self, task: Callable[[Shared, Item], Value], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Value]:
        return (task(shared, item) for item in items)
