"""What a person reads."""

import sys

import pytest

import cab
from cab.terminal.digits import exact_or_rounded, rounded
from cab.terminal.progress import ProgressBar
from cab.terminal.records import blocks
from cab.terminal.result import print_result
from cab_shared.result import Result

HEAD = {"job": "plan", "model": "one-shot", "law": "normal", "seed": 0, "tests": 0, "confidence": 0.9}


def lines(value):
    return [line.strip() for block in blocks("T", value) for line in (block.title, *block.lines)]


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


def test_parameters_intervals_and_notes():
    parameters = {
        "mu": {"estimate": 5.392184, "se": 0.438711, "profile": [4.48706, None]},
        "sigma": {"estimate": 1.0, "se": None, "profile": None, "on_bound": True},
    }
    assert lines({"log_likelihood": -12345.6789012, "parameters": parameters, "predictions": []}) == [
        "T: parameters",
        "estimate  se     profile",
        "mu     5.392     0.439  [4.487, unbounded]",
        "sigma  1         -      -                   on bound",
        "T",
        "log_likelihood  -12345.68",
    ]


def test_digits_follow_the_uncertainty():
    tight = {"estimate": 1000.003412, "se": 2e-4, "wald": [1000.003012, 1000.003812]}
    certain = {"estimate": 1.0, "se": 1e-99, "wald": [0.7312345678, 1.0]}
    assert [line.split() for line in lines([tight, certain])[2:]] == [
        ["1000.00341", "0.000200", "[1000.00301,", "1000.00381]"],
        ["1", "1.00e-99", "[0.7312,", "1]"],
    ]


def test_tables_inside_records_carry_what_tells_their_rows_apart():
    evaluation = [
        {
            "method": "neyer",
            "tests": tests,
            "campaigns": 9,
            "quantiles": [{"p": 0.5, "coverage": {"wald": 0.83}}],
        }
        for tests in (30, 50)
    ]
    assert lines(evaluation)[4:] == [
        "T: quantiles",
        "method  tests  p    coverage wald",
        "neyer   30     0.5  0.83",
        "neyer   50     0.5  0.83",
    ]


def test_keys_of_models_to_come_are_printed(capsys):
    out = printed(
        capsys, ranked_laws=[{"law": "[red]weibull", "aicc": 10.5}], sided="one", estimate={"aic": 1.5}
    )
    assert "Ranked laws\n  law           aicc\n  [red]weibull  10.5\n" in out
    assert "one-sided 90% bound" in out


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
