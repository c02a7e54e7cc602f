"""The job store and the scheduler, with real processes and no Ray, when the disk or a job lets them down."""

import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from cab_shared import limits, protocol
from cab_shared.errors import FarmError, InputError
from cab_shared.result import Result
from cab_worker.farm.service.intake import admit
from cab_worker.farm.service.job_processes import JobProcesses
from cab_worker.farm.service.scheduler import Scheduler
from cab_worker.farm.service.store import Store
from tests.farm.farms import BENCH, ENDLESS, PATIENCE
from tests.isolation import can_isolate

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="a farm needs Linux or macOS")

NO_POOL = SimpleNamespace(size=0, busy=True)  # these jobs run inline


def submission(campaign=BENCH, **request):
    message = {"id": protocol.new_job_id(), "request": {"job": "plan", **request}, "engine": "inline"}
    return admit(message, memoryview(campaign.to_bytes()))


@pytest.fixture(scope="module")
def processes():
    with closing(JobProcesses(most_idle=2)) as opened:
        yield opened


@contextmanager
def farm(folder, processes):
    with (
        closing(Store(folder)) as store,
        closing(Scheduler(store, NO_POOL, processes)) as scheduler,
    ):
        yield store, scheduler


def ended(store, scheduler, record):
    scheduler.wait(record.id, PATIENCE)
    return store.get(record.id)


def test_a_restart_runs_the_unfinished_jobs_and_no_other(tmp_path, processes):
    (waiting, campaign), (cancelled, _) = submission(seed=3), submission()
    with closing(Store(tmp_path)) as store:
        store.add(waiting, campaign)
        store.add(cancelled, campaign)
        store.end(cancelled, "cancelled")
    with farm(tmp_path, processes) as (store, scheduler):
        assert [ended(store, scheduler, job).state for job in (waiting, cancelled)] == ["done", "cancelled"]
        assert Result.load(store.files(waiting.id).result).document["seed"] == 3


def test_a_job_that_raises_fails_alone(tmp_path, monkeypatch):
    (broken, campaign), (sound, _) = submission(seed=1), submission()
    (tmp_path / "sitecustomize.py").write_text(
        "import cab_worker.jobs as jobs\n"
        "real = jobs.run_job\n"
        "jobs.run_job = lambda request, *rest: 1 / 0 if request.seed else real(request, *rest)\n"
    )
    monkeypatch.setenv("PYTHONPATH", ":".join([str(tmp_path), *sys.path]))
    with closing(JobProcesses(most_idle=2)) as faulty, farm(tmp_path, faulty) as (store, scheduler):
        scheduler.submit(broken, campaign)
        assert "failed (ZeroDivisionError" in ended(store, scheduler, broken).error["message"]
        scheduler.submit(sound, campaign)
        assert ended(store, scheduler, sound).state == "done"


def test_the_queue_has_a_limit_and_pruning_spares_it(tmp_path, processes, monkeypatch):
    monkeypatch.setattr(limits, "UNFINISHED_JOBS", 1)
    endless = submission(ENDLESS, search="global")
    with farm(tmp_path, processes) as (store, scheduler):
        scheduler.submit(*endless)
        scheduler.submit(*endless)
        with pytest.raises(FarmError, match="unfinished jobs, the most that it takes"):
            scheduler.submit(*submission())
        assert store.prune(ended_before=1e18) == 0
    with closing(Store(tmp_path)) as store:
        assert store.unfinished() == [endless[0]]


FULL_DISK = """
import subprocess, sys
from contextlib import suppress
from pathlib import Path
from tests.farm.test_store import *

disk = Path(sys.argv[1])
if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "none", disk]).returncode:
    sys.exit(77)
with closing(Store(disk)) as store, closing(JobProcesses(most_idle=2)) as processes:
    store.add(*(under_way := submission()))
    with suppress(OSError), (disk / "filler").open("wb", buffering=0) as filler:
        while filler.write(bytes(4096)):
            pass
    with closing(Scheduler(store, NO_POOL, processes)) as scheduler:
        with pytest.raises(FarmError, match="cannot store this job .its disk is full.*prune"):
            scheduler.submit(*submission())
        assert "cannot store the result" in ended(store, scheduler, under_way[0]).error["message"]

        (disk / "filler").unlink()
        scheduler.submit(*(later := submission()))
        assert ended(store, scheduler, later[0]).state == "done"
"""


def test_a_full_disk_fails_the_jobs_that_meet_it_and_the_farm_goes_on(tmp_path):
    if not can_isolate():
        pytest.skip("this system does not allow namespaces, in which to mount a small disk")
    command = ["unshare", "--map-root-user", "--mount", sys.executable, "-c", FULL_DISK, tmp_path]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    if run.returncode == 77:
        pytest.skip("this system does not let a user mount a small disk")
    assert run.returncode == 0, run.stderr


def test_a_newer_or_damaged_store_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "jobs.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match=r"format version 2.*upgrade"):
        Store(tmp_path)
    (tmp_path / "jobs.sqlite").write_bytes(b"my notes" * 100)
    with pytest.raises(InputError, match="not a database"):
        Store(tmp_path)
    assert (tmp_path / "jobs.sqlite").read_bytes() == b"my notes" * 100
