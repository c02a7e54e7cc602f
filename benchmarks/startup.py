"""How long a whole `cab` command takes, against importing the libraries that any such tool needs.

    python benchmarks/startup.py [--rounds N]

Targets: an inline plan on 50 shots takes at most twice the baseline, in under 250 MB; `cab --help` and
`cab record` import neither ray nor scipy. Exits 1 if one is missed. The commands run in turn, so that a
busy machine slows them all alike.
"""

import argparse
import contextlib
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

BASELINE = "import scipy.optimize, pyarrow, typer"
MAX_RATIO = 2
MAX_MEGABYTES = 250
SHOTS = 50
METHODS = ("caboum", "neyer")
CAB = [sys.executable, "-m", "cab"]
SPEC = """\
model = "one-shot"
prior = {{median = 4, sigma = 1}}
plan = {{method = "{method}"}}
"""


def make_campaigns() -> None:
    """Through the command line: a child's peak memory starts from that of this process."""
    draw = random.Random(0)
    levels = [round(draw.uniform(1, 9), 2) for _ in range(SHOTS)]
    rows = [f"{level},{int(level > draw.gauss(5, 2))}" for level in levels]
    Path("shots.csv").write_text("\n".join(["level,response", *rows]))
    for name, method in (*zip(METHODS, METHODS, strict=True), ("bench", METHODS[0])):
        Path("spec.toml").write_text(SPEC.format(method=method))
        measure([*CAB, "new", f"{name}.arrow", "--spec", "spec.toml", "--data", "shots.csv"])


def measure(command: list[str]) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        errors = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed:\n{errors}")
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def heavy_imports(command: list[str]) -> set[str]:
    environment = {**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}
    log = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in log.splitlines()} & {"ray", "scipy"}


def report(rounds: int) -> bool:
    plans = {
        f"plan, {each}": [*CAB, "submit", "plan", f"{each}.arrow", "--engine", "inline"] for each in METHODS
    }
    light = {"--help": [*CAB, "--help"], "record": [*CAB, "record", "bench.arrow", "level=5", "response=1"]}
    commands = {"baseline": [sys.executable, "-c", BASELINE], **plans, **light}
    imports = {name: heavy_imports(command) for name, command in commands.items()}  # Also warms the caches.
    runs = [{name: measure(command) for name, command in commands.items()} for _ in range(rounds)]

    print(f"Baseline: python -c '{BASELINE}'. Medians of {rounds} rounds, on {os.cpu_count()} cores.")
    print(f"{'':14}{'seconds':>8}{'ratio':>7}{'MB':>6}  imports")
    all_met = True
    for name in commands:
        seconds = statistics.median(run[name][0] for run in runs)
        ratio = statistics.median(run[name][0] / run["baseline"][0] for run in runs)
        megabytes = max(run[name][1] for run in runs)
        too_costly = name in plans and (ratio > MAX_RATIO or megabytes >= MAX_MEGABYTES)
        missed = too_costly or (name in light and bool(imports[name]))
        all_met &= not missed
        heavy = ", ".join(sorted(imports[name])) or "neither ray nor scipy"
        print(f"{name:14}{seconds:8.3f}{ratio:7.2f}{megabytes:6.0f}  {heavy}{'  MISSED' if missed else ''}")
    return all_met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=11)
    rounds = parser.parse_args().rounds
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        make_campaigns()
        all_met = report(rounds)
    sys.exit(0 if all_met else 1)


if __name__ == "__main__":
    main()
