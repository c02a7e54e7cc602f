import pytest

import cab
from cab_shared.errors import InputError, NoAnswerError
from tests.growth.tables import MISSION, QUICK, TRUTH, one_system, simulated, table
from tests.jobs import fit, plan

SOUND = table(("a", 5, 1, 1), ("b", 3, 1, 1), ("a", 19, 1, 2), ("b", 30, 0, 2))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": [5, 3, 4, 30]}, r"row 3: time = 4: system 'a' was already at 5"),
        ({"version": [1, 3, 2, 2]}, r"row 4: version = 2: system 'b' was already at 3"),
        ({"time": [5, -3, 19, 30]}, r"row 2: time = -3: it cannot be negative"),
        ({"time": [0, 3, 19, 30]}, r"row 1: time = 0: a failure at age zero"),
        ({"mode": ["ageing", None, "random", None]}, r"row 2: mode is empty: every failure needs one"),
        ({"mode": ["cycle"] * 3 + [None]}, r"row 1: cycles is empty"),
        ({"mode": ["cycle"] * 3 + [None], "cycles": [4, 1, 3, 2]}, r"row 3: cycles = 3: system 'a'"),
    ],
)
def test_a_bad_row_is_named_with_its_system(changes, message):
    with pytest.raises(InputError, match=message):
        cab.Campaign.create(QUICK, SOUND | changes)


def test_a_record_cannot_take_an_age_back():
    campaign = cab.Campaign.create(QUICK, SOUND)
    assert campaign.record(system="c", time=1, event=1).table.num_rows == 5
    with pytest.raises(InputError, match="system 'b' was already at 30"):
        campaign.record(system="b", time=12, event=1, version=2)


def test_other_modes_than_ours_can_be_ignored():
    data = SOUND | {"mode": ["leak", "crack", "leak", None]}
    with pytest.raises(InputError, match="ageing"):
        fit(QUICK, data)
    assert fit({**QUICK, "modes": []}, data)["estimate"] == fit(QUICK, SOUND)["estimate"]


@pytest.mark.parametrize(
    ("spec", "data", "message"),
    [
        ({}, None, "no failure"),
        ({}, SOUND | {"event": [0] * 4}, "no failure"),
        ({"law": "duane"}, SOUND | {"event": [0] * 4}, "no failure"),
        ({"law": "duane"}, None, "no failure"),
        ({"law": "duane"}, one_system([4, 4], 9), "two different times"),
        ({"law": "paw"}, SOUND | {"version": [2] * 4}, "every test is of version 2, so theta cannot"),
        ({"law": "paw"}, SOUND | {"event": [1, 1, 0, 0]}, "every failure is of version 1, the first"),
        ({}, one_system([7]), "at the greatest age tested"),
        ({"repair": "kijima1"}, SOUND | {"event": [0, 0, 1, 1]}, "no system ran again"),
        ({"law": "crow-amsaa", "repair": "kijima1"}, SOUND, "not on pooled time"),
        ({"modes": ["ageing", "random"]}, SOUND | {"mode": ["ageing"] * 4}, "no random failure"),
        ({"repair": "kijima1"}, one_system([10, 10, 10, 50, 50, 50, 90, 90], 120), "fails twice at one age"),
    ],
)
def test_tests_with_no_estimate_are_refused_with_the_cause(spec, data, message):
    with pytest.raises(NoAnswerError, match=message):
        fit({**QUICK, **spec}, data)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"law": "crow"}, "no such growth law"),
        ({"law": "duane", "repair": "kijima1"}, "plain line"),
        ({"quantiles": [0.1]}, "no `quantiles`"),
        ({"fixed": {"theta": 1}}, "fixed.theta"),
        ({"fixed": {"random.beta": 1}}, "does not suit the modes"),
        ({"repair": "kijima1", "fixed": {"q": 2}}, "runs from 0"),
        ({"predict": [{"system": "z"}]}, "system 'z' was not tested"),
        ({"predict": [{"target_reliability": 0.9}]}, "add its `duration`"),
        ({"programme": {"phase": [{"at_once": 0.5}]}}, "add up to 0.5"),
        ({"plan": {"engines": [5, 2]}}, "reversed"),
        ({"plan": {"batch": 2}}, "not planned with `batch`"),
        ({"evaluate": {"methods": ["pow"]}}, "did you mean 'paw'"),
    ],
)
def test_a_bad_spec_is_explained(spec, message):
    with pytest.raises(InputError, match=message):
        fit({**QUICK, **spec}, SOUND)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({}, "needs a target"),
        ({"plan": {"reliability": 0.9}}, "needs costs"),
        ({"plan": {"reliability": 0.9, "costs": {"test": 1}}}, r'add spec\["prior"\]'),
        (
            {"plan": {"reliability": 0.9, "costs": {"test": 1}}, "prior": {"beta": 2}},
            "no value for eta, theta",
        ),
        ({"plan": {"reliability": 0.9, "costs": {"test": 1}, "assurance": 0.99999}}, "cannot confirm"),
    ],
)
def test_a_plan_says_what_it_lacks(spec, message):
    with pytest.raises(InputError, match=message):
        plan({**QUICK, "law": "paw", "predict": [MISSION], **spec})


@pytest.mark.parametrize(
    ("truth", "programme", "message"),
    [
        (TRUTH, {"engines": 20}, "20 engines need as many tests"),
        (TRUTH | {"q": 0.5}, {}, "unknown key 'evaluate.truth.q'"),
        ({"random.beta": 1, "random.eta": 9}, {"subsystems": 3}, "share one ageing law"),
    ],
)
def test_a_programme_that_cannot_be_simulated_is_explained(truth, programme, message):
    with pytest.raises(InputError, match=message):
        simulated(truth, 10, **programme)
