"""One folder and one registry entry make a family that can be fitted, planned for and reported on."""

from math import log, sqrt

import pytest

import cab
from cab_shared.families import FAMILIES, Registration

SPEC = {"model": "defects", "factor": [{"column": "dose", "range": [0, 1]}]}
TESTS = {"dose": [0, 0, 1, 1], "defects": [1, 3, 38, 42]}


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    folder = "tests.architecture.toy"
    monkeypatch.setitem(FAMILIES, "defects", Registration(f"{folder}.spec:DefectSpec", folder))


def test_it_is_fitted_as_by_hand():
    result = cab.fit(cab.Campaign.create(SPEC, TESTS), engine="inline")
    assert result.params == pytest.approx({"a": log(2), "b": log(20)})
    assert result.vcov.ravel() == pytest.approx([1 / 4, -1 / 4, -1 / 4, 1 / 4 + 1 / 80])
    # At dose 0 the 4 defects of 2 parts stand alone: the deviance of a Poisson count is 3.84 at each end.
    for end in result.predict(dose=0).interval:
        assert 2 * (4 * log(4 / (2 * end)) - 4 + 2 * end) == pytest.approx(3.841459, rel=1e-5)
    assert result.predict(dose=0.5).estimate == pytest.approx(sqrt(80))
    assert result.predict(dose=2).extrapolated


def test_it_is_planned_as_published():
    """Russell, Woods, Lewis and Eccleston (2009): half the units at the top, and half 2/b under it."""
    spec = SPEC | {"prior": {"a": 0, "b": 4}, "plan": {"batch": 2}}
    tests = cab.plan(cab.Campaign.create(spec), engine="inline").next_tests
    assert [test["dose"] for test in tests] == pytest.approx([0.5, 1], abs=1e-4)


def test_it_is_reported_on(tmp_path):
    cab.plan(cab.Campaign.create(SPEC, TESTS), engine="inline").report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "The planning criterion along dose" in page
    assert "<svg" in page
    assert f"{log(20):.3f}"[:4] in page


def test_it_is_simulated_and_its_intervals_cover():
    truth = {"truth": {"a": 2, "b": 1}, "methods": ["random"], "campaigns": 400, "tests": [20]}
    spec = SPEC | {"evaluate": truth}
    assert cab.simulate(spec, 7).table.column_names == ["dose", "defects"]
    (entry,) = cab.evaluate(cab.Campaign.create(spec), engine="inline").to_dict()["evaluation"]
    assert entry["parameters"]["b"]["coverage"] == pytest.approx({"wald": 0.95, "profile": 0.95}, abs=0.035)


def test_its_rows_are_checked():
    with pytest.raises(cab.InputError, match="cannot be negative"):
        cab.Campaign.create(SPEC, {"dose": [0], "defects": [-1]})
