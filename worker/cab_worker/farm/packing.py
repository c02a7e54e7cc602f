"""Turn tasks, their data and their outcomes into bytes and back.

Ray would do it, but it hands arrays over read-only, and it sends a function as its name, which a worker
may not be able to import. Here the caller's own code travels whole, with the globals it uses as they are
now; installed libraries travel by name. These bytes pass only between a driver and its own actors.
"""

# cloudpickle has no annotations.
# mypy: allow-untyped-calls

import io
import pickle
import site
import sys
import sysconfig
import threading
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from ray import cloudpickle

from cab_shared.errors import InputError

_LIBRARY_FOLDERS = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
_OUR_PACKAGES = ("cab", "cab_shared", "cab_worker")  # on every node, wherever they are installed
_registry_lock = threading.RLock()  # cloudpickle's list of modules to send whole is global


class UnsendableError(InputError):
    """Something that a task needs cannot leave this process."""


def pack(value: object) -> bytes:
    buffer = io.BytesIO()
    with _registry_lock:
        pickler = _Pickler(buffer)
        try:
            pickler.dump(value)
        except (TypeError, AttributeError, RuntimeError, pickle.PicklingError) as error:
            if "changed size during iteration" in str(error):  # another thread has filled a cached property
                return pack(value)
            raise UnsendableError(
                f"this job cannot be sent to Ray ({error}): make that object inside the function "
                "that uses it, or use the inline engine"
            ) from error
        finally:
            for module in pickler.registered:
                cloudpickle.unregister_pickle_by_value(module)
    return buffer.getvalue()


def unpack(packed: bytes) -> Any:
    return pickle.loads(packed)


def pack_error(error: BaseException) -> bytes:
    """Unpacks to the same type, even if its constructor does not take its `args` back."""
    for form in (error, _Rebuilt(error, vars(error)), _Rebuilt(error, {})):
        try:
            packed = pack(form)
            if str(unpack(packed)) == str(error):
                return packed
        except Exception:
            continue
    return pack(RuntimeError(f"{type(error).__name__}: {error}"))


class _Rebuilt:
    def __init__(self, error: BaseException, attributes: dict[str, Any]) -> None:
        self._recipe = (_without_constructor, (type(error), error.args), attributes)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe


def _without_constructor(kind: type[BaseException], args: tuple[Any, ...]) -> BaseException:
    return kind.__new__(kind, *args)


class _Pickler(cloudpickle.CloudPickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.registered: list[ModuleType] = []

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, FunctionType | type | ModuleType):
            module = sys.modules.get(obj.__name__ if isinstance(obj, ModuleType) else obj.__module__)
            if module is not None and _is_callers_code(module):
                self._send_whole(module)
        return super().reducer_override(obj)

    def _send_whole(self, module: ModuleType) -> None:
        if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self.registered.append(module)


def _is_callers_code(module: ModuleType) -> bool:
    file = getattr(module, "__file__", None) or ""
    if module.__name__.partition(".")[0] in _OUR_PACKAGES or not file.endswith(".py"):
        return False
    path = Path(file)
    return "site-packages" not in path.parts and not any(map(path.is_relative_to, _LIBRARY_FOLDERS))
