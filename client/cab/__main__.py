"""The `cab` program: prepare the process, run a command, turn its errors into an exit status."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence

# Not OMP_NUM_THREADS, which would also hold Arrow's table readers to one thread.
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_INTERRUPTED = 130


def main() -> None:
    # Before NumPy loads. One thread starts sooner, and adds in the same order on every machine.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    # Collecting garbage while libraries load, and again at exit, would take a sixth of a bench plan's time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        run(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)


def run(arguments: Sequence[str]) -> None:
    """Run one command line, and raise SystemExit with its status."""
    from cab.commands import app
    from cab.terminal import tell
    from cab_shared.errors import CaboumError, InputError

    try:
        app(list(arguments), prog_name="cab")
    except CaboumError as error:
        tell(f"error: {error}")
        sys.exit(error.exit_status)
    except MemoryError:  # A job explains its own; this is in reading or writing a file.
        tell("error: out of memory; group equal rows with a count, or use a machine with more")
        sys.exit(InputError.exit_status)
    except OSError as error:  # Not the user's input, nor our fault: standard output on a full disk, say.
        tell(f"error: {error}")
        sys.exit(1)


if __name__ == "__main__":
    main()
