"""State that belongs to the whole process, borrowed for a while and given back as it was."""

import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from types import FrameType
from typing import TypeVar

Resource = TypeVar("Resource")
Opener = Callable[[], AbstractContextManager[Resource]]


def one_per_process(open_resource: Opener[Resource]) -> Opener[Resource]:
    """Let overlapping blocks, nested or in threads, share a resource: first in opens, last out closes."""
    lock = threading.RLock()
    stack = ExitStack()
    holders: list[Resource] = []

    @contextmanager
    def hold() -> Iterator[Resource]:
        with lock:
            resource = holders[0] if holders else stack.enter_context(open_resource())
            holders.append(resource)
        try:
            yield resource
        finally:
            with lock:
                holders.pop()
                if not holders:
                    stack.close()

    return hold


@contextmanager
def environment(changes: Mapping[str, str | None]) -> Iterator[None]:
    """Set these variables for the length of the block; None unsets one."""

    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in changes}
    try:
        apply(changes)
        yield
    finally:
        apply(before)


def environment_kept(*names: str) -> AbstractContextManager[None]:
    """Undo what a library does to these variables within the block."""
    return environment({name: os.environ.get(name) for name in names})


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back one Ctrl-C or SIGTERM until the block ends, and undo any handler that the block installs."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []

    def hold(number: int, _: FrameType | None) -> None:
        if number in held:  # the user insists
            raise KeyboardInterrupt
        held.append(number)

    handlers = {number: signal.signal(number, hold) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if held:
            signal.raise_signal(held[0])


@contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """Make SIGTERM run the clean-up of enclosing blocks, unless the program handles it itself."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return

    def unwind(number: int, _: FrameType | None) -> None:
        raise SystemExit(128 + number)

    signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
