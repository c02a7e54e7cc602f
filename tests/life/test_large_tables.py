"""A large table takes shorter ways, which must give what the plain ones give."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

import cab
from cab_worker.families.life.checks import stress_law
from cab_worker.families.life.checks.pooled_residuals import pooled_residuals
from cab_worker.families.life.checks.temperatures import temperature_cautions
from cab_worker.families.life.residuals import Residuals
from cab_worker.families.life.solver import continuation, landmarks
from cab_worker.families.life.solver.progressive import maximize_progressively
from cab_worker.families.life.solver.surrogate import maximize_smoothed
from cab_worker.numerics.newton import maximize
from cab_worker.shards import SHARDED_ROWS
from cab_worker.stats.leverage import Ellipsoid
from cab_worker.stats.observations import take_rows
from cab_worker.stats.texts import places_among
from tests.life.studies import estimates, heated_spec, model_of, simulated


@pytest.fixture(scope="module")
def bathtub():
    spec = heated_spec("bathtub", plan={"duration": 6000})
    return model_of(spec, simulated(spec, SHARDED_ROWS).table)


def test_the_estimate_is_that_of_newtons_method_run_to_its_end():
    campaign = simulated(heated_spec(plan={"duration": 3000}), SHARDED_ROWS)
    model, tests, truth = model_of(campaign.given_spec, campaign.table)
    best = maximize(model.likelihood(tests), truth[None], model.parameters.box).points[0]
    assert estimates(cab.fit(campaign).to_dict()) == pytest.approx(model.parameters.named(best), rel=1e-6)


def test_an_ascent_through_samples_ends_where_a_plain_one_does(bathtub):
    model, tests, truth = bathtub
    smoothed, box = replace(model.likelihood(tests), bandwidth=0.03), model.parameters.box
    plain = maximize(smoothed, truth[None], box)
    found = maximize_progressively(smoothed, np.vstack([truth + 0.2, plain.points]), box, 50)
    assert found.converged.all()
    assert found.values == pytest.approx(plain.values[0], abs=1e-4)


def test_fine_bandwidths_on_one_surrogate_climb_as_high_as_on_one_each(bathtub):
    model, tests, truth = bathtub
    likelihood, box = model.likelihood(take_rows(tests, slice(20_000))), model.parameters.box
    apart = start = maximize(replace(likelihood, bandwidth=0.01), truth[None], box).points
    for bandwidth in continuation.BANDWIDTHS:
        apart = maximize_smoothed(likelihood, apart, box, [bandwidth], 12)
    together = maximize_smoothed(likelihood, start, box, continuation.BANDWIDTHS, 12)
    assert likelihood.value(together) == pytest.approx(likelihood.value(apart), abs=0.01)


def test_landmarks_by_shard_are_those_of_the_whole(bathtub):
    model, tests, truth = bathtub
    arguments = model.likelihood(tests), truth + np.array([[0], [0.1]]), 0
    for found, whole in zip(landmarks.landmarks(*arguments), landmarks._landmarks(*arguments), strict=True):
        assert found == pytest.approx(whole, rel=1e-9)


def test_pooled_residuals_keep_their_sums_in_any_order_of_the_rows(bathtub):
    model, tests, truth = bathtub
    whole = Residuals.of(model.lifetime, model.stresses, truth, tests)
    pooled, other = (
        pooled_residuals(model.lifetime, model.stresses, truth, each)
        for each in (tests, take_rows(tests, tests["time"].argsort()))
    )
    assert (pooled.failures, len(pooled.units) < 20_000) == (whole.failures, True)
    assert pooled.units @ pooled.lower == pytest.approx(whole.lower.sum(), rel=1e-8)
    assert np.array_equal(other.units, pooled.units)
    assert other.lower == pytest.approx(pooled.lower, rel=1e-8)


@pytest.mark.parametrize(("bend", "verdict"), [(0, "not rejected"), (0.1, "rejected")])
def test_one_step_tests_the_stress_law_of_a_jump_as_the_full_ratio_does(monkeypatch, bend, verdict):
    def both(*arguments):
        ratios.extend([(scored := score_test(*arguments))[0], stress_law._ratio(*arguments)[0]])
        return scored

    ratios, score_test = [], stress_law._score_test
    monkeypatch.setattr(stress_law, "_score_test", both)
    drawn = simulated(heated_spec("bertholon"), SHARDED_ROWS)
    times = drawn.rows["time"] * np.exp(bend * (drawn.rows["temperature"] / 30 - 2) ** 2)
    table = drawn.table.set_column(drawn.table.column_names.index("time"), "time", pa.array(times))
    result = cab.fit(cab.Campaign(drawn.given_spec, table), engine="inline").to_dict()
    assert result["adequacy"]["stress_law"]["verdict"] == verdict
    assert ratios[0] == pytest.approx(ratios[1], rel=0.05)


@pytest.mark.parametrize(("last", "codes"), [(85, []), (358, ["looks_like_kelvin"])])
def test_a_temperature_in_another_unit_is_found_on_the_last_row(bathtub, last, codes):
    model, tests, _ = bathtub
    tests = tests | {"temperature": np.append(tests["temperature"][1:], last)}
    assert [notice.code for notice in temperature_cautions(model.spec, tests)] == codes


def test_the_last_test_may_be_the_one_that_reaches_a_question():
    along = (
        np.random.default_rng(0).random((SHARDED_ROWS, 1))
        + np.random.default_rng(1).random((SHARDED_ROWS, 2)) / 10
    )
    corner, weights = np.array([[0.9, 0.1]]), np.ones(SHARDED_ROWS)
    assert Ellipsoid.around(along, weights, 1e-6).excludes(corner)
    assert not Ellipsoid.around(np.vstack([along[1:], corner]), weights, 1e-6).excludes(corner)


def test_texts_are_coded_whether_or_not_equal_ones_are_one_object():
    texts = ["right", None, "failed", "other"] * 5
    copies = [text and text.encode().decode() for text in texts]
    for column in (np.array(texts, dtype=object), np.array(copies, dtype=object)):
        assert places_among(column, ["failed", "right"]).tolist() == [1, -1, 0, -1] * 5
