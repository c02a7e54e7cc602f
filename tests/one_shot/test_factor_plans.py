"""Plans that choose the further factors or respect them, and what is simulated and drawn of them."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import cab
from tests.jobs import plan
from tests.one_shot.campaigns import spec

pytestmark = pytest.mark.filterwarnings("ignore::cab_shared.errors.CaboumWarning")
HEAT = {"column": "T", "law": "loglinear", "reference": 20, "range": [-40, 80]}
PRIOR = {"median": 10, "sigma": 0.5, "T.b": 0.02}
EXAMPLES = Path(__file__).parents[2] / "examples"


def z_of(test):
    return (test["level"] - 10 + 0.02 * (test["T"] - 20)) / 0.5


def test_a_batch_is_the_known_optimal_design():
    """Sitter and Torsney (1995): the factor's ends, and at each the pair of z that maximizes z² w(z)³."""
    tests = plan(spec(factor=[HEAT], prior=PRIOR, plan={"method": "optimal", "batch": 4}))["next_tests"]
    z = np.linspace(0.5, 1.5, 10_001)
    best = z[np.argmax(z**2 * (norm.pdf(z) ** 2 / (norm.cdf(z) * norm.sf(z))) ** 3)]
    found = sorted((each["T"], z_of(each)) for each in tests)
    assert np.array(found) == pytest.approx(
        np.array([[t, s * best] for t in (-40, 80) for s in (-1, 1)]), abs=2e-3
    )


def test_a_plan_respects_the_conditions_given_and_its_virtual_shots_are_the_prior():
    lot = {"column": "lot", "law": "category", "levels": ["A", "B"]}
    result = plan(spec(factor=[HEAT, lot], prior=PRIOR, plan={"at": {"T": -10, "lot": "B"}}, intervals=[]))
    (test,) = result["next_tests"]
    assert (test["T"], test["lot"]) == (-10, "B")
    assert abs(z_of(test)) < 1.5
    virtual = [each["estimate"] for each in result["with_prior"]["parameters"].values()]
    assert virtual == pytest.approx([10, 0.5, 0.02, 0], abs=1e-6)


def test_shots_planned_in_sequence_do_not_close_in_on_a_false_sigma():
    factors = [HEAT, {"column": "lot", "law": "category", "levels": [*"ABC"]}]
    truth = {"mu": 10.3, "sigma": 0.4, "T.b": 0.01, "lot.b.B": 0.3, "lot.b.C": -0.4}
    study = {"truth": truth, "tests": [40], "campaigns": 40}
    keys = {"factor": factors, "prior": PRIOR, "quantiles": [], "sided": "one", "intervals": ["recommended"]}
    (found,) = cab.evaluate(cab.Campaign.create(spec(**keys, evaluate=study)), engine="inline").to_dict()[
        "evaluation"
    ]
    assert found["parameters"]["sigma"]["coverage_upper"]["recommended"] >= 0.85


def test_the_example_has_a_curve_for_each_condition():
    content = tomllib.loads((EXAMPLES / "cold-igniters.toml").read_text())
    campaign = cab.Campaign.create(content, EXAMPLES / "cold-igniters.csv")
    figures = {each["name"]: each for each in cab.fit(campaign, engine="inline", plots=True).figures}
    assert all("layers" in each for each in figures.values())
    assert {"effect.temperature", "effect.lot"} < figures.keys()
    curves = [each["label"] for each in figures["response_curve"]["layers"] if each["kind"] == "line"]
    assert curves[0] == "temperature = 20, lot = A"
    tested = set(zip(campaign.rows["temperature"].tolist(), campaign.rows["lot"].tolist(), strict=True))
    assert set(curves) == {f"temperature = {heat:g}, lot = {lot}" for heat, lot in {*tested, (20, "A")}}
