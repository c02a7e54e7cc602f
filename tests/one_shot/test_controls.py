"""Controls at level 0 under a log law carry no information."""

import pytest

import cab
from cab_shared.errors import InputError, NoAnswerError
from tests.jobs import fit, plan
from tests.one_shot.campaigns import NEYER_LEVELS, NEYER_RESPONSES, spec

PRIOR = {"median": 5, "sigma": 0.2}


def shots(direction, controls):
    responses = [0] * controls + NEYER_RESPONSES[:12] + [0] * controls + NEYER_RESPONSES[12:]
    return {
        "level": [0] * controls + NEYER_LEVELS[:12] + [0] * controls + NEYER_LEVELS[12:],
        "response": [each if direction == "increasing" else 1 - each for each in responses],
    }


@pytest.mark.parametrize(("law", "direction"), [("lognormal", "increasing"), ("loglogistic", "decreasing")])
def test_controls_change_no_estimate_interval_or_plot(law, direction):
    intervals = ["wald", "profile", "bootstrap", "calibrated"]
    asked = spec(law=law, direction=direction, intervals=intervals, replicates=50, quantiles=[0.9])
    campaign = cab.Campaign.create(asked, shots(direction, 2))
    result = cab.fit(campaign, engine="inline", plots=True)
    assert result.document["estimate"] == fit(asked, shots(direction, 0))["estimate"]
    assert result.document["tests"] == campaign.table.num_rows == 24
    assert all("layers" in figure for figure in result.details["figures"])


@pytest.mark.parametrize(
    "method", ["caboum", "neyer", "bayes", "bruceton", "langlie", "probit", "3pod", "optimal"]
)
def test_controls_change_no_plan(method):
    asked = spec(law="lognormal", prior=PRIOR, plan={"method": method}, intervals=[])
    with_controls, without = (plan(asked, shots("increasing", controls)) for controls in (1, 0))
    assert with_controls["next_tests"] == without["next_tests"]
    assert with_controls["with_prior"] == without["with_prior"]


def test_controls_alone_are_no_test():
    with pytest.raises(NoAnswerError, match="no test yet above level 0"):
        fit(spec(law="lognormal"), {"level": [0, 0], "response": [0, 1], "count": [10, 0]})


@pytest.mark.parametrize(
    ("direction", "level", "response", "message"),
    [
        ("increasing", 0, 1, 'row 2: level = 0: a response at level 0 is impossible.*"law": "normal"'),
        ("decreasing", 0, 0, "row 2: level = 0: a non-response at level 0 is impossible"),
        ("increasing", -1, 0, "row 2: level = -1: the lognormal law needs levels above 0"),
    ],
)
def test_impossible_rows_are_refused(direction, level, response, message):
    with pytest.raises(InputError, match=message):
        fit(spec(law="lognormal", direction=direction), {"level": [2, level], "response": [1, response]})
