"""Open an engine by name. Nothing here imports ray until a job needs it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Literal, get_args

from cab_shared.errors import InputError, suggest
from cab_worker.engine import Engine, InlineEngine, Watcher

EngineName = Literal["auto", "inline", "ray"]


@contextmanager
def open_engine(name: str, watcher: Watcher | None = None) -> Iterator[Engine]:
    """An engine for one job. Whatever it started is gone when the block ends."""
    from cab_worker.farm.auto_engine import AutoEngine
    from cab_worker.farm.blas import one_blas_thread
    from cab_worker.farm.session import ray_session

    if name not in get_args(EngineName):
        raise InputError(f"there is no engine '{name}': {suggest(str(name), get_args(EngineName))}")
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        if name == "inline":
            engine: Engine = InlineEngine(watcher)
        elif name == "ray":
            engine = stack.enter_context(ray_session()).engine(watcher)
        else:
            engine = AutoEngine(lambda: stack.enter_context(ray_session()), watcher)
        yield stack.enter_context(engine.at_work())
