import math

import numpy as np
import pytest

import cab
from cab_worker.families.growth.histories import recurrence
from cab_worker.model.family import build_model
from cab_worker.numerics.differences import derivatives
from cab_worker.stats.observations import take_rows, take_sets
from tests.growth.tables import QUICK, drawn, estimates, log_likelihood, messy, one_system, rows_of, table
from tests.jobs import fit, warning_codes

REPAIRS = ("minimal", "kijima1", "kijima2")


def built(data, **spec):
    campaign = cab.Campaign.create({**QUICK, **spec}, data)
    model = build_model(campaign.spec, campaign.rows)
    return model, model.tests(campaign.rows)


def test_a_likelihood_worked_by_hand():
    # β = 2, η = 1, θ = q = 1/2. Virtual ages run 0-1, 0.5-1.5 and 1.5-2.5; then from 1.5 (I) or 1.25 (II).
    data = table(("a", 1, 1, 1), ("a", 2, 0, 1), ("a", 3, 1, 2), ("a", 4, 0, 2))
    values = {"beta": 2, "eta": 1, "theta": 0.5, "q": 0.5}
    for repair, last in (("kijima1", 2.5**2 - 1.5**2), ("kijima2", 2.25**2 - 1.25**2)):
        model, tests = built(data, law="paw", repair=repair)
        found = model.likelihood(tests).value(model.point(values, "test")[None])
        assert found == pytest.approx(math.log(2 * 2.5) - (1 + 2 + 4 / 2 + last / 2))


