"""An earlier release, out of this repository's history, to run beside today's."""

import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

PACKAGES = ("client", "shared", "worker")


@contextmanager
def earlier_release(commit="d797b2d"):
    """The environment in which `import cab` gives that commit."""
    with tempfile.TemporaryDirectory() as folder:
        root = Path(__file__).resolve().parents[1]
        archive = subprocess.check_output(["git", "archive", commit, *PACKAGES], cwd=root)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield {**os.environ, "PYTHONPATH": os.pathsep.join(str(Path(folder, each)) for each in PACKAGES)}
