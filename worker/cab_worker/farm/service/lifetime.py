"""What `cab farm up` and `cab farm join` share: they run until told to stop, and leave nothing behind."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from cab_shared.errors import FarmError
from cab_worker.farm.process import uninterrupted, unwinding_on_sigterm
from cab_worker.farm.ray_node import RayStartError
from cab_worker.farm.service.log import log_to_standard_error


@contextmanager
def until_stopped() -> Iterator[ExitStack]:
    """SIGTERM is the ordinary end of the block."""
    log_to_standard_error()
    cleanup = ExitStack()
    with unwinding_on_sigterm():
        try:
            yield cleanup
        except SystemExit:
            pass
        except RayStartError as error:
            raise FarmError(f"Ray did not start ({error.reason})") from None
        finally:
            with uninterrupted():
                cleanup.close()