@pytest.mark.parametrize("repair", REPAIRS)
@pytest.mark.parametrize("seed", range(4))
def test_values_and_derivatives_away_from_the_maximum(repair, seed):
    rng = np.random.default_rng(seed)
    data = messy(rng)
    values = {"beta": rng.uniform(0.4, 3), "eta": rng.uniform(30, 200), "theta": rng.uniform(0.5, 1.2)}
    values |= {} if repair == "minimal" else {"q": rng.uniform(0.05, 0.95)}
    model, tests = built(data, law="paw", repair=repair)
    likelihood, point = model.likelihood(tests), model.point(values, "test")[None]
    exact = likelihood.derivatives(point)
    assert exact.value == pytest.approx(log_likelihood(data, **values, repair=repair), rel=1e-12)
    numeric = derivatives(lambda at: likelihood.value(at[0])[None], point, np.full(point.shape, 1e-4))
    assert exact.gradient == pytest.approx(numeric.gradient, rel=1e-5, abs=1e-5)
    assert exact.hessian == pytest.approx(numeric.hessian, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("size", [1, 2, 3, 8, 37])
def test_the_recurrence_is_the_loop(size):
    factors, terms = np.random.default_rng(size).random((2, size))
    value = 0
    assert recurrence(factors, terms) == pytest.approx(
        [value := f * value + t for f, t in zip(factors, terms, strict=True)]
    )


@pytest.mark.parametrize("repair", REPAIRS)
def test_a_padded_batch_is_its_sets_one_by_one(repair):
    model, tests = built(messy(np.random.default_rng(0)), law="paw", repair=repair)
    point = model.solver(tests).start()
    batch = model.replicate(point[0], tests, 6, np.random.default_rng(1))
    assert not batch["count"].all()
    alone = [take_rows(take_sets(batch, n), batch["count"][n] > 0) for n in range(6)]
    expected = [model.likelihood(each).value(point)[0] for each in alone]
    assert model.likelihood(batch).value(np.tile(point, (6, 1))) == pytest.approx(expected)


@pytest.mark.parametrize(("end", "free"), [(50, 4), (None, 3)])
def test_crow_amsaa_has_its_closed_form_with_ties(end, free):
    times = [2, 7, 7, 19, 40]
    result = fit({**QUICK, "law": "crow-amsaa"}, one_system(times, end))
    total = sum(math.log((end or 40) / time) for time in times)
    assert estimates(result) == pytest.approx({"beta": 5 / total, "eta": (end or 40) / 5 ** (total / 5)})
    assert result["estimate"]["statistics"]["beta_unbiased"] == pytest.approx(free / total)


def test_pooled_time_adds_the_stretches_in_row_order():
    data = table(("a", 5, 1), ("b", 3, 1), ("a", 9, 0), ("b", 13, 1), ("a", 30, 1), ("b", 20, 0))
    spec = {**QUICK, "law": "crow-amsaa"}
    assert estimates(fit(spec, data)) == pytest.approx(estimates(fit(spec, one_system([5, 8, 22, 43], 50))))


@pytest.mark.parametrize("repair", REPAIRS)
def test_paw_with_theta_at_one_is_crow_amsaa_multi(repair):
    data, spec = drawn(np.random.default_rng(2), 4, 900, 2.2, 200, 0.4, repair), {**QUICK, "repair": repair}
    data["version"] = [1 + int(time // 300) for time in data["time"]]
    paw, multi = (fit(s, data)["estimate"] for s in ({**spec, "law": "paw", "fixed": {"theta": 1}}, spec))
    assert paw["log_likelihood"] == pytest.approx(multi["log_likelihood"], abs=1e-9)
    assert paw["statistics"]["cramer_von_mises"] == pytest.approx(multi["statistics"]["cramer_von_mises"])
    for name, entry in multi["parameters"].items():
        assert paw["parameters"][name]["wald"] == pytest.approx(entry["wald"], rel=1e-5)


@pytest.mark.parametrize("repair", ["minimal", "kijima2"])
def test_rows_sorted_by_system_or_by_date_give_one_answer(repair):
    data = messy(np.random.default_rng(5))
    spec = {**QUICK, "law": "paw", "repair": repair, "goodness_of_fit": True, "replicates": 50}
    by_system = sorted(range(60), key=lambda row: -int(data["system"][row]))
    first, second = fit(spec, data), fit(spec, rows_of(data, by_system))
    assert {**first, "search": None} == {**second, "search": None}


def test_the_unit_of_time_changes_eta_alone():
    data, spec = messy(np.random.default_rng(6)), {**QUICK, "law": "paw"}
    plain = estimates(fit(spec, data))
    for unit in (1e-9, 1e9):
        found = estimates(fit(spec, {**data, "time": [time * unit for time in data["time"]]}))
        assert found == pytest.approx({**plain, "eta": plain["eta"] * unit}, rel=1e-7)


@pytest.mark.parametrize("repair", REPAIRS[1:])
def test_imperfect_repair_is_recovered(repair):
    truth = {"beta": 2.5, "eta": 100, "q": 0.4}
    result = fit(
        {**QUICK, "repair": repair}, drawn(np.random.default_rng(3), 100, 700, **truth, repair=repair)
    )
    for name, entry in result["estimate"]["parameters"].items():
        assert abs(entry["estimate"] - truth[name]) < 3 * entry["se"] < 0.5 * truth[name]


@pytest.mark.parametrize("seed", range(6))
def test_the_estimate_beats_every_fixed_q(seed):
    repair = REPAIRS[1 + seed % 2]
    data = drawn(np.random.default_rng(seed), 3, 600, (0.7, 1.2, 1.6)[seed % 3], 100, 0.3, repair)
    best = fit({**QUICK, "repair": repair}, data)["estimate"]["log_likelihood"]
    for q in (0, 0.003, 0.05, 0.3, 0.7, 1):
        held = fit({**QUICK, "repair": repair, "fixed": {"q": q}}, data)
        value = held["estimate"]["log_likelihood"]
        assert value == pytest.approx(log_likelihood(data, **estimates(held), repair=repair))
        assert value < best + 1e-7


def test_the_spike_of_tied_failures_is_never_the_estimate():
    data = one_system([1, 3, 3, 8, 20, 45, 90, 170, 300, 520], 800)
    result = fit({**QUICK, "repair": "kijima1"}, data)
    assert estimates(result)["q"] > 0.01
    assert result["estimate"]["log_likelihood"] == pytest.approx(
        log_likelihood(data, **estimates(result), repair="kijima1")
    )


def test_q_on_an_end_is_flagged():
    result = fit({**QUICK, "repair": "kijima2"}, one_system([10, 21, 30, 41, 52, 60, 71, 83]))
    assert result["estimate"]["parameters"]["q"]["estimate"] == 0
    assert result["estimate"]["parameters"]["q"]["se"] is None
    assert "on_bound" in warning_codes(result)
