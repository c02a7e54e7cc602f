"""Heavy fits on one core and on two, in process and on a farm: `python -m benchmarks.heavy_fits`.

Every time is that of a whole `cab.fit`, by the clock, from the campaign in memory to the result: on a farm,
the campaign's journey is in it. Each is the best of a few, in a warm process. A farm's head, its actors and
its client all share the cores in question. Run it on two idle cores, in a network namespace
(tests/isolation.py). The projection is explained in docs/farm.md.
"""

import argparse
import heapq
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from pathlib import Path

import cab
from benchmarks import life_data
from benchmarks.earlier import earlier_release
from cab_shared.request import Request
from cab_worker.engine import InlineEngine
from cab_worker.farm.blas import one_blas_thread
from cab_worker.farm.placement import Placements, portion_count
from cab_worker.jobs import run_job
from cab_worker.shards import SHARDED_ROWS, shards_of
from tests.farm.farms import BENCH, TOKEN, Client, Farm, Service, answer
from tests.isolation import why_no_network

SPEEDUP, OF_BEFORE, TENFOLD, GIGABYTES = 1.7, 0.5, 11, 4
FITS = {
    "bathtub": ("bathtub", 1_000_000, ("wald",)),
    "bi-weibull": ("bi-weibull", 19_000, ("wald", "profile")),
}
KILLED_AFTER = {"bathtub": 12, "bi-weibull": 4}  # tasks on the node: it is then on shards, or on profile ends
TINY_TASKS = {
    "factor": [{"column": "level", "range": [0, 10]}],
    "plan": {"batch": 4},
    "search": {"epoch": 20, "max_evaluations": 20_000},
}
TIMER = """
import json, sys, time
import cab

warming, path, farm, repeats = sys.argv[1:]
cab.fit(cab.Campaign.load(warming), farm=farm or None, engine="ray" if farm else "auto")
campaign, times = cab.Campaign.load(path), []
for _ in range(int(repeats)):
    began = time.perf_counter()
    document = cab.fit(campaign, farm=farm or None).to_dict()
    times.append(time.perf_counter() - began)
kilobytes = int(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
print(json.dumps([min(times), kilobytes * 1024 / 1e9, document]))
"""


def on_cores(count):
    """The words that hold a command to so many cores."""
    return "taskset", "--cpu-list", ",".join(map(str, sorted(os.sched_getaffinity(0))[:count]))


def bits(same):
    return "the same bits" if same else "OTHER BITS"


class Bench:
    def __init__(self, folder, options):
        self.folder, self.options = folder, options
        self.file, self.alone = cache(self._file), cache(self.timed)

    def _file(self, law, rows, intervals):
        path = self.folder / f"{law}-{rows}.arrow"
        if not path.exists():
            # The first format, which every release reads.
            path.write_bytes(life_data.campaign(law, rows, intervals=intervals).to_bytes(version=1))
        return path

    def timed(self, fit, cores, farm="", environment=None, repeats=None):
        """The seconds, the process's peak memory in GB, and the answer."""
        files = self.file(fit[0], 2000, fit[2]), self.file(*fit)
        command = [
            *on_cores(cores),
            sys.executable,
            "-c",
            TIMER,
            *files,
            farm,
            str(repeats or self.options.repeats),
        ]
        seconds, gigabytes, document = json.loads(subprocess.check_output(command, env=environment))
        return seconds, gigabytes, answer(document)

    @contextmanager
    def farm(self, cores):
        folder = Path(tempfile.mkdtemp(dir=self.folder)) / "head"
        arguments = "up", "--port", 0, "--cpus", cores, "--state", folder / "state"
        with closing(Service(folder, *arguments, inside=on_cores(cores))) as head:
            yield head.address()

    def report(self, name, where, one, two):
        same = one[2] == two[2] == self.alone(FITS[name], 1)[2]
        print(
            f"{name}, {where}: {one[0]:.2f} s on one core and {two[0]:.2f} s on two, "
            f"{one[0] / two[0]:.2f} times faster (target {SPEEDUP}); {bits(same)}",
            flush=True,
        )
        return same and one[0] >= SPEEDUP * two[0]


def in_process(bench):
    for name in bench.options.fits:
        yield bench.report(name, "in process", *(bench.alone(FITS[name], cores) for cores in (1, 2)))


def on_a_farm(bench):
    runs = {name: [] for name in bench.options.fits}
    for cores in (1, 2):
        with bench.farm(cores) as address:
            for name, own in runs.items():
                own.append(bench.timed(FITS[name], cores, address))
    for name, own in runs.items():
        yield bench.report(name, "on a farm", *own)


