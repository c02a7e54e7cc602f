import numpy as np
import pytest
from scipy import stats

import cab
from cab_shared.request import Request
from cab_worker.engine import Appended, InlineEngine, Watcher
from cab_worker.inference.intervals.interface import IntervalRequest
from cab_worker.inference.maximum_likelihood import fit as estimate
from cab_worker.jobs import run_job
from cab_worker.model.family import build_model
from cab_worker.run import own_run
from tests.jobs import fit, warning_codes
from tests.life.studies import failures, heated_spec, life_spec, model_of, simulated


def test_the_studentized_interval_of_a_lognormal_is_students():
    times = [12, 30, 41, 77, 160, 55]
    spec = life_spec("lognormal", intervals=["bootstrap"], replicates=8000, goodness_of_fit=False)
    parameters, logs = fit(spec, failures(*times))["estimate"]["parameters"], np.log(times)
    assert parameters["mu"]["bootstrap"] == pytest.approx(
        stats.t.interval(0.95, 5, logs.mean(), stats.sem(logs)), abs=0.06
    )
    sigmas = np.sqrt(6 * logs.var() / stats.chi2.ppf([0.975, 0.025], 5))
    assert parameters["sigma"]["bootstrap"] == pytest.approx(sigmas, rel=0.05)


@pytest.mark.parametrize(
    ("spec", "data"),
    [
        (
            {"model": "curve", "formula": "a + b*x"},
            {"x": [0, 1, 2, 3, 4, 5, 6, 7], "response": [0.1, 1.3, 1.8, 3.2, 3.9, 5.4, 5.7, 7.2]},
        ),
        (
            {"model": "one-shot", "law": "normal"},
            {"level": [1, 1, 2, 2, 3, 3], "response": [0, 1] * 3, "count": [85, 15, 50, 50, 20, 80]},
        ),
    ],
)
def test_any_experiment_can_be_bootstrapped(spec, data):
    campaign = cab.Campaign.create(spec | {"replicates": 3000}, data)
    model, run = build_model(campaign.spec, campaign.rows), own_run()
    found = estimate(model, model.tests(campaign.rows), run)
    request = IntervalRequest.of(found.batch, model.parameter_quantities()[:1], run)
    ends, expected = (request.intervals(kind).ends[0, 0] for kind in ("bootstrap", "wald"))
    assert ends == pytest.approx(expected, abs=0.07 * (expected[1] - expected[0]))


def test_a_threshold_gets_percentiles():
    spec = life_spec(
        "weibull3", {"beta": 1.6}, intervals=["bootstrap"], replicates=100, goodness_of_fit=False
    )
    table = simulated(spec, 80).table
    lower, upper = fit(spec, table)["estimate"]["parameters"]["gamma"]["bootstrap"]
    assert 0 < lower < 500 < upper + 100 < 900


@pytest.mark.parametrize(("failed", "given"), [(3, True), (1, False)])
def test_failed_replicates_are_counted(failed, given):
    data = {"time": [40, 100], "status": ["failed", "right"], "count": [failed, 20]}
    result = fit(life_spec("exponential", intervals=["bootstrap"], replicates=200), data)
    assert "failed_replicates" in warning_codes(result)
    lost = result["adequacy"]["goodness_of_fit"]["failed_replicates"]
    assert lost == pytest.approx(200 * np.exp(-failed), abs=20)
    assert (None not in result["estimate"]["parameters"]["rate"]["bootstrap"]) == given


def test_a_resumed_job_gives_the_same_result():
    class Keeper(Watcher):
        def restore(self, stage, branch=()):
            return states.get(stage)

        def advance(self, progress, state):
            states.setdefault(progress.stage, [state.value] if isinstance(state, Appended) else state)

    states, campaign = {}, simulated(heated_spec(intervals=["bootstrap"], replicates=300), 30)
    first, resumed = (
        run_job(Request(job="fit"), campaign, InlineEngine(Keeper())).document for _ in range(2)
    )
    assert len(states) == 2
    assert {**first, "search": None} == {**resumed, "search": None}


@pytest.mark.parametrize(
    "data",
    [
        {"time": [1000, 2000, 3000], "status": ["left", "right", "left"]},
        {
            "time": [0, 1000, 2500],
            "status": ["interval", "interval", "right"],
            "time_upper": [1000, 2500, None],
        },
        {
            "time": [900, 1300, 2500],
            "status": ["interval", "interval", "right"],
            "time_upper": [1600, 2000, None],
        },
        {"time": [900, 1500, 2500], "status": ["failed", "right", "right"], "entry": [500, 0, 1500]},
    ],
)
def test_replicas_are_watched_as_the_real_units_were(data):
    """If the scheme of observation owes nothing to the outcome, the score at the truth has mean 0."""
    model, tests, truth = model_of(life_spec(), data | {"count": [5] * 3})
    drawn = model.replicate(truth, tests, 4000, np.random.default_rng(0))
    scores = model.likelihood(drawn).derivatives(np.tile(truth, (4000, 1))).gradient
    assert (np.abs(scores.mean(0)) < 4 * stats.sem(scores)).all()
    assert (drawn["status"] == 0).any() == ("failed" in data["status"])
    assert (drawn["time"] >= drawn["entry"]).all()
