"""What a person reads."""

import sys

import pytest

import cab
from cab.render.blocks import entry_table
from cab.terminal.grid import grid
from cab.terminal.progress import ProgressBar
from cab.terminal.result import print_result
from cab_shared.digits import exact_or_rounded, rounded
from cab_shared.result import Result
from cab_shared.results.estimate import Entry

HEAD = {"job": "plan", "model": "one-shot", "law": "normal", "seed": 0, "tests": 0, "confidence": 0.9}


def lines(*entries):
    block = entry_table("T", [Entry.from_json(entry) for entry in entries])
    return [line.split() for line in grid(block.rows)]


def printed(capsys, levels=(), **document):
    campaign = cab.Campaign.create({"model": "one-shot"}, {"level": levels, "response": [0] * len(levels)})
    print_result(Result(HEAD | document, {}, campaign))
    return capsys.readouterr().out


@pytest.mark.parametrize(
    ("value", "resolution", "text"),
    [
        (5.392184, None, "5.392"),
        (-0.00123456, None, "-0.001235"),
        (123456.7, None, "123457"),
        (5.392184e-9, None, "5.392e-09"),
        (1000.003412, 2e-5, "1000.00341"),
        (0.99999987654, None, "0.999999877"),
        (1 - 2**-53, None, "0.9999999999999999"),
        (-0.0, None, "0"),
    ],
)
def test_rounding(value, resolution, text):
    assert rounded(value, 4, resolution) == text


def test_a_level_on_a_step_is_exact():
    assert [exact_or_rounded(level, 6) for level in (0.1 * 3, 1234.5625, 6.604787668072)] == [
        "0.3",
        "1234.5625",
        "6.60479",
    ]


def test_the_next_test_comes_first_and_stands_out_from_its_neighbours(capsys):
    out = printed(
        capsys, [1e6 + 0.1, 1e6 + 0.3], next_tests=[{"level": 1e6 + 0.2345678912}], design={"rule": "x"}
    )
    assert out.startswith("Next test: level = 1000000.2346\n")
    assert "\x1b" not in out


def test_a_batch_is_counted_by_condition(capsys):
    out = printed(capsys, next_tests=[{"level": 1.5}, {"level": 2.0}, {"level": 1.5}])
    assert out.splitlines()[:4] == ["Next 3 tests", "  level  units", "  1.5    2", "  2      1"]


def test_parameters_intervals_and_notes(capsys):
    parameters = {
        "mu": {"estimate": 5.392184, "se": 0.438711, "profile": [4.48706, None]},
        "sigma": {"estimate": 1.0, "se": None, "profile": None, "on_bound": True},
    }
    out = printed(capsys, estimate={"log_likelihood": -12345.6789012, "parameters": parameters})
    assert [line.strip() for line in out.splitlines()[:5]] == [
        "Estimate",
        "estimate  se     profile",
        "mu     5.392     0.439  [4.487, unbounded]",
        "sigma  1         -      -                   on bound",
        "log_likelihood -12345.68",
    ]


def test_digits_follow_the_uncertainty():
    tight = {"estimate": 1000.003412, "se": 2e-4, "wald": [1000.003012, 1000.003812]}
    certain = {"estimate": 1.0, "se": 1e-99, "wald": [0.7312345678, 1.0]}
    assert lines(tight, certain)[1:] == [
        ["1000.00341", "0.000200", "[1000.00301,", "1000.00381]"],
        ["1", "1.00e-99", "[0.7312,", "1]"],
    ]


def test_keys_of_a_later_release_are_named(capsys):
    ranking = [{"law": "[red]weibull", "aicc": 10.5}]
    out = printed(capsys, ranking=ranking, forecast=[1], sided="one", estimate={"aic": 1.5})
    assert "Ranking\n  law           aicc\n  [red]weibull  10.5\n" in out
    assert ("one-sided 90% bound" in out, "--json has forecast, from a later Caboum" in out) == (True, True)


@pytest.mark.parametrize(
    ("terminal", "patience", "drawn"), [(True, 0, True), (True, 60, False), (False, 0, False)]
)
def test_a_bar_is_for_long_work_on_a_terminal(capsys, monkeypatch, terminal, patience, drawn):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    with ProgressBar(patience) as bar:
        bar.show("[first]", 1, 4)
        bar.show("second", 3, 4)
    out, err = capsys.readouterr()
    assert (out, "[first]" in err, "75%" in err) == ("", drawn, drawn)


def test_what_a_row_is_about_comes_before_its_numbers():
    predictions = [
        {"quantity": "response", "estimate": 5.0, "wald": [4.0, 6.0]},
        {"quantity": "crossing", "factor": "hours", "threshold": 5.0, "estimate": 8.0, "wald": [7.0, 9.0]},
    ]
    assert lines(*predictions)[0] == ["quantity", "factor", "threshold", "estimate", "wald"]


def test_virtual_tests_step_aside_once_the_real_ones_give_an_estimate(capsys):
    with_prior = {"parameters": {"mu": {"estimate": 2.5, "wald": [2.25, 2.75]}}}
    virtual = [{"level": 1.0, "response": 0}]
    assert "2.750" in printed(capsys, with_prior=with_prior, virtual_tests=virtual)
    out = printed(capsys, estimate={"aic": 1.5}, with_prior=with_prior, virtual_tests=virtual)
    assert "With the prior\n  mu 2.500\n" in out
    assert "2.750" not in out


def test_an_evaluation_compares_methods_quantity_by_quantity(capsys):
    def entry(method, error):
        figures = {
            "truth": 2.0,
            "mean_relative_error": error,
            "mean_relative_error_se": 0.002,
            "rmse": 0.4712,
        }
        quantile = {"p": 0.9, "truth": 3.0, "coverage": {"wald": 0.83}}
        return {
            "method": method,
            "tests": 50,
            "campaigns": 900,
            "no_estimate": 7,
            "parameters": {"mu": figures},
            "quantiles": [quantile],
        }

    out = printed(capsys, evaluation=[entry("neyer", 0.25), entry("caboum", 0.19)])
    assert out.splitlines()[:8] == [
        "Errors on mu, whose true value is 2",
        "  method  tests  relative error  rmse",
        "  neyer   50     25.00% ± 0.20%  0.471",
        "  caboum  50     19.00% ± 0.20%  0.471",
        "",
        "Errors on the quantile (p = 0.9), whose true value is 3",
        "  method  tests  wald covers",
        "  neyer   50     83.0%",
    ]
    assert "no_estimate\n  neyer   50     900        7\n" in out


def test_a_notebook_shows_tables_in_which_text_stays_text():
    campaign = cab.Campaign.create("spec.toml", "tests.csv").record(level=5, response=1, serial="<script>")
    assert "<td>5</td><td>5</td><td>1</td><td>&lt;script&gt;</td>" in campaign._repr_html_()
    result = cab.plan(campaign, engine="inline")
    page = result._repr_html_()
    assert f"<p>Next test: level = {result.to_dict()['next_tests'][0]['level']:g}</p>" in page
    assert "<tr><td>Spread (sigma)</td>" in page
    assert "Warning: " in cab.plan(cab.Campaign.create("spec.toml").record(level=5, response=1))._repr_html_()


def test_a_history_is_thinned_and_keeps_its_end(capsys):
    out = printed(capsys, history=[{"time": time, "estimate": 1.0} for time in range(1, 21)])
    assert out.split()[3:13:2] == ["4", "8", "12", "16", "20"]
    assert "--json has the whole history." in out
