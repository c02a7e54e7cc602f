import re

import numpy as np
import pytest

import cab
from cab_shared.phrase import Phrase
from cab_shared.statement import figure
from tests.jobs import fit, plan
from tests.one_shot.campaigns import NEYER_SHOTS

SHOTS = {"model": "one-shot", "sided": "one", "units": {"level": "A"}}
APART = {"level": [1, 2, 3, 3.5, 4, 5, 6, 7, 8, 9], "response": [0] * 4 + [1] * 6}


def test_the_answer_gives_the_safe_side_in_the_users_unit():
    result = fit(SHOTS, NEYER_SHOTS)
    said = re.match(
        r"All-fire level \(99.9%\): at most ([\d.]+) A, with 95% confidence\.", result["answer"][2]
    )
    assert 0 <= float(said[1]) - result["estimate"]["quantiles"][2]["recommended"][1] < 0.1
    assert result["answer"][0].startswith("No-fire level (0.1%): at least ")


def test_a_decreasing_device_turns_the_sides_and_a_headings_unit_comes_first():
    data = {"Gap (mm)": -np.array(NEYER_SHOTS["level"]), "response": NEYER_SHOTS["response"]}
    answer = fit(SHOTS | {"direction": "decreasing"}, data)["answer"]
    assert re.match(r"All-fire level \(99.9%\): at least -[\d.]+ mm,", answer[2])


@pytest.mark.parametrize(
    ("value", "phrase", "side", "neighbours", "text"),
    [
        (3.8112, Phrase("", "A"), 1, [], "3.82 A"),
        (3.8189, Phrase("", "A"), -1, [], "3.81 A"),
        (4.9999999991, Phrase(""), -1, [], "5.00"),
        (1000.00341, Phrase(""), 1, [1000.0031], "1000.00341"),
        (0.900628, Phrase("", share=True), -1, [0.9], "90.062%"),
        (0.9999996, Phrase("", share=True), -1, [], "99.999960%"),
        (1 - 3e-15, Phrase("", share=True), -1, [], "99.9999999999%"),
        (2.345e-9, Phrase(""), 1, [], "2.35e-9"),
    ],
)
def test_a_bound_is_rounded_to_the_safe_side(value, phrase, side, neighbours, text):
    assert figure(value, phrase, side, neighbours) == text


def test_without_overlap_an_estimate_alone_is_still_refused_and_a_plan_keeps_its_null():
    with pytest.raises(cab.NoAnswerError, match=r"no overlap.* do give bounds"):
        fit({"model": "one-shot"}, APART)
    planned = plan(SHOTS | {"prior": {"median": 4, "sigma": 1}}, APART)
    assert planned["estimate"] is None
    assert planned["answer"][0].startswith("Next test: level = ")
    assert planned["answer"][1:4] == fit(SHOTS, APART)["answer"][:3]


def test_a_reversed_trend_is_refused_not_bounded():
    with pytest.raises(cab.NoAnswerError, match="direction"):
        fit(SHOTS, APART | {"response": APART["response"][::-1]})


def test_the_summary_the_report_and_the_band_quote_the_same_bound(tmp_path):
    spec = SHOTS | {"quantiles": [0.9], "requirement": [{"level": 12, "at_least": 0.9}]}
    result = cab.fit(cab.Campaign.create(spec, NEYER_SHOTS), engine="inline", plots=True)
    answer = result.to_dict()["answer"]
    assert result.summary().startswith("\n".join(answer))
    assert ["wald" in result.summary(details) for details in (False, True)] == [False, True]
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    parts = [
        "Verdict",
        answer[0],
        "Answer",
        answer[1],
        "Main plot",
        "The response curve",
        "Assumptions",
        "Details",
    ]
    assert (places := [page.index(f"{part}<") for part in parts]) == sorted(places)
    band = next(
        layer
        for each in result.figures
        if each.get("main")
        for layer in each["layers"]
        if layer["kind"] == "band"
    )
    assert band["low"][band["x"].index(12)] == pytest.approx(result.to_dict()["requirements"][0]["bound"])
