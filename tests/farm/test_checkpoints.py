"""A job stopped at any step goes on to the same answer, and a checkpoint is never misread."""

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


@pytest.mark.parametrize("fault", ["other code", "other job", "a changed state", "cut short"])
def test_a_doubtful_checkpoint_is_dropped(path, fault, monkeypatch):
    stop(nested_job, Mortal(path, 7))
    if fault == "other code":
        monkeypatch.setattr(checkpoints, "code_digest", lambda: b"an upgrade")
    elif fault == "a changed state":
        path.write_bytes(path.read_bytes().replace(b"b01", b"b99"))
    elif fault == "cut short":
        path.write_bytes(path.read_bytes()[:-20])
    again = Mortal(path, job=fault if fault == "other job" else "job")
    assert nested_job(again) == nested_job(None)
    assert (again.resumed, again.steps) == (False, 18)


def test_checkpoints_are_rare_and_a_job_does_without_them(path, monkeypatch):
    monkeypatch.setattr(checkpoints, "SAVE_SECONDS", 3600)
    nested_job(Checkpoints(path, "job"))
    assert not path.exists()
    homeless = Mortal(path / "no such folder")
    assert (nested_job(homeless), homeless.saved) == (nested_job(None), False)
