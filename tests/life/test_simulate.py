import tomllib
from pathlib import Path

import numpy as np
import pytest
from pyarrow import csv
from scipy import stats
from typer.testing import CliRunner

import cab
from cab.commands import app
from cab_shared.errors import InputError
from tests.jobs import fit
from tests.life.studies import TRUTHS, assert_recovers, heated_spec, life_spec, simulated
from tests.life.test_likelihood import CUMULATIVE, arrhenius

TEMPLATES = Path(cab.__file__).parent / "templates"
EXAMPLE = Path(__file__).parents[2] / "examples" / "field-returns.toml"


@pytest.mark.parametrize("name", TRUTHS)
def test_lives_follow_their_law(name):
    table = simulated(heated_spec(name), 2000).table.to_pydict()
    ages = np.multiply(table["time"], list(map(arrhenius, table["temperature"])))
    assert stats.kstest([CUMULATIVE[name](age, **TRUTHS[name]) for age in ages], "expon").pvalue > 0.01


def test_a_given_plan_is_repeated_and_censored():
    given = [{"temperature": 40, "units": 3}, {"temperature": 90}]
    table = simulated(heated_spec(plan={"given": given, "duration": 2000}), 40).table.to_pydict()
    assert table["temperature"] == [40, 40, 40, 90] * 10
    assert [status == "right" for status in table["status"]] == [time == 2000 for time in table["time"]]
    assert max(table["time"]) == 2000


@pytest.mark.parametrize(
    "spec",
    [
        {"model": "one-shot", "law": "normal", "factor": [{"column": "level", "range": [2, 8]}]},
        {"model": "curve", "formula": "mu + sigma*x", "factor": [{"column": "x", "levels": [0, 1, 2]}]},
    ],
)
def test_other_models_are_simulated_too(spec):
    truth = {"mu": 5, "sigma": 1} | ({"noise": 0.3} if spec["model"] == "curve" else {})
    spec = spec | {"evaluate": {"truth": truth}}
    assert_recovers(fit(spec, simulated(spec, 500).table), truth)


@pytest.mark.parametrize("name", ["", "-arrhenius", "-basquin", "-eyring", "-peck", "-norris-landzberg"])
def test_a_template_recovers_its_own_simulated_table(name, tmp_path):
    spec, out = TEMPLATES / f"life{name}.toml", tmp_path / "tests.csv"
    CliRunner().invoke(
        app, ["simulate", str(spec), "--tests", "300", "--out", str(out)], catch_exceptions=False
    )
    assert_recovers(fit(spec, out), tomllib.loads(spec.read_text())["evaluate"]["truth"])


def test_a_table_is_never_replaced_unasked(tmp_path):
    (out := tmp_path / "tests.csv").write_text("real tests")
    command = ["simulate", str(EXAMPLE), "--tests", "5", "--out", str(out)]
    assert "already exists" in str(CliRunner().invoke(app, command).exception)
    assert out.read_text() == "real tests"
    CliRunner().invoke(app, [*command, "--force"], catch_exceptions=False)
    assert csv.read_csv(out).num_rows == 5


@pytest.mark.parametrize(("truth", "message"), [({}, "nothing to draw"), ({"eta": 5}, "no value for beta")])
def test_a_truth_is_needed(truth, message):
    with pytest.raises(InputError, match=message):
        simulated(life_spec() | {"evaluate": {"truth": truth}}, 5)


def test_the_example():
    spec = tomllib.loads(EXAMPLE.read_text()) | {"intervals": ["wald"]}
    result = fit(spec, EXAMPLE.with_suffix(".csv"))
    assert result["law"] == "bi-weibull"
    assert_recovers(result, spec["evaluate"]["truth"])
