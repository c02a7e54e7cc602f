import pytest

from cab_shared.errors import NoAnswerError
from tests.jobs import fit, plan
from tests.reference import assert_agrees, cases

CAUSES = {"no overlap": "no_overlap", "point overlap": "point_overlap"}


def refused(case):
    return "refusal" in case["expected"]


@pytest.mark.parametrize("case", cases("one-shot", keep=lambda case: not refused(case)))
def test_estimate_intervals_and_next_level(case):
    result = plan(case["spec"], case["data"])
    assert_agrees(result["estimate"], case["expected"])
    assert result["next_tests"] == [{"level": pytest.approx(case["expected"]["next_level"], rel=1e-6)}]


@pytest.mark.parametrize("case", cases("one-shot", keep=refused))
def test_refusal_names_its_cause(case):
    with pytest.raises(NoAnswerError) as refusal:
        fit(case["spec"], case["data"])
    assert refusal.value.code == CAUSES.get(case["expected"]["refusal"], "reversed_trend")


@pytest.mark.parametrize("case", cases("one-shot", "sequences.json", lambda case: "rules" in case))
def test_neyer_sequence(case):
    spec = {**case["spec"], "intervals": []}
    unstepped = {key: value for key, value in spec.items() if key != "factor"}
    for shot, level in enumerate(case["levels"]):
        done = {"level": case["levels"][:shot], "response": case["responses"][:shot]} if shot else None
        result = plan(spec, done)
        assert result["next_tests"][0]["level"] == pytest.approx(level, abs=case["tolerance"])
        assert result["design"]["rule"] == case["rules"][shot]
        unrounded = plan(unstepped, done)["next_tests"][0]["level"]
        assert unrounded == pytest.approx(case["unrounded"][shot], abs=1e-5)


@pytest.mark.parametrize("case", cases("one-shot", "sequences.json", lambda case: "rules" not in case))
def test_classical_sequence(case):
    spec = {**case["spec"], "intervals": []}
    # 3pod's published levels were rounded before testing, so its plans are compared with the unrounded ones.
    for shot, level in enumerate(case.get("unrounded", case["levels"])):
        done = {"level": case["levels"][:shot], "response": case["responses"][:shot]} if shot else None
        assert plan(spec, done)["next_tests"][0]["level"] == pytest.approx(level, abs=case["tolerance"]), shot
    if "estimate" in case:
        quoted = fit(spec, {"level": case["levels"], "response": case["responses"]})["with_prior"]
        found = {
            **quoted["statistics"],
            **{name: each["estimate"] for name, each in quoted["parameters"].items()},
        }
        assert {name: found[name] for name in case["estimate"]} == pytest.approx(case["estimate"])
