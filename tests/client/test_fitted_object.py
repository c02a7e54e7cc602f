"""The result as a notebook uses it."""

import math
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import cab
from cab_shared.results.document import Document
from cab_worker.inference import maximum_likelihood
from tests.contract.examples import EXAMPLES

FOLDER = Path(__file__).parents[2] / "examples"
X, Y = np.arange(6.0), np.array([1.1, 2.9, 5.2, 6.8, 9.3, 10.9])
LINE = {"model": "curve", "formula": "a + b*x"}


def fit(spec, data, **options):
    return cab.fit(cab.Campaign.create(spec, data), engine="inline", **options)


def fitted(model, **changes):
    example = EXAMPLES[model]
    return fit(example.spec | changes, example.table())


@pytest.fixture(scope="module")
def line():
    return fit(LINE, {"x": X, "response": Y})


def test_a_line_has_the_figures_of_least_squares(line):
    (b, a), covariance = np.polyfit(X, Y, 1, cov=True)
    assert list(line.params) == ["a", "b", "noise"]
    assert [line.params["a"], line.params["b"]] == pytest.approx([a, b])
    assert line.vcov[:2, :2] == pytest.approx(covariance[::-1, ::-1])
    assert line.conf_int()["b"] == pytest.approx(stats.t.interval(0.95, 4, b, covariance[0, 0] ** 0.5))
    error = math.sqrt([2.5, 1] @ covariance @ [2.5, 1])
    predicted = line.predict(x=2.5)
    assert (predicted.estimate, predicted.se) == pytest.approx((a + 2.5 * b, error))
    assert predicted.interval == pytest.approx(stats.t.interval(0.95, 4, a + 2.5 * b, error))


@pytest.mark.parametrize("model", EXAMPLES)
def test_a_prediction_is_the_one_that_the_spec_would_give(model):
    example, result = EXAMPLES[model], fitted(model)
    for question in (example.within, example.beyond):
        (entry,) = fitted(model, predict=[question]).to_dict()["estimate"]["predictions"]
        predicted = result.predict(**question)
        assert (predicted.estimate, predicted.se) == pytest.approx((entry["estimate"], entry["se"]))
        assert predicted.interval == pytest.approx(entry["recommended"])
        assert predicted.extrapolated == (question is example.beyond)
    assert "extrapolation" in {warning.code for warning in predicted.warnings}


@pytest.mark.parametrize("model", EXAMPLES)
def test_the_views_agree_with_the_json(model):
    result = fitted(model)
    entries = result.to_dict()["estimate"]["parameters"]
    assert result.params == {name: entry["estimate"] for name, entry in entries.items()}
    assert result.conf_int() == {name: tuple(entry["recommended"]) for name, entry in entries.items()}
    assert result.conf_int("wald") == {name: tuple(entry["wald"]) for name, entry in entries.items()}
    assert np.sqrt(np.diag(result.vcov)) == pytest.approx([entry["se"] for entry in entries.values()])
    assert result.to_pandas()["estimate"].to_dict() == result.params
    assert result.warnings == result.to_dict()["warnings"]
    assert all(name in result.summary() for name in entries)
    assert Document.from_json(result.to_dict()).to_json() == result.to_dict()


def test_a_prediction_repeats_the_doubts_on_the_fit_but_not_those_on_other_answers():
    example = EXAMPLES["curve"]
    result = fit(example.spec | {"predict": [example.beyond]}, example.table(misfit=True))
    assert {warning.code for warning in result.warnings} == {"poor_fit", "extrapolation"}
    assert [warning.code for warning in result.predict(**example.within).warnings] == ["poor_fit"]


def test_a_saved_fit_answers_without_a_new_search(tmp_path, monkeypatch):
    spec = {"model": "curve", "formula": "a*exp(-k*x)", "bounds": {"a": [0.1, 100], "k": [0.01, 5]}}
    result = fit(spec, {"x": X, "response": Y[::-1]})
    result.save(tmp_path / "result.arrow")
    monkeypatch.delattr(maximum_likelihood, "search_maxima")
    loaded, (a, k, _) = cab.Result.load(tmp_path / "result.arrow"), result.params.values()
    assert loaded.predict(x=2).estimate == pytest.approx(a * math.exp(-2 * k))
    assert loaded.plot("residuals").axes[0].get_ylabel() == "residual"


def test_of_several_laws_the_best_one_predicts():
    lives = {"time": stats.lognorm.ppf(np.arange(1, 60) / 60, 1.5, scale=100), "status": ["failed"] * 59}
    result = fit({"model": "life", "law": ["weibull", "lognormal"]}, lives)
    assert result.predict(p=0.5).estimate == pytest.approx(100)


def test_an_open_end_is_infinite_and_a_missing_estimate_is_nan():
    result = fit({"model": "life", "fixed": {"beta": 1}}, {"time": [100, 200], "status": ["right"] * 2})
    assert math.isnan(result.params["eta"])
    assert result.conf_int()["eta"] == pytest.approx((300 / -math.log(0.025), math.inf))
    assert result.predict(time=10).interval == pytest.approx((0.025 ** (10 / 300), 1))


def test_a_plan_lists_its_tests_and_warns_when_its_estimate_rests_on_the_prior():
    spec = tomllib.loads((FOLDER / "cable-cutter.toml").read_text())
    result = cab.plan(cab.Campaign.create(spec), engine="inline")
    assert result.next_tests == result.to_pandas().to_dict("records") == result.to_dict()["next_tests"]
    assert set(result.to_pandas("parameters")["basis"]) == {"with_prior"}
    assert "prior_intervals" in {warning.code for warning in result.predict(level=2).warnings}


def test_a_report_has_the_figures_and_spares_other_files(line, tmp_path):
    line.report(tmp_path / "report.html", title="<Lot 12>")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<svg" in page
    assert "&lt;Lot 12&gt;" in page
    (tests := tmp_path / "tests.csv").write_text("x,response\n")
    with pytest.raises(cab.InputError, match="left alone"):
        line.report(tests)


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [
        (lambda result: result.conf_int("profil"), "'profile'"),
        (lambda result: result.plot("residual"), "'residuals'"),
        (lambda result: result.to_pandas("parameter"), "'parameters'"),
        (lambda result: result.predict(), r'a dict in spec\["predict"\] gives no value to x'),
    ],
)
def test_a_mistake_names_its_remedy(line, mistake, remedy):
    with pytest.raises(cab.InputError, match=remedy):
        mistake(line)


def test_only_to_pandas_needs_pandas(line, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert "noise" in line.summary()
    with pytest.raises(ImportError, match="pip install pandas"):
        line.to_pandas()


def test_a_simulated_campaign_is_ready_to_fit():
    spec = {"model": "life", "evaluate": {"truth": {"eta": 100, "beta": 2}}}
    lives = cab.simulate(spec, 500, seed=1).table["time"].to_numpy()
    assert stats.kstest(lives, stats.weibull_min(2, scale=100).cdf).pvalue > 0.01
    with pytest.raises(cab.InputError, match="tests = 0"):
        cab.simulate(spec, 0)


def test_an_error_speaks_the_language_of_the_spec(tmp_path):
    (path := tmp_path / "spec.toml").write_text('model = "life"')
    with pytest.raises(cab.InputError, match=r'spec\["evaluate"\]\["truth"\]'):
        cab.simulate({"model": "life"}, 5)
    with pytest.raises(cab.InputError, match=r"\[evaluate\.truth\]"):
        cab.simulate(path, 5)
