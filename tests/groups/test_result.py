"""What `by` gives, and what it refuses."""

import numpy as np
import pytest

import cab
from tests.groups.tables import LIFE, SHOTS, lives, only
from tests.jobs import fit

SPEC = {**LIFE, "quantiles": [0.1], "requirement": [{"time": 200, "at_least": 0.8}]}
NAMES = ["<b>1.5</b>", "=A1, $x$"]
TABLE = lives(**dict(zip(NAMES, [(20, 1500, 2.5, 1800), (15, 180, 2.5, 1800)], strict=True)))


@pytest.fixture(scope="module")
def result():
    return cab.fit(cab.Campaign.create(SPEC, TABLE), engine="inline")


def alone(spec):
    return {key: value for key, value in spec.items() if key != "by"}


def test_each_group_has_the_result_that_it_would_have_alone(result):
    for name in NAMES:
        own, group = fit(alone(SPEC), only(TABLE, name)), result.to_dict()["groups"][name]
        assert {key: group[key] for key in own["estimate"]} == own["estimate"]
        for key in ("answer", "requirements", "adequacy", "warnings", "tests"):
            assert group[key] == own[key]


def test_nothing_is_pooled_and_the_weakest_group_decides(result):
    document = result.to_dict()
    assert document["estimate"] is None
    assert [document["groups"][name]["requirements"][0]["verdict"] for name in NAMES] == ["met", "not_met"]
    assert document["requirements"] == [
        document["groups"][NAMES[1]]["requirements"][0] | {"deciding_group": NAMES[1]}
    ]
    assert document["answer"][0].startswith("Requirement NOT met")
    assert "neither show nor rule out a difference in shape" in document["answer"][1]
    assert all(warning["message"].startswith("For ") for warning in document["warnings"])


def test_python_reaches_each_group(result, tmp_path):
    result.save(tmp_path / "result.arrow")
    loaded, name = cab.Result.load(tmp_path / "result.arrow"), NAMES[1]
    eta, beta = loaded.groups[name].params.values()
    assert loaded.params[f"eta[{name}]"] == eta
    assert loaded.predict(time=100, lot=name).estimate == pytest.approx(np.exp(-((100 / eta) ** beta)))
    assert loaded.vcov[2:, 2:] == pytest.approx(loaded.groups[name].vcov)
    assert not loaded.vcov[:2, 2:].any()
    assert loaded.to_pandas().loc[name, "beta"]["estimate"] == beta
    assert list(loaded.to_pandas("contrasts")["parameter"]) == ["beta", "eta"]
    assert loaded.answer.to_json() == result.to_dict()
    with pytest.raises(cab.InputError, match="each lot has its own estimate"):
        loaded.predict(time=100)


def test_the_report_opens_with_all_the_groups_and_keeps_their_names_as_text(result, tmp_path):
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert page.count("<svg") == 1
    drawing = page[page.index('id="main-plot"') : page.index("</svg>")]
    assert "&lt;b&gt;1.5&lt;/b&gt;" in drawing
    assert NAMES[1] in drawing
    assert "<b>" not in page + result._repr_html_()
    assert "<p class=not_met>" in page
    assert "Comparison, by lot" in result.summary()
    assert "Adequacy" in result.summary(details=True)


def test_one_law_serves_all_the_groups():
    table = lives(A=(15, 1000, 1, 3000), B=(25, 1000, 4, 3000), C=(5, 1e9, 2, 100))
    table["time"][:15] = -800 * np.log(np.linspace(0.03, 0.97, 15))
    table["status"][:15] = ["failed"] * 15
    spec = {**LIFE, "law": ["exponential", "weibull"], "intervals": []}
    assert fit(alone(spec), only(table, "A"))["law"] == "exponential"
    result = fit(spec, table)
    assert [list(group["parameters"]) for group in result["groups"].values()] == [["eta", "beta"]] * 3
    assert result["ranking"][0]["log_likelihood"] == pytest.approx(
        sum(result["groups"][lot]["log_likelihood"] for lot in "AB")
    )


def test_simulated_groups_have_their_own_truths():
    truths = {"truth": {"eta": 1000, "beta": 2}, "groups": {"1": {}, "2": {"eta": 500}}}
    result = cab.fit(cab.simulate({**LIFE, "evaluate": truths}, 6001), engine="inline")
    assert [group.answer.tests for group in result.groups.values()] == [3001, 3000]
    assert list(result.params.values()) == pytest.approx([1000, 2, 500, 2], rel=0.04)
    assert result.predict(p=0.5, lot=2).estimate == pytest.approx(500 * np.log(2) ** 0.5, rel=0.04)


def test_a_column_that_explains_the_outcomes_is_offered_as_by():
    assert any('by = "lot"' in each["message"] for each in fit(alone(LIFE), TABLE)["warnings"])


SYSTEMS = {"system": ["a", "a"], "time": [1, 2], "event": [1, 0], "lot": ["A", "B"]}


@pytest.mark.parametrize(
    ("spec", "table", "message"),
    [
        (LIFE, {**TABLE, "lot": ["A"] * 35}, "every test has lot = 'A', so there is one group"),
        (LIFE, lives(**{str(n): (1, 1, 1, 9) for n in range(300)}), "makes 300 groups"),
        (LIFE, {**TABLE, "lot": ["A"] * 20 + [None] + ["B"] * 14}, "row 21: lot is empty"),
        ({**LIFE, "by": "batch"}, TABLE, "no column 'batch'"),
        ({**LIFE, "by": "status"}, TABLE, "as an outcome"),
        ({**LIFE, "by": "valid"}, TABLE, "that the model reads"),
        ({**SHOTS, "by": "dead", "table": {"trials": "n", "responses": "dead"}}, None, "as an outcome"),
        ({**LIFE, "factor": [{"column": "lot", "law": "category"}]}, TABLE, "also a .*factor"),
        ({**LIFE, "model": "growth"}, SYSTEMS, "row 2: lot = 'B': .* whole history"),
    ],
)
def test_bad_groups_are_refused_with_the_cause(spec, table, message):
    with pytest.raises(cab.InputError, match=message):
        fit(spec, table)


@pytest.mark.parametrize("job", [cab.plan, cab.evaluate])
def test_other_jobs_say_what_to_do_instead(job):
    with pytest.raises(cab.InputError, match=r"by = 'lot'.* each lot"):
        job(cab.Campaign.create(LIFE, TABLE), engine="inline")
