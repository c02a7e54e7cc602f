"""Files written by earlier releases still open. A sample is never rewritten: a new format adds a folder."""

import json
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
V2_TESTS = {
    "level": [3.125, 7.125, 4.125, 4.625, 5.625],
    "response": [0, 1, None, 1, 0],
    "valid": [1, 1, 0, 1, 1],
    "remark": [None, None, "rig misfired", None, None],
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


@pytest.mark.filterwarnings("ignore::cab_shared.errors.CaboumWarning")
@pytest.mark.parametrize("model", ["one-shot", "life", "curve", "growth"])
def test_the_notes_of_version_1_stay_notes(model, tmp_path):
    """Their names have since been given a meaning. notes.json has what the release that wrote them gave."""
    then = json.loads((HERE / "v1/notes.json").read_text())[model]
    cab.Campaign.load(HERE / f"v1/notes-{model}.arrow").save(tmp_path / "c.arrow")
    for path in (HERE / f"v1/notes-{model}.arrow", tmp_path / "c.arrow"):
        campaign = cab.Campaign.load(path)
        assert campaign.table.to_pydict() == then["table"]
        parameters = fit_of(campaign)["parameters"]
        assert {name: parameters[name]["estimate"] for name in parameters} == pytest.approx(
            then["parameters"]
        )
    first = {name: cells[0] for name, cells in then["table"].items()}
    more = campaign.record(**first | ({"system": "B"} if model == "growth" else {}))
    assert len(more.row_numbers) == 7
    assert fit_of(without_last_record(more, "sample")[0])["parameters"] == parameters


def fit_of(campaign):
    return cab.fit(campaign, engine="inline").to_dict()["estimate"]


def test_a_result_can_be_written_for_a_client_of_version_1():
    content = Result.load(HERE / "v1/result.arrow").to_bytes(version=1)
    header = json.loads(pa.ipc.open_file(content).schema.metadata[b"caboum"])
    assert (header["format_version"], Result.from_bytes(content).campaign.format_version) == (1, 1)


def test_version_2():
    campaign, result = cab.Campaign.load(HERE / "v2/campaign.arrow"), Result.load(HERE / "v2/result.arrow")
    assert campaign.table.to_pydict() == result.campaign.table.to_pydict() == V2_TESTS
    assert campaign.row_numbers.tolist() == [1, 2, 4, 5]
    assert campaign.doubts[0].message == result.to_dict()["warnings"][0]["message"]
    assert result.to_dict()["estimate"]["parameters"]["mu"]["estimate"] == pytest.approx(5.125)  # by symmetry
