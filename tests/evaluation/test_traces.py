"""What is simulated is what `plan` and `fit` do."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from tests.evaluation.studies import DECAY, LIFE, LINE, ONE_SHOT, evaluate, table
from tests.jobs import fit, plan

AWKWARD = {
    **ONE_SHOT,
    "law": "loglogistic",
    "direction": "decreasing",
    "prior": {"median": 100, "sigma": 0.3},
    "factor": [{"column": "level", "range": [10, 400], "step": 0.5}],
    "plan": {"quantile": 0.9, "approach_after": 12},
    "evaluate": {"truth": {"mu": 4.2, "sigma": 0.2}},
}
CASES = [
    *((ONE_SHOT, method, 14) for method in ("neyer", "caboum", "bayes", "optimal", "3pod")),
    *(
        (AWKWARD, method, 18)
        for method in ("neyer", "caboum", "bayes", "bruceton", "langlie", "probit", "3pod")
    ),
    *((spec, method, 7) for spec in (LIFE, DECAY) for method in ("caboum", "optimal", "random")),
    (LINE, "random", 4),
]


@pytest.mark.parametrize(
    ("spec", "method", "length"), CASES, ids=lambda each: each["model"] if isinstance(each, dict) else each
)
def test_a_trace_replays_through_plan(spec, method, length):
    trace = evaluate(spec, methods=[method], tests=[length], campaigns=3, traces=2)["traces"][1]
    tests, opening = trace["tests"], trace["opening"]
    assert len(tests) == length
    # Each plan replays all the tests before it, so the last would show any earlier slip in the state.
    for done in (0, length // 2, length - 1):
        batch = max(opening - done, 1)
        settings = {**spec.get("plan", {}), "method": method, "batch": batch}
        planned = plan({**spec, "plan": settings, "intervals": []}, table(tests[:done]), seed=trace["seed"])
        for proposed, run in zip(planned["next_tests"], tests[done : done + batch], strict=True):
            assert proposed == pytest.approx({name: run[name] for name in proposed}, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    ("method", "quoted", "tolerance"),
    [
        ("neyer", "estimate", 1e-6),
        ("caboum", "with_prior", 1e-6),
        ("bruceton", "with_prior", 1e-9),
        ("bayes", "with_prior", 1e-2),
    ],
)
def test_the_errors_and_intervals_are_those_of_a_fit(method, quoted, tolerance):
    keys = {"intervals": ["wald", "profile"], "plan": {"method": method}}
    result = evaluate(ONE_SHOT, keys, tests=[30], campaigns=3, traces=3)
    fits = [fit({**ONE_SHOT, **keys}, table(trace["tests"])) for trace in result["traces"]]
    figures = result["evaluation"][0]["quantiles"][0]
    levels = np.array([each[quoted]["quantiles"][0]["estimate"] for each in fits])
    assert figures["truth"] == pytest.approx(5 + 2 * 3.0902323)
    assert figures["bias"] + figures["truth"] == pytest.approx(levels.mean(), rel=tolerance)
    for kind, width in figures["median_width"].items():
        ends = np.array(
            [each["with_prior" if kind == "credible" else "estimate"]["quantiles"][0][kind] for each in fits]
        )
        assert width == pytest.approx(np.median(np.diff(ends)), rel=0.03 if kind == "credible" else 1e-3)
        assert figures["coverage"][kind] == np.mean(
            (ends[:, 0] < figures["truth"]) & (figures["truth"] < ends[:, 1])
        )


def test_with_several_maxima_the_intervals_are_still_those_of_a_fit():
    """A wave sampled a few times has aliases, which a climb from the truth would never meet."""
    wave = {
        "model": "curve",
        "formula": "sin(w*t)",
        "factor": [{"column": "t", "range": [0, 10]}],
        "bounds": {"w": [0.5, 12]},
        "intervals": ["wald", "profile"],
    }
    truth = {"evaluate": {"truth": {"w": 2, "noise": 0.6}}}
    result = evaluate(wave | truth, methods=["random"], tests=[5], campaigns=3, traces=3)
    fits = [fit(wave, table(trace["tests"]), seed=trace["seed"]) for trace in result["traces"]]
    entries = [each["estimate"]["parameters"]["w"] for each in fits]
    figures = result["evaluation"][0]["parameters"]["w"]
    assert max(abs(entry["estimate"] - 2) for entry in entries) > 1
    assert figures["bias"] + 2 == pytest.approx(np.mean([entry["estimate"] for entry in entries]))
    for kind in wave["intervals"]:
        ends = np.array([entry[kind] for entry in entries], dtype=float)
        assert figures["coverage"][kind] == np.mean((ends[:, 0] <= 2) & (ends[:, 1] >= 2))
        assert figures["median_width"][kind] == pytest.approx(np.median(np.diff(ends)), rel=1e-3)


def test_random_conditions_are_even_obey_constraints_and_need_no_prior():
    spec = {
        "model": "curve",
        "formula": "a*exp(b*x + c*y)",
        "factor": [{"column": "x", "range": [0, 2], "step": 1}, {"column": "y", "range": [0, 1]}],
        "plan": {"method": "random", "batch": 3000},
    }
    x = [test["x"] for test in plan(spec)["next_tests"]]
    assert np.bincount(np.array(x, dtype=int)) == pytest.approx([1000] * 3, abs=90)
    limited = {**spec, "constraint": [{"terms": {"y": 1}, "at_most": 0.5}]}
    y = np.array([test["y"] for test in plan(limited, seed=1)["next_tests"]])
    assert y.max() < 0.5
    assert y.mean() == pytest.approx(0.25, abs=0.01)


def test_the_examples_shots_are_the_first_trace_of_its_spec():
    example = Path(__file__).parents[2] / "examples" / "cable-cutter"
    trace = evaluate(tomllib.loads(example.with_suffix(".toml").read_text()), campaigns=1)["traces"][0]
    recorded = np.loadtxt(example.with_suffix(".csv"), delimiter=",", skiprows=1, usecols=(1, 2))
    assert recorded.tolist() == [[test["level"], test["response"]] for test in trace["tests"]]
