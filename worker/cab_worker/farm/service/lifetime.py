"""What `cab farm up` and `cab farm join` share: they run until told to stop, and leave nothing behind."""

import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from cab_shared.errors import FarmError
from cab_worker.farm.process import uninterrupted, unwinding_on_sigterm
from cab_worker.farm.ray_node import RayStartError
from cab_worker.farm.service.log import log_to_standard_error

_STOP_SECONDS, _STOP_SECONDS_AFTER_ERROR = 20, 5

_log = logging.getLogger(__name__)


@contextmanager
def until_stopped() -> Iterator[ExitStack]:
    """Run a block until the process is stopped. SIGTERM is the ordinary end of the block."""
    log_to_standard_error()
    cleanup = ExitStack()
    with unwinding_on_sigterm():
        try:
            yield cleanup
        except SystemExit:
            pass
        except RayStartError as error:
            if "AuthenticationError" in error.reason:  # Ray's own advice is for nodes that it starts
                raise FarmError(
                    "Ray refused this node's token; set RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH as on the head"
                ) from None
            raise FarmError(f"Ray did not start ({error.reason})") from None
        finally:
            # A lost head or a frozen client can stall the clean-up. Nothing needs it: jobs are on disk,
            # and every process that we started ends when we do.
            cause = sys.exception()
            seconds = _STOP_SECONDS_AFTER_ERROR if isinstance(cause, FarmError) else _STOP_SECONDS
            last_resort = threading.Timer(seconds, _exit_at_once, [cause])
            last_resort.start()
            try:
                with uninterrupted():
                    cleanup.close()
            finally:
                last_resort.cancel()


def _exit_at_once(cause: BaseException | None) -> None:
    _log.warning("error: %s", cause if isinstance(cause, FarmError) else "stopping took too long")
    os._exit(FarmError.exit_status)
