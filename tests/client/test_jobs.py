"""`cab submit` and the Python API, through the real worker."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import cab
from cab_shared.errors import FarmError, InputError
from cab_shared.result import Result

EXAMPLES = Path(__file__).parents[2] / "examples"

# Runs a command, then lists the packages that it imported, or tried to.
LIST_IMPORTS = """
import atexit, sys
asked = set()
class Listener:
    def find_spec(self, name, path=None, target=None):
        asked.add(name)
sys.meta_path.insert(0, Listener())
atexit.register(lambda: print(*asked))
from cab.__main__ import main
main()
"""


def answer(document):
    return {key: value for key, value in document.items() if key != "search"}


def test_a_campaign_a_spec_and_python_give_one_answer(campaign, cli):
    options = "--json --engine inline --seed 3 --islands 2"
    document = json.loads(cli(f"submit plan c.arrow {options}").out)
    from_spec = json.loads(cli(f"submit plan spec.toml --data tests.csv {options}").out)
    from_python = cab.plan(
        cab.Campaign.load(campaign), seed=np.int64(3), engine="inline", islands=2
    ).to_dict()
    assert answer(document) == answer(from_spec) == answer(from_python)
    assert (document["seed"], document["tests"], document["search"]["islands"]) == (3, 4, 2)


def test_the_printed_level_is_the_planned_one(campaign, cli):
    outcome = cli("submit plan c.arrow --engine inline --out r.arrow")
    document = Result.load("r.arrow").to_dict()
    assert outcome.out.startswith(f"Next test: level = {document['next_tests'][0]['level']:g}\n")
    warnings = cli("submit plan c.arrow --engine inline --details").err.strip().splitlines()
    assert warnings == [f"warning: {each['message']}" for each in document["warnings"]]
    assert pa.ipc.open_file("r.arrow").read_all().to_pylist() == document["next_tests"]


def test_a_saved_fit_stands_alone(campaign, cli):
    Path("r.arrow").touch()
    for _ in range(2):  # An earlier result may be replaced.
        document = json.loads(cli("submit fit c.arrow --engine inline --json --out r.arrow").out)
    result = Result.load("r.arrow")
    assert result.to_dict() == document
    assert result.campaign.to_bytes() == campaign.read_bytes()
    mu = pa.ipc.open_file("r.arrow").read_all().to_pylist()[0]
    # The four tests are symmetric about 5.
    assert (mu["parameter"], mu["estimate"]) == ("mu", pytest.approx(5))
    assert [mu["wald.lower"], mu["wald.upper"]] == document["estimate"]["parameters"]["mu"]["wald"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out c.arrow", "left alone"),
        ("--out tests.csv", "left alone"),
        ("--out absent/r.arrow", "folder does not exist"),
        ("--data tests.csv", "cab record c.arrow --data tests.csv"),
        pytest.param(f"--out {'a' * 300}", "name too long", id="long name"),
        ("--seed -1", "seed = -1"),
        ("--islands 0", "islands = 0"),
        ("--engine fast", "fast"),
    ],
)
def test_bad_options(campaign, refused, options, message):
    assert message in refused(f"submit plan c.arrow {options}")


def test_no_estimate_exits_3_with_nothing_on_standard_output(cli):
    Path("bare.toml").write_text('model = "one-shot"')
    Path("apart.csv").write_text("level,response\n1,0\n2,1\n")
    outcome = cli("submit fit bare.toml --data apart.csv --engine inline --json", status=3)
    assert outcome.out == ""
    assert "overlap" in outcome.err


def test_the_example_has_an_estimate_and_a_next_shot():
    campaign = cab.Campaign.create(EXAMPLES / "cable-cutter.toml", EXAMPLES / "cable-cutter.csv")
    document = cab.plan(campaign, engine="inline").to_dict()
    low, high = document["estimate"]["parameters"]["mu"]["profile"]
    assert low < 2.35 < high
    assert 1 <= document["next_tests"][0]["level"] <= 5


def test_a_campaign_is_a_value():
    spec = {"model": "one-shot", "quantiles": np.array([0.1]), "intervals": None}
    empty = cab.Campaign.create(spec)
    spec["model"] = empty.given_spec["model"] = "changed"
    one = empty.record(level=np.float64(0.1) * 3, response=True)
    assert empty.table.num_rows == 0
    assert one.given_spec == {"model": "one-shot", "quantiles": [0.1], "intervals": None}
    assert pickle.loads(pickle.dumps(one)).table.to_pylist() == [{"level": 0.1 * 3, "response": 1}]
    with pytest.raises(ValueError, match="read-only"):
        one.rows["level"][0] = 1


def test_python_mistakes(campaign):
    with pytest.raises(InputError, match=r"Campaign\.load"):
        cab.fit("c.arrow")
    with pytest.raises(InputError, match="did you mean 'inline'"):
        cab.fit(cab.Campaign.load(campaign), engine="inlin")
    with pytest.raises(FarmError):
        cab.fit(cab.Campaign.load(campaign), farm="grpc://localhost:1")
    assert set(dir(cab)) >= {"Campaign", "Result", "InputError", "evaluate", "fit", "plan", "simulate"}


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [
        ("--help", {"ray", "scipy", "numpy", "pyarrow", "pydantic", "cab_worker"}),
        ("record c.arrow level=1 response=0", {"ray", "scipy", "pandas", "cab_worker"}),
        ("new d.arrow --spec spec.toml --data tests.csv", {"ray", "scipy", "pandas", "cab_worker"}),
        (
            "submit plan c.arrow --engine inline",
            {"ray", "scipy.stats", "pandas", "pyarrow.compute", "filelock"},
        ),
    ],
)
def test_commands_import_only_what_they_need(campaign, line, unwanted):
    done = subprocess.run([sys.executable, "-c", LIST_IMPORTS, *line.split()], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    imported = set(done.stdout.splitlines()[-1].split())
    assert "typer" in imported
    assert not imported & unwanted
