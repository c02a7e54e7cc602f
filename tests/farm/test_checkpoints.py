"""A job stopped at any step goes on to the same answer, and a checkpoint is never misread."""

from itertools import pairwise

import pytest

from cab_shared.request import Request
from cab_worker.engine import InlineEngine
from cab_worker.farm.service import checkpoints
from cab_worker.farm.service.checkpoints import Checkpoints
from cab_worker.jobs import run_job
from tests.farm.farms import answer, batch_plan


class StoppedError(Exception):
    pass


class Mortal(Checkpoints):
    """Stops its job after so many steps."""

    def __init__(self, path, steps=None, job="job"):
        super().__init__(path, job)
        self.steps, self._limit = 0, steps

    def advance(self, progress, state):
        self._due = 0
        super().advance(progress, state)
        self.steps += 1
        if self.steps == self._limit:
            raise StoppedError


@pytest.fixture
def path(tmp_path):
    return tmp_path / "checkpoint.arrow"


def loop(engine, name, step):
    stage = engine.stage(name, 3, [])
    while len(done := stage.state) < 3:
        stage.advance([*done, step(f"{name}{len(done)}")], len(done) + 1)
    return stage.state


def nested_job(watcher):
    """18 steps. It also changes a finished stage's state in place."""
    engine = InlineEngine(watcher)
    first = loop(engine, "a", str)
    first.append("changed")
    return first, loop(engine, "b", lambda name: loop(engine, name, str)), loop(engine, "c", str)


def stop(job, watcher):
    with pytest.raises(StoppedError):
        job(watcher)


@pytest.mark.parametrize("steps", range(1, 19))
def test_nested_stages_resume_from_any_step_and_repeat_none(path, steps):
    stop(nested_job, Mortal(path, steps))
    resumed = Mortal(path)
    assert nested_job(resumed) == nested_job(None)
    assert (resumed.resumed, resumed.steps) == (True, 18 - steps)


def test_a_job_may_be_stopped_at_every_step(path):
    for _ in range(18):
        stop(nested_job, Mortal(path, 1))
    assert nested_job(Mortal(path, 1)) == nested_job(None)


def test_a_search_resumes_to_the_same_bits(path):
    def job(watcher):
        request = Request(job="plan", search="global")
        return answer(run_job(request, batch_plan(3000), InlineEngine(watcher)).document)

    stop(job, Mortal(path, 3))
    resumed, fresh = Mortal(path), Mortal(path.with_name("other"))
    assert job(resumed) == job(fresh)
    assert resumed.steps == fresh.steps - 3


def forked_job(watcher):
    """15 steps: each of a loop's three gathers two values in each of two branches."""
    engine = InlineEngine(watcher)

    def fork(name):
        return engine.branches(
            lambda own, place: own.gather(str.center, name, range(place, place + 2), ""), "xy"
        )

    return loop(engine, "a", fork)


@pytest.mark.parametrize("steps", range(1, 16))
def test_branches_and_gatherings_resume_from_any_step_and_repeat_none(path, steps):
    stop(forked_job, Mortal(path, steps))
    resumed = Mortal(path)
    assert (forked_job(resumed), resumed.steps) == (forked_job(None), 15 - steps)


class Counted(bytes):
    picklings = 0

    def __reduce__(self):
        Counted.picklings += 1
        return bytes, (bytes(self),)


def test_a_gathering_pickles_and_writes_each_value_once(path):
    class Measured(Mortal):
        def advance(self, progress, state):
            super().advance(progress, state)
            files.append((path.stat().st_ino, path.stat().st_size))

    files, Counted.picklings = [], 0
    values = InlineEngine(Measured(path)).gather(lambda size, _: Counted(size), 10_000, range(50), "")
    inodes, sizes = zip(*files, strict=True)
    assert (Counted.picklings, len(set(inodes))) == (50, 1)
    assert max(after - before for before, after in pairwise(sizes)) < 11_000
    assert InlineEngine(Mortal(path)).gather(None, None, range(50), "") == values


def test_states_that_are_out_of_date_do_not_pile_up(path):
    stage = InlineEngine(Mortal(path)).stage("", 50, None)
    for step in range(50):
        stage.advance(bytes([step]) * 10_000, step)
        assert path.stat().st_size < 35_000
    assert Mortal(path).restore(1) == stage.state


def test_a_save_that_was_cut_short_loses_only_itself(path):
    def job(watcher):
        return InlineEngine(watcher).gather(pow, 2, range(9), "")

    stop(job, Mortal(path, 4))
    path.write_bytes(path.read_bytes()[:-20])
    stop(job, Mortal(path, 2))
    again = Mortal(path)
    assert (job(again), again.steps) == (job(None), 9 - 3 - 2)


@pytest.mark.parametrize("fault", ["other code", "other job", "a changed state", "cut short"])
def test_a_doubtful_checkpoint_is_dropped(path, fault, monkeypatch):
    stop(nested_job, Mortal(path, 7))
    if fault == "other code":
        monkeypatch.setattr(checkpoints, "code_digest", lambda: b"an upgrade")
    elif fault == "a changed state":
        path.write_bytes(path.read_bytes().replace(b"a1", b"a9"))
    elif fault == "cut short":
        path.write_bytes(path.read_bytes()[:400])
    again = Mortal(path, job=fault if fault == "other job" else "job")
    assert nested_job(again) == nested_job(None)
    assert (again.resumed, again.steps) == (False, 18)


def test_checkpoints_are_rare_and_a_job_does_without_them(path, monkeypatch):
    monkeypatch.setattr(checkpoints, "SAVE_SECONDS", 3600)
    nested_job(Checkpoints(path, "job"))
    assert not path.exists()
    homeless = Mortal(path / "no such folder")
    assert (nested_job(homeless), homeless.saved) == (nested_job(None), False)
