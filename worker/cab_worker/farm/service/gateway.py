"""The Arrow Flight server: it checks the token, and answers the verbs of `cab_shared.protocol`."""

import hashlib
import hmac
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from datetime import UTC, datetime
from typing import Any

import pyarrow as pa
from pyarrow import flight

from cab_shared import protocol
from cab_shared.durable import read_file
from cab_shared.errors import CaboumError, FarmError, InputError
from cab_shared.protocol import Address, Message
from cab_worker.farm.service.access import Tls
from cab_worker.farm.service.cluster import Cluster
from cab_worker.farm.service.intake import admit
from cab_worker.farm.service.scheduler import Scheduler
from cab_worker.farm.service.store import Record, Store
from cab_worker.farm.versions import versions

_LONGEST_WAIT_SECONDS = 1.0
_MOST_LISTED = 10_000
_SMALL_BYTES = 2**22
_SECONDS_A_DAY = 86_400

_log = logging.getLogger(__name__)


class _TokenCheck(flight.ServerMiddlewareFactory):  # type: ignore[misc]
    def __init__(self, token: str) -> None:
        super().__init__()
        self._expected = hashlib.sha256(protocol.credential(token)).digest()

    def start_call(self, info: Any, headers: dict[str, list[str]]) -> None:
        offered = next(iter(headers.get(protocol.TOKEN_HEADER, ())), "")
        # Digests, so that the time taken tells nothing of the token's length either.
        if not hmac.compare_digest(hashlib.sha256(offered.encode()).digest(), self._expected):
            raise flight.FlightUnauthenticatedError("wrong token")


class Gateway(flight.FlightServerBase):  # type: ignore[misc]
    """Serves from the moment that it is made."""

    def __init__(self, address: Address, token: str, tls: Tls | None, desk: "Desk") -> None:
        self._desk = desk
        options = tls.options if tls else {}
        try:
            super().__init__(str(address), middleware={"token": _TokenCheck(token)}, **options)
        except pa.ArrowException:
            raise InputError(f"cannot listen on {address.endpoint}; give another --host or --port") from None

    def do_action(self, context: Any, action: flight.Action) -> Iterator[bytes]:
        try:
            yield self._desk.answer(action.type, *protocol.decode(memoryview(action.body), "client"))
        except CaboumError as error:
            yield protocol.encode({"refusal": protocol.error_to_message(error)})
        except Exception as error:
            _log.exception("A call raised")
            fault = FarmError(f"the farm failed ({type(error).__name__}); its log has the details")
            yield protocol.encode({"refusal": protocol.error_to_message(fault)})


class Desk:
    """What each verb does."""

    def __init__(self, store: Store, scheduler: Scheduler, cluster: Cluster) -> None:
        self._store, self._scheduler, self._cluster = store, scheduler, cluster
        self._one_large_campaign = threading.Lock()  # checking one takes a few times its size

    def answer(self, verb: str, message: Message, file: memoryview) -> bytes:
        if verb == "result":
            return protocol.encode({}, self._result(message))
        if verb == "status" and message.get("early"):
            answer = self._scheduler.wait_for_answer(self._record(message).id, _LONGEST_WAIT_SECONDS)
            return protocol.encode(self._status({**message, "wait": False}), (answer or "").encode())
        verbs: dict[str, Callable[[Message], Message]] = {
            "hello": self._hello,
            "farm": self._farm,
            "submit": lambda message: self._submit(message, file),
            "status": self._status,
            "list": self._list,
            "cancel": self._cancel,
            "prune": self._prune,
        }
        if verb not in verbs:
            raise FarmError(f"this farm has no verb {verb!r:.40}; install the same release on both ends")
        return protocol.encode(verbs[verb](message))

    def _hello(self, _: Message) -> Message:
        return {"versions": versions(), "ray": self._cluster.invitation}

    def _farm(self, _: Message) -> Message:
        counts = dict.fromkeys(("queued", "running", "done", "failed", "cancelled"), 0) | self._store.counts()
        counts["running"] = min(self._scheduler.running, counts["queued"])
        counts["queued"] -= counts["running"]
        nodes = self._cluster.describe()
        cores = sum(node["cores"] for node in nodes)
        return {"farm": {"versions": versions(), "nodes": nodes, "cores": cores, "jobs": counts}}

    def _submit(self, message: Message, file: memoryview) -> Message:
        with self._one_large_campaign if len(file) > _SMALL_BYTES else nullcontext():
            self._scheduler.submit(*admit(message, file))
        return {}

    def _status(self, message: Message) -> Message:
        if message.get("wait"):
            self._scheduler.wait(protocol.checked_job_id(message.get("id")), _LONGEST_WAIT_SECONDS)
        record = self._record(message)
        result = self._store.files(record.id).result
        return {
            "job": self._describe(record),
            "result_bytes": result.stat().st_size if result.exists() else 0,
        }

    def _result(self, message: Message) -> bytes:
        record = self._record(message)
        if record.state != "done":
            raise FarmError(f"job {record.id} has no result; see `cab jobs status {record.id}`")
        try:
            return read_file(self._store.files(record.id).result)
        except InputError:
            raise FarmError(f"the result of job {record.id} is gone from the farm; submit it again") from None

    def _list(self, message: Message) -> Message:
        records = self._store.latest(int(_number(message, "limit", _MOST_LISTED)))
        return {"jobs": [self._describe(record) for record in records]}

    def _cancel(self, message: Message) -> Message:
        self._scheduler.cancel(self._record(message).id)
        return {"job": self._describe(self._record(message))}

    def _prune(self, message: Message) -> Message:
        return {"pruned": self._store.prune(time.time() - _number(message, "days", 10**5) * _SECONDS_A_DAY)}

    def _record(self, message: Message) -> Record:
        job = protocol.checked_job_id(message.get("id"))
        if record := self._store.get(job):
            return record
        raise InputError(f"this farm has no job {job}, or it was pruned; see `cab jobs list`")

    def _describe(self, record: Record) -> Message:
        return {
            "id": record.id,
            "job": record.request["job"],
            "source": record.source,
            "state": record.state,
            "progress": None,
            "submitted": _date(record.submitted),
            "ended": record.ended and _date(record.ended),
            "error": record.error,
            **(self._scheduler.activity(record.id) if record.state == "queued" else {}),
        }


def _number(message: Message, key: str, most: int) -> float:
    value = message.get(key)
    if not isinstance(value, int | float) or not 0 <= value <= most:
        raise InputError(f"{key} = {value!r:.40}: it should be a number from 0 to {most:,}")
    return value


def _date(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")