def node_killed(bench):
    if reason := why_no_network():
        sys.exit(f"Two nodes cannot be run: {reason}")
    with ExitStack() as cleanup:
        farm = Farm(Path(tempfile.mkdtemp(dir=bench.folder)), cleanup)
        farm.head.address()
        for name in bench.options.fits:
            node = farm.join(1)
            farm.warm(1)
            job = farm.in_mid_job(
                cab.Campaign.load(bench.file(*FITS[name])), 1, job="fit", tasks=KILLED_AFTER[name]
            )
            node.signal(signal.SIGKILL, named="raylet")
            node.process.kill()
            document = farm.client.result(job)
            same = answer(document) == bench.alone(FITS[name], 1)[2]
            nodes, seconds = (document["search"][key] for key in ("nodes", "seconds"))
            print(f"{name}, {nodes} nodes, one killed: {seconds} s; {bits(same)}", flush=True)
            farm.wait_to_lose(1)
            yield same


def against_before(bench):
    with earlier_release() as environment:
        before = bench.timed(FITS["bathtub"], 1, environment=environment, repeats=1)
    now = bench.alone(FITS["bathtub"], 1)
    gain = now[2]["estimate"]["log_likelihood"] - before[2]["estimate"]["log_likelihood"]
    print(
        f"bathtub, on one core: {now[0]:.1f} s against {before[0]:.1f} s before, "
        f"{now[0] / before[0]:.2f} of it (target {OF_BEFORE}); the log-likelihood is higher by {gain:.2g}"
    )
    yield now[0] <= OF_BEFORE * before[0]


def ten_million(bench):
    law, rows, intervals = FITS["bathtub"]
    seconds, gigabytes, _ = bench.timed((law, 10 * rows, intervals), 2, repeats=1)
    ratio = seconds / bench.alone(FITS["bathtub"], 2)[0]
    print(
        f"bathtub, ten million rows on two cores: {seconds:.0f} s, {ratio:.1f} times a million "
        f"(target {TENFOLD}); {gigabytes:.2f} GB with the campaign (target {GIGABYTES})"
    )
    yield ratio <= TENFOLD and gigabytes < GIGABYTES


class Recorder(InlineEngine):
    """Runs a job on one core, and times what a farm would have sent to its actors."""

    def __init__(self):
        super().__init__()
        self.passes, self.maps, self._in_task, self._placements = [], [], False, Placements(list)

    def threads_for(self, rows):
        return int(rows >= SHARDED_ROWS)

    def over_shards(self, task, table):
        if self._in_task or not self._placements.portions(table, 1):
            return super().over_shards(task, table)
        self.passes.append(times := [])
        return [self._timed(times, task, shard) for shard in shards_of(table)]

    def map(self, task, shared, items):
        self.maps.append(times := [])
        return (self._timed(times, task, shared, item) for item in items)

    def _timed(self, times, task, *arguments):
        began, self._in_task = time.process_time(), True
        value, self._in_task = task(*arguments), False
        times.append(time.process_time() - began)
        return value

    def seconds_on(self, cores, call):
        """Of those parts, where each call costs the head so many seconds, one after another."""
        total = 0
        for times in self.passes:
            count = portion_count(len(times), cores)
            total += max(sum(times[first::count]) for first in range(count)) + count * call
        for times in self.maps:
            free = [0] * cores
            for seconds in times:
                heapq.heapreplace(free, free[0] + seconds)
            total += max(free) + len(times) * call
        return total


def projection(bench):
    with bench.farm(1) as address, closing(Client(address)) as client:
        tiny = cab.Campaign.create(BENCH.given_spec | TINY_TASKS, BENCH.table)
        for _ in range(2):  # the first warms the actor
            before = client.nodes()[0]["tasks"]
            there, here = (
                client.result(client.send(tiny, engine=name, search="global")) for name in ("ray", "inline")
            )
        call = (there["search"]["seconds"] - here["search"]["seconds"]) / (
            client.nodes()[0]["tasks"] - before
        )
    print(f"A call costs {1000 * call:.1f} ms in all of a farm's processes")
    for name in bench.options.fits:
        campaign = cab.Campaign.load(bench.file(*FITS[name]))
        run_job(
            Request(job="fit"), cab.Campaign.load(bench.file(FITS[name][0], 2000, FITS[name][2])), Recorder()
        )
        with one_blas_thread(), Recorder().at_work() as recorder:
            began = time.process_time()
            run_job(Request(job="fit"), campaign, recorder)
            whole = time.process_time() - began
        head = whole - recorder.seconds_on(1, 0)
        speedups = (f"{whole / (head + recorder.seconds_on(n, call)):.1f} times on {n}" for n in (2, 10, 100))
        print(
            f"{name}: {head:.1f} s of {whole:.1f} s stay on the head. PROJECTED: {', '.join(speedups)} cores"
        )
    yield True


def main():
    parts = {
        part.__name__: part
        for part in (in_process, on_a_farm, node_killed, against_before, ten_million, projection)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--fits", nargs="+", choices=FITS, default=list(FITS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="where to keep the tables for another run"
    )
    options = parser.parse_args()
    os.environ["CAB_TOKEN"] = TOKEN
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(options.keep or Path(folder), options)
        met = [each for name in options.only for each in parts[name](bench)]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
