import numpy as np
import pytest
from scipy import stats

from cab import InputError
from tests.jobs import fit, plan
from tests.one_shot.campaigns import NEYER_SHOTS

LIVES = {"time": [412.0, 608, 797, 1021, 1290], "status": ["failed"] * 5}
CASES = {
    "one-shot": ({"model": "one-shot"}, NEYER_SHOTS, {"level": 6.5}),
    "one-shot level": ({"model": "one-shot"}, NEYER_SHOTS, {"p": 0.9}),
    "life": ({"model": "life"}, LIVES, {"time": 400}),
    "curve": (
        {"model": "curve", "formula": "a + b*x"},
        {"x": [1, 2, 3, 4], "response": [1, 2.2, 2.9, 4.3]},
        {"x": 3},
    ),
    "growth": (
        {"model": "growth"},
        {"system": ["a"] * 5, "time": [4, 15, 50, 120, 300], "event": [1] * 4 + [0]},
        {},
    ),
    "duane": (
        {"model": "growth", "law": "duane"},
        {"system": ["a"] * 4, "time": [4, 15, 50, 120], "event": [1] * 4},
        {},
    ),
}


@pytest.mark.parametrize(("spec", "data", "question"), CASES.values(), ids=CASES)
def test_verdicts_turn_at_the_one_sided_recommended_bounds(spec, data, question):
    entry = fit(spec | {"sided": "one", "predict": [question]}, data)["estimate"]["predictions"][0]
    (lower, upper), estimate = entry["recommended"], entry["estimate"]
    limits = [0.999 * lower, 1.001 * lower, 0.999 * upper, 1.001 * upper]
    asked = [question | {key: limit} for key in ("at_least", "at_most") for limit in limits]
    judged = fit(spec | {"requirement": asked}, data)["requirements"]
    verdicts = ["met", "undecided", "undecided", "not_met"]
    assert [each["verdict"] for each in judged] == verdicts + verdicts[::-1]
    assert [each["bound"] for each in judged] == pytest.approx([lower] * 4 + [upper] * 4)
    assert [each["margin"] for each in judged] == pytest.approx(
        [*(lower - np.array(limits)), *(np.array(limits) - upper)]
    )
    assert all(each["more_tests"] in ((1, 2) if each["verdict"] == "undecided" else (0,)) for each in judged)
    assert judged[0]["estimate"] == pytest.approx(estimate)


@pytest.mark.parametrize(
    ("spec", "data"),
    [
        ({"model": "one-shot", "requirement": [{"level": 11, "at_least": 0.999}]}, NEYER_SHOTS),
        ({"model": "life", "requirement": [{"p": 0.1, "at_least": 330}]}, LIVES),
        ({"model": "life", "requirement": [{"p": 0.1, "at_least": 560}]}, LIVES),
    ],
)
def test_about_so_many_more_like_tests_do_decide(spec, data):
    done, more = len(next(iter(data.values()))), fit(spec, data)["requirements"][0]["more_tests"]
    times = 1 + more / done

    def verdict(factor):
        return fit(spec, data | {"count": [round(factor)] * done})["requirements"][0]["verdict"]

    assert (verdict(times * 0.6), verdict(times * 1.3) != "undecided") == ("undecided", True)


@pytest.mark.parametrize(
    ("spec", "question", "data"),
    [
        ({"model": "one-shot"}, {"level": 5}, {"level": [5], "response": [1]}),
        ({"model": "life"}, {"time": 100}, {"time": [100], "status": ["right"]}),
    ],
)
def test_a_success_run_is_told_how_many_it_lacks(spec, question, data):
    result = fit(spec | {"requirement": [question | {"at_least": 0.95}]}, data | {"count": [40]})
    (judged,) = result["requirements"]
    assert (judged["verdict"], judged["more_tests"]) == ("undecided", 59 - 40)
    assert "About 19 more tests" in result["answer"][0]


def test_a_law_that_the_tests_reject_meets_nothing():
    levels = np.repeat([-2, -1, 0, 1, 2, 9.0], 2)
    responses = np.round(200 * stats.norm.cdf(levels[::2])) - [0, 0, 0, 0, 0, 2]
    data = {
        "level": levels,
        "response": [1, 0] * 6,
        "count": np.column_stack([responses, 200 - responses]).ravel(),
    }
    result = fit({"model": "one-shot", "requirement": [{"level": 9, "at_least": 0.999}]}, data)
    (judged,) = result["requirements"]
    assert (judged["bound"] > 0.999, judged["verdict"]) == (True, "undecided")
    assert any(sentence.startswith("Do not sign") for sentence in result["answer"])


def test_another_method_goes_on_after_a_verdict_and_stops_at_its_most_tests():
    spec = {"model": "one-shot", "requirement": [{"level": 9, "at_least": 0.5}]}
    going = plan(spec | {"plan": {"batch": 5, "max_tests": 22}}, NEYER_SHOTS)
    assert (going["requirements"][0]["verdict"], going["stop"], len(going["next_tests"])) == ("met", False, 2)
    ended = plan(spec | {"plan": {"max_tests": 20}}, NEYER_SHOTS)
    assert (ended["stop"], ended["next_tests"]) == (True, [])


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({"model": "one-shot", "requirement": [{"level": 3}]}, "give `at_least` or `at_most`"),
        ({"model": "one-shot", "requirement": [{"level": 3, "at_least": 99.9}]}, "99.9% is 0.999"),
        ({"model": "one-shot", "requirement": [{"levl": 3, "at_least": 0.9}]}, "did you mean 'level'"),
        ({"model": "one-shot", "law": "lognormal", "requirement": [{"level": 0, "at_most": 0.1}]}, "above 0"),
        ({"model": "life", "requirement": [{"time": 3, "at_least": 99}]}, "is a probability"),
        ({"model": "life", "requirement": [{"p": 0.1, "heat": 3, "at_least": 9}]}, "requirement.heat"),
        ({"model": "life", "requirement": [{"p": 0.1, "at_least": -9}]}, "above 0"),
        ({"model": "growth", "requirement": [{"target_mtbf": 9, "at_most": 9}]}, "remove its target"),
        ({"model": "life", "plan": {"method": "demonstrate"}}, "add one"),
        ({"model": "life", "units": {"tme": "h"}}, "did you mean 'time'"),
    ],
)
def test_a_faulty_requirement_is_refused_with_its_remedy(spec, words):
    with pytest.raises(InputError, match=words):
        fit(spec)
