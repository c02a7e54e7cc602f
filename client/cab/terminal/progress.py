"""A progress bar on standard error, drawn on a terminal only, and only once the work has lasted."""

import sys
import threading
import time
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from rich.progress import Progress

_PATIENCE_SECONDS = 1.0


class ProgressBar:
    def __init__(self, patience: float = _PATIENCE_SECONDS) -> None:
        self._due = time.monotonic() + patience
        self._display: Progress | None = None
        self._foreground = threading.current_thread() is threading.main_thread()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._display:
            self._display.stop()

    def show(self, label: str, done: float, total: float) -> None:
        if self._display is None:
            if time.monotonic() < self._due or not sys.stderr.isatty():
                return
            if not self._foreground:
                return  # Work in the background must not draw over a prompt.
            self._display = _new_display()
            self._display.add_task(label, total=total)
            self._display.start()
        task = self._display.tasks[0]
        if task.description != label or done < task.completed:  # A new stage, with its own time to go.
            self._display.reset(task.id, description=label)
        self._display.update(task.id, completed=done, total=total)


def _new_display() -> "Progress":
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
