import os
import subprocess
import sys
from pathlib import Path

from tests.isolation import isolated


def test_the_checks_that_share_a_ray():
    checks = Path(__file__).with_name("ray_checks.py")
    # With BLAS free to use every core, as it is for users.
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    run = subprocess.run(
        isolated(sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", checks),
        env=environment,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert run.returncode == 0, run.stdout + run.stderr
