"""A farm's jobs outlive every upgrade. A sample is never rewritten: a new format adds a folder."""

import shutil
from contextlib import closing
from pathlib import Path

import pytest

from cab_shared.campaign import Campaign
from cab_shared.errors import NoAnswerError
from cab_shared.protocol import error_from_message
from cab_shared.request import Request
from cab_shared.result import Result
from cab_worker.engine import InlineEngine
from cab_worker.farm.service.checkpoints import Checkpoints
from cab_worker.farm.service.store import FORMAT_VERSION, Store
from cab_worker.jobs import run_job

HERE = Path(__file__).parent
DONE, FAILED, CANCELLED, UNFINISHED = (digit * 16 for digit in "1234")


@pytest.fixture
def version_1(tmp_path):
    with closing(Store(shutil.copytree(HERE / "jobs-v1", tmp_path / "state"))) as store:
        yield store


def test_every_format_version_has_its_sample():
    assert all((HERE / f"jobs-v{number}/jobs.sqlite").exists() for number in range(1, FORMAT_VERSION + 1))


def test_finished_jobs_of_version_1_keep_their_outcomes(version_1):
    assert [version_1.get(job).state for job in (DONE, FAILED, CANCELLED)] == ["done", "failed", "cancelled"]
    result = Result.load(version_1.files(DONE).result)
    assert result.document["estimate"]["parameters"]["mu"]["estimate"] == pytest.approx(5)  # by symmetry
    error = error_from_message(version_1.get(FAILED).error)
    assert (type(error), error.code) == (NoAnswerError, "no_overlap")


def test_an_unfinished_job_of_version_1_runs_without_its_old_checkpoint(version_1):
    (record,) = version_1.unfinished()
    files = version_1.files(UNFINISHED)
    checkpoints = Checkpoints(files.checkpoint, record.digest)
    assert (record.id, files.checkpoint.exists(), checkpoints.resumed) == (UNFINISHED, True, False)
    campaign = Campaign.from_bytes(files.campaign.read_bytes())
    result = run_job(Request.parse(record.request, "options"), campaign, InlineEngine(checkpoints))
    assert (result.document["seed"], len(result.document["next_tests"])) == (7, 1)
