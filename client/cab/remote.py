"""Running a job on a farm. Nothing here parses a spec, so a job can be on its way before that is imported."""

from collections.abc import Callable, Mapping
from typing import Any

from cab.connection import Connection, UnreachableError
from cab.terminal import tell
from cab.terminal.progress import ProgressBar
from cab_shared import limits, protocol
from cab_shared.errors import FarmError


def send(farm: Connection, request: Mapping[str, Any], engine: str, campaign: bytes, source: str) -> str:
    """Returns the job's id, once the farm has the job on disk."""
    limits.require_at_most(limits.CAMPAIGN_BYTES, len(campaign), "bytes", source)
    job = protocol.new_job_id()
    farm.greet()
    try:
        farm.exchange("submit", {"id": job, "request": request, "engine": engine, "source": source}, campaign)
    except UnreachableError as error:
        raise FarmError(f"{error}. The job may have arrived: see `cab jobs status {job}`") from None
    except KeyboardInterrupt:
        tell(f"note: the job may have arrived; see `cab jobs status {job}`")
        raise
    return job


def collect(farm: Connection, job: str, meanwhile: Callable[[], object] = lambda: None) -> bytes:
    """Wait for a job to end. Returns its result's file, or raises its error."""
    try:
        meanwhile()
        with ProgressBar() as bar:
            while (reply := farm.ask("status", id=job, wait=True))["job"]["state"] in protocol.UNFINISHED:
                progress = reply["job"]["progress"] or {"label": reply["job"]["state"], "done": 0, "total": 1}
                bar.show(progress["label"], progress["done"], progress["total"])
        if reply["job"]["state"] == "cancelled":
            raise FarmError(f"job {job} was cancelled, so it has no result")
        if reply["job"]["error"]:
            raise protocol.error_from_message(reply["job"]["error"])
        return farm.exchange("result", {"id": job}, expected_bytes=reply["result_bytes"])[1]
    except UnreachableError as error:
        raise FarmError(f"{error}. Once it is back, run `cab jobs result {job}`") from None
    except KeyboardInterrupt:
        tell(f"note: the job goes on; run `cab jobs result {job}` or `cab jobs cancel {job}`")
        raise
