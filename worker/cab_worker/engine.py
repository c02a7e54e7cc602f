"""Where a job's work runs.

A job is a deterministic program whose heavy parts are pure, seeded tasks. An engine only decides where
those tasks run, so it can retry one, move one or be replaced in mid-job without changing the result.
A long loop is a *stage*: it tells a watcher how far it is and hands over the state to resume from.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Value = TypeVar("Value")
State = TypeVar("State")


@dataclass(frozen=True)
class Progress:
    stage: int  # stages are numbered in the order that the job opens them, the same in every run
    label: str
    done: float
    total: float


class Watcher:
    """Follows a job. This one keeps nothing; others draw a progress bar or store checkpoints."""

    def restore(self, stage: int) -> Any | None:
        """The last state that an earlier run of this job reached in `stage`."""
        return None

    def advance(self, progress: Progress, state: Any) -> None:
        """Called after every step of a stage. Raising here ends the job."""


class Stage(Generic[State]):
    """One resumable loop: read `state`, compute the next one, pass it to `advance`."""

    def __init__(self, engine: "Engine", number: int, label: str, total: float, initial: State) -> None:
        self._engine, self._number, self._label, self._total = engine, number, label, total
        restored = engine.watcher.restore(number)
        self.state: State = initial if restored is None else restored

    def advance(self, state: State, done: float) -> None:
        self.state = state
        self._engine.advance(Progress(self._number, self._label, done, self._total), state)


class Engine(ABC):
    """Runs the tasks of one job."""

    def __init__(self, watcher: Watcher | None = None) -> None:
        self.watcher = watcher or Watcher()
        self._stages = 0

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

    def stage(self, label: str, total: float, initial: State) -> Stage[State]:
        self._stages += 1
        return Stage(self, self._stages, label, total, initial)

    def gather(
        self, task: Callable[[Shared, Item], Value], shared: Shared, items: Sequence[Item], label: str
    ) -> list[Value]:
        """All the values of `map`, as a stage that resumes after those already in."""
        stage: Stage[list[Value]] = self.stage(label, len(items), [])
        for value in self.map(task, shared, items[len(stage.state) :]):
            stage.advance([*stage.state, value], len(stage.state) + 1)
        return stage.state

    def advance(self, progress: Progress, state: Any) -> None:
        self.watcher.advance(progress, state)


class InlineEngine(Engine):
    """Runs every task in this process."""

    @property
    def name(self) -> str:
        return "inline"

    def map(
        self, task: Callable[[Shared, Item], Value], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Value]:
        return (task(shared, item) for item in items)
