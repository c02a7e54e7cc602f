"""Files written by earlier releases still open. A sample is never rewritten: a new format adds a folder."""

from pathlib import Path

import pyarrow as pa
import pytest
from typer.testing import CliRunner

import cab
from cab.campaign import without_last_record
from cab.commands import app
from cab_shared.envelope import FORMAT_VERSION
from cab_shared.errors import InputError
from cab_shared.result import Result

HERE = Path(__file__).parent
V1_SPEC = {
    "model": "one-shot",
    "quantiles": [0.5, 0.999],
    "prior": {"median": 5, "sigma": 1},
    "plan": {"method": "neyer"},
}
V1_TESTS = {
    "level": [3, 7, 4.5, 5.5],
    "response": [0, 1, 1, 0],
    "count": [1, 1, 2, 2],
    "serial": ["007", None, None, None],
}


def test_every_format_version_has_its_samples():
    for version in range(1, FORMAT_VERSION + 1):
        assert {file.name for file in (HERE / f"v{version}").iterdir()} >= {"campaign.arrow", "result.arrow"}


def test_campaign_version_1():
    campaign = cab.Campaign.load(HERE / "v1/campaign.arrow")
    assert campaign.given_spec == V1_SPEC
    assert campaign.table.to_pydict() == V1_TESTS
    _, last_record = without_last_record(campaign, "sample")
    assert last_record["level"].to_pylist() == [4.5, 5.5]


def test_result_version_1():
    result = Result.load(HERE / "v1/result.arrow")
    mu = result.to_dict()["estimate"]["parameters"]["mu"]
    assert (mu["estimate"], mu["profile"]) == (5, [None, None])
    assert result.details["covariance"]["matrix"][0][0] == pytest.approx(mu["se"] ** 2)
    assert (result.campaign.given_spec, result.campaign.table.to_pydict()) == (V1_SPEC, V1_TESTS)


def test_the_figures_of_version_1_are_drawn(tmp_path):
    sample, page = HERE / "v1/result-with-figures.arrow", tmp_path / "report.html"
    figures = Result.load(sample).details["figures"]
    assert CliRunner().invoke(app, ["report", str(sample), "--out", str(page)]).exit_code == 0
    assert page.read_text(encoding="utf-8").count("<svg") == len(figures) >= 5


def test_a_campaign_is_not_taken_for_a_result():
    with pytest.raises(InputError, match="is a campaign, not a result"):
        Result.load(HERE / "v1/campaign.arrow")


def test_an_evaluation_is_saved_as_one_row_a_method_and_length():
    entry = {
        "method": "neyer",
        "parameters": {"sigma": {"bias": -0.1}},
        "quantiles": [{"p": 0.1}, {"p": 0.9}],
    }
    result = Result({"job": "evaluate", "evaluation": [entry]}, {}, cab.Campaign.create(V1_SPEC))
    assert pa.ipc.open_file(result.to_bytes()).read_all().to_pylist() == [
        {"method": "neyer", "parameters.sigma.bias": -0.1, "quantiles.1.p": 0.1, "quantiles.2.p": 0.9}
    ]
