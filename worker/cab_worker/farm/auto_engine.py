"""Begin in this process, and move to Ray in mid-job when that will clearly end sooner.

Each task that runs here is timed, which tells how much the other cores would have saved. Once the saving
still to come exceeds the cost of moving, Ray starts in the background while the job goes on here; a job
that ends first has lost almost nothing. Tasks are pure, so the move does not show in the result.

A first task may be so long that waiting to time it would be the loss. So a thread stands by, to start Ray
and send it the other tasks meanwhile.
"""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import chain, tee
from math import ceil
from operator import length_hint
from typing import Any

from cab_shared.errors import CaboumError
from cab_worker.engine import Branch, Engine, Item, Progress, Shared, Value, Watcher
from cab_worker.farm.session import Session
from cab_worker.shards import SHARDED_ROWS
from cab_worker.threads import usable_cores

START_SECONDS = 3.0  # for a private Ray to come up, while the job goes on
MOVE_SECONDS = 2.0  # to import ray, connect and warm the actors, while the job waits
TASK_SECONDS = 0.002  # to send a task and get its value back
LONG_TASK_SECONDS = 2.0  # after which Ray starts, though a map's first task has not ended
_LOOK_SECONDS = 0.05


class Forecast:
    """The seconds that running on `cores` would save over the rest of a job."""

    def __init__(self, cores: int) -> None:
        self._cores = cores
        self._so_far = 0.0
        self._in_map = 0.0
        self._branch: Branch = ()
        self._in_stage: dict[int, float] = {}
        self._first_steps: dict[int, tuple[float, float]] = {}  # by stage: its `done`, and `_so_far` then

    @property
    def saving(self) -> float:
        # Stages to come are unknown, but a job that has run long is likely to run as long again.
        return max(self._so_far, self._in_map, *self._in_stage.values())

    def task_ended(self, seconds: float, position: int, width: int) -> None:
        """Note the end of task `position`, from 1, among the `width` that could have run side by side."""
        saved = seconds * (1 - ceil(width / self._cores) / width) - TASK_SECONDS
        self._so_far += saved
        self._in_map = saved * (width - position)

    def stage_advanced(self, progress: Progress) -> None:
        if progress.branch != self._branch:  # whose stages have the same numbers
            self._branch, self._in_stage, self._first_steps = progress.branch, {}, {}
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
        self._forecast = Forecast(usable_cores())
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

    @property
    def cores(self) -> int:
        return self._ray.cores if self._ray else 1

    def threads_for(self, rows: int) -> int:
        # Shards stay on this machine's threads, so tasks that are shards' work do too.
        return 0 if self._ray and rows < SHARDED_ROWS else super().threads_for(rows)

    def advance(self, progress: Progress, state: Any) -> None:
        if not self._ray:
            self._forecast.stage_advanced(progress)
        super().advance(progress, state)

    def map(
        self, task: Callable[[Shared, Item], Value], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Value]:
        width = length_hint(items)
        waiting = iter(items)
        send = partial(self._on_ray, task, shared)
        for position, item in enumerate(waiting, start=1):
            if ray := self._ray_if_sooner():
                yield from send(chain([item], waiting), ray)
                return
            began = time.perf_counter()
            if position == 1 and min(width, usable_cores()) > 1 and self._may_move:
                value, others = self._with_standby(partial(task, shared, item), partial(send, waiting))
            else:
                value, others = task(shared, item), None
            self._last_task_seconds = time.perf_counter() - began
            self._forecast.task_ended(self._last_task_seconds, position, max(width, position))
            yield value
            if others is not None:
                yield from others
                return

    def _with_standby(
        self, first: Callable[[], Value], send_others: Callable[[Engine], Iterator[Value]]
    ) -> tuple[Value, Iterator[Value] | None]:
        """The first task's value, and those of the others if Ray was up before it ended."""
        ended = threading.Event()

        def stand_by() -> Iterator[Value] | None:
            if ended.wait(LONG_TASK_SECONDS):
                return None
            try:
                session = self._start_ray()
                while not session.ready:
                    if ended.wait(_LOOK_SECONDS):
                        return None
                self._ray = session.engine()
            except (CaboumError, OSError):
                self._may_move = False
                return None
            return send_others(self._ray)

        with ThreadPoolExecutor(1) as thread:
            try:
                others = thread.submit(stand_by)
                value = first()
            finally:
                ended.set()
        if self._ray:  # the same session again, since only this thread can have it unwind on SIGTERM
            self._start_ray()
        return value, others.result()

    def _ray_if_sooner(self) -> Engine | None:
        if self._ray is None and self._may_move and self._forecast.saving > MOVE_SECONDS * _crowding():
            try:
                self._session = self._session or self._start_ray()
                if self._session.ready or self._last_task_seconds > START_SECONDS:
                    self._ray = self._session.engine()
            except (CaboumError, OSError):  # nobody asked for Ray, so the job does without
                self._may_move = False
        return self._ray

    def _on_ray(
        self, task: Callable[[Shared, Item], Value], shared: Shared, items: Iterator[Item], ray: Engine
    ) -> Iterator[Value]:
        """Sends the first items at once. If the job turns out unable to travel, what is left runs here."""
        from cab_worker.farm.packing import UnsendableError

        unanswered, to_send = tee(items)
        arriving: Iterator[Value] = iter(())
        with suppress(UnsendableError):
            arriving = ray.map(task, shared, to_send)

        def values() -> Iterator[Value]:
            with suppress(UnsendableError):
                for value in arriving:
                    next(unanswered)
                    yield value
            for item in unanswered:
                self._ray, self._may_move = None, False
                yield task(shared, item)

        return values()


def _crowding() -> float:
    """How many times longer all work takes just now, a move included, for want of a free core."""
    return max(1.0, os.getloadavg()[0] / (os.cpu_count() or 1)) if hasattr(os, "getloadavg") else 1.0
