"""How long a large table takes to import, and a proposal to appear at the bench.

    python benchmarks/tables.py [--rounds N]

Targets: a clean million-row CSV imports in at most three times what `pyarrow.csv` takes to read it; at the
bench, each proposal after the first appears in under a tenth of the time of a fresh `cab submit plan`.
Exits 1 if one is missed. Imports are compared in CPU time. The bench is driven through a pseudo-terminal
and timed by the clock, from the last key of an outcome to the next proposal.
"""

import argparse
import contextlib
import os
import pty
import re
import select
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

import cab

ROWS = 1_000_000
MAX_IMPORT_RATIO = 3
MAX_BENCH_RATIO = 0.1
BENCH_TESTS = 16
OPERATOR_SECONDS = 2
CAB = [sys.executable, "-m", "cab"]
EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
HEATED = {"column": "temperature", "law": "arrhenius", "reference": 25}


def large_tables() -> dict[str, tuple[dict, dict]]:
    draw = np.random.default_rng(0)
    values, flags = np.round(1 + 1000 * draw.weibull(2, ROWS), 3), draw.integers(0, 2, ROWS)
    temperatures = draw.choice([60, 80, 100], ROWS)
    return {
        "one-shot": ({"model": "one-shot"}, {"level": values, "response": flags}),
        "life": (
            {"model": "life", "factor": [HEATED]},
            {"time": values, "status": np.where(flags, "failed", "right"), "temperature": temperatures},
        ),
        "curve": ({"model": "curve", "formula": "a + b*x"}, {"x": values, "response": draw.random(ROWS)}),
    }


def cpu_seconds(work: Callable[..., object], *arguments: object) -> float:
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def report_imports(rounds: int) -> bool:
    print(f"Import of {ROWS:,} rows, CPU seconds, medians of {rounds} rounds")
    all_met = True
    for name, (spec, columns) in large_tables().items():
        options = csv.WriteOptions(quoting_style="none")
        csv.write_csv(pa.table(columns), "large.csv", options)
        runs = [
            (cpu_seconds(csv.read_csv, "large.csv"), cpu_seconds(cab.Campaign.create, spec, "large.csv"))
            for _ in range(rounds + 1)
        ][1:]
        theirs, ours = map(statistics.median, zip(*runs, strict=True))
        ratio = statistics.median(run[1] / run[0] for run in runs)
        all_met &= (met := ratio <= MAX_IMPORT_RATIO)
        print(
            f"  {name:9} {ours:.3f} against {theirs:.3f}: {ratio:.2f} times "
            f"(target {MAX_IMPORT_RATIO}){'' if met else '  MISSED'}"
        )
    return all_met


def read_until(screen: int, pattern: str) -> re.Match[str]:
    shown = ""
    while not (found := re.search(pattern, shown, re.DOTALL)):
        if not select.select([screen], [], [], 30)[0]:
            sys.exit(f"The bench waits for another answer:\n{shown}")
        shown += os.read(screen, 1).decode(errors="replace")
    return found


def bench_waits(outcome: Callable[[list[float]], list[str]]) -> list[float]:
    """`outcome` gives the answers to type for the conditions proposed, which the operator keeps."""
    screen, keyboard = pty.openpty()
    command = [*CAB, "bench", "bench.arrow", "--engine", "inline"]
    waits, typed_at = [], None
    with (
        subprocess.Popen(command, stdin=keyboard, stdout=keyboard, stderr=keyboard) as process,
        contextlib.ExitStack() as ending,
    ):
        ending.callback(process.kill)
        os.close(keyboard)
        for _ in range(BENCH_TESTS):
            proposal = read_until(screen, r"Next test: (.*?)\n")[1]
            if typed_at:
                waits.append(time.perf_counter() - typed_at)
            conditions = [float(value) for value in re.findall(r"= ([-+.\de]+)", proposal)]
            read_until(screen, r"\]: $")
            time.sleep(OPERATOR_SECONDS)
            os.write(screen, ("\n" * len(conditions) + "\n".join(outcome(conditions)) + "\n").encode())
            typed_at = time.perf_counter()
    os.close(screen)
    return waits


def fresh_plan_seconds() -> float:
    start = time.perf_counter()
    subprocess.run(
        [*CAB, "submit", "plan", "bench.arrow", "--engine", "inline"], capture_output=True, check=True
    )
    return time.perf_counter() - start


def report_bench(rounds: int) -> bool:
    draw = np.random.default_rng(0)
    life = {
        "model": "life",
        "factor": [HEATED | {"range": [40, 100], "step": 5}],
        "prior": {"eta": 1000, "beta": 2, "temperature.Ea": 0.3},
    }
    line = {
        "model": "curve",
        "formula": "a + b*x + c*x^2",
        "factor": [{"column": "x", "range": [0, 1], "step": 0.05}],
    }
    line["prior"] = {"a": 1, "b": 1, "c": 1, "noise": 0.1}
    campaigns = {
        "one-shot": (EXAMPLES / "cable-cutter.toml", lambda at: [str(int(at[0] > draw.normal(2.35, 0.18)))]),
        "life": (life, lambda at: [f"{1 + 2000 * np.exp(-at[0] / 35) * draw.weibull(2):.1f}", "failed"]),
        "curve": (line, lambda at: [f"{1 + at[0] + at[0] ** 2 + draw.normal(0, 0.1):.4f}"]),
    }
    print(f"Proposals over {BENCH_TESTS} tests, each {OPERATOR_SECONDS} s at the bench, against a fresh plan")
    all_met = True
    for name, (spec, outcome) in campaigns.items():
        cab.Campaign.create(spec).save("bench.arrow")
        waits = bench_waits(outcome)
        fresh = statistics.median(fresh_plan_seconds() for _ in range(rounds))
        all_met &= (met := max(waits) < MAX_BENCH_RATIO * fresh)
        print(
            f"  {name:9} median {statistics.median(waits):.3f} s, longest {max(waits):.3f} s against "
            f"{fresh:.3f} s: {statistics.median(waits) / fresh:.3f} and {max(waits) / fresh:.3f} "
            f"(target {MAX_BENCH_RATIO}){'' if met else '  MISSED'}"
        )
    return all_met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--only", choices=["imports", "bench"])
    arguments = parser.parse_args()
    reports = {"imports": report_imports, "bench": report_bench}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        met = [report(arguments.rounds) for name, report in reports.items() if arguments.only in (None, name)]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
