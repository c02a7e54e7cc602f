"""The actor that runs tasks. It holds nothing but a cache, so losing one loses no work."""

import time
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import ray
from ray.exceptions import RayError

from cab_worker.farm.blas import one_blas_thread
from cab_worker.farm.packing import pack, pack_error, unpack
from cab_worker.farm.versions import require_versions

CACHED_SHARED_OBJECTS = 16


@dataclass(frozen=True)
class Call:
    """`task(shared, item)`, packed. Nested in here, the reference reaches the actor without its data."""

    task: bytes
    shared: Any  # from the pool's `store`
    item: bytes
    sticky: bool = False  # `shared` is for a few actors to keep, not for all


@dataclass(frozen=True)
class TaskOutcome:
    node: str
    packed: bytes
    seconds: float = 0.0
    failure: str | None = None  # a traceback, where `packed` is an exception

    def value(self) -> Any:
        if self.failure is not None:
            raise unpack(self.packed) from TaskTracebackError(f"in a Ray actor\n{self.failure}")
        return unpack(self.packed)


class TaskTracebackError(Exception):
    """Shows where a task raised, since a traceback cannot travel with its exception."""


def _fetch(reference: "ray.ObjectRef[bytes]") -> Any:
    return unpack(ray.get(reference))


class Runner:
    def __init__(self, versions: Mapping[str, str]) -> None:
        require_versions(versions)
        self._node = ray.get_runtime_context().get_node_id()
        self._shared = lru_cache(CACHED_SHARED_OBJECTS)(_fetch)
        self._blas = one_blas_thread()  # for the actor's life: a Ray that is not ours has its own settings
        self._blas.__enter__()

    def node(self) -> str:
        """The node's id, once Ray has placed this actor."""
        return self._node

    def run(self, call: Call) -> TaskOutcome:
        began = time.perf_counter()
        try:
            value = unpack(call.task)(self._shared(call.shared), unpack(call.item))
            return TaskOutcome(self._node, pack(value), time.perf_counter() - began)
        except RayError:  # the shared object did not arrive, which is no fault of the task
            raise
        except (Exception, SystemExit) as error:
            return TaskOutcome(self._node, pack_error(error), failure=traceback.format_exc())
