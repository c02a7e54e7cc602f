"""Begin in this process, and move to Ray in mid-job when that will clearly end sooner.

Each task that runs here is timed, which tells how much the other cores would have saved. Once the saving
still to come exceeds the cost of moving, Ray starts in the background while the job goes on here; a job
that ends first has lost almost nothing. Tasks are pure, so the move does not show in the result.
"""

import os
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import chain
from math import ceil
from operator import length_hint
from typing import Any

from cab_shared.errors import CaboumError
from cab_worker.engine import Engine, Item, Progress, Shared, Value, Watcher
from cab_worker.farm.session import Session

START_SECONDS = 3.0  # for a private Ray to come up, while the job goes on
MOVE_SECONDS = 2.0  # to import ray, connect and warm the actors, while the job waits
TASK_SECONDS = 0.002  # to send a task and get its value back


class Forecast:
    """The seconds that running on `cores` would save over the rest of a job."""

    def __init__(self, cores: int) -> None:
        self._cores = cores
        self._so_far = 0.0
        self._in_map = 0.0
        self._in_stage: dict[int, float] = {}
        self._first_steps: dict[int, tuple[float, float]] = {}  # by stage: its `done`, and `_so_far` then

    @property
    def saving(self) -> float:
        # Stages to come are unknown, but a job that has run long is likely to run as long again.
        return max(self._so_far, self._in_map, *self._in_stage.values())

    def task_ended(self, seconds: float, position: int, width: int) -> None:
        """`position` counts from 1 among the `width` tasks that could have run side by side."""
        saved = seconds * (1 - ceil(width / self._cores) / width) - TASK_SECONDS
        self._so_far += saved
        self._in_map = saved * (width - position)

    def stage_advanced(self, progress: Progress) -> None:
        # The first step is only a mark: it pays for imports, and a resumed stage does not begin at zero.
        done_then, saved_then = self._first_steps.setdefault(progress.stage, (progress.done, self._so_far))
        # Later stages were nested in this one's step, and are over.
        self._in_stage = {stage: left for stage, left in self._in_stage.items() if stage < progress.stage}
        if progress.done > done_then:
            rate = (self._so_far - saved_then) / (progress.done - done_then)
            self._in_stage[progress.stage] = rate * (progress.total - progress.done)


class AutoEngine(Engine):
    def __init__(self, start_ray: Callable[[], Session], watcher: Watcher | None = None) -> None:
        super().__init__(watcher)
        self._start_ray = start_ray
        self._forecast = Forecast(_usable_cores())
        self._last_task_seconds = 0.0
        self._session: Session | None = None
        self._ray: Engine | None = None
        self._may_move = True

    @property
    def name(self) -> str:
        return "ray" if self._ray else "inline"

    @property
    def nodes(self) -> int:
        return self._ray.nodes if self._ray else 1

    def advance(self, progress: Progress, state: Any) -> None:
        self._forecast.stage_advanced(progress)
        super().advance(progress, state)

    def map(
        self, task: Callable[[Shared, Item], Value], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Value]:
        width = length_hint(items)
        waiting = iter(items)
        for position, item in enumerate(waiting, start=1):
            if ray := self._ray_if_sooner():
                waiting = yield from self._on_ray(ray, task, shared, chain([item], waiting))
                yield from (task(shared, item) for item in waiting)
                return
            began = time.perf_counter()
            value = task(shared, item)
            self._last_task_seconds = time.perf_counter() - began
            self._forecast.task_ended(self._last_task_seconds, position, max(width, position))
            yield value

    def _ray_if_sooner(self) -> Engine | None:
        if self._ray is None and self._may_move and self._forecast.saving > MOVE_SECONDS:
            try:
                self._session = self._session or self._start_ray()
                if self._session.ready or self._last_task_seconds > START_SECONDS:
                    self._ray = self._session.engine()
            except (CaboumError, OSError):  # nobody asked for Ray, so the job does without
                self._may_move = False
        return self._ray

    def _on_ray(
        self, ray: Engine, task: Callable[[Shared, Item], Value], shared: Shared, items: Iterator[Item]
    ) -> Generator[Value, None, Iterator[Item]]:
        """Yield values from Ray; return the items left over if the job turns out unable to travel."""
        from cab_worker.farm.packing import UnsendableError

        unanswered: deque[Item] = deque()

        def sent() -> Iterator[Item]:
            for item in items:
                unanswered.append(item)
                yield item

        try:
            for value in ray.map(task, shared, sent()):
                unanswered.popleft()
                yield value
        except UnsendableError:
            self._ray, self._may_move = None, False
        return chain(unanswered, items)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
