"""Recommended intervals that are exact, against closed forms written apart."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from tests.jobs import fit

LIFE = {"model": "life", "sided": "one", "quantiles": [0.1]}
SHOTS = {"model": "one-shot", "sided": "one"}
TIMES = np.array([35.0, 61, 88, 140, 230, 260])


def lives(failed, survived=(), **columns):
    return {
        "time": [*failed, *survived],
        "status": ["failed"] * len(failed) + ["right"] * len(survived),
        **columns,
    }


def counted(level, responses, trials):
    return {"level": [level] * 2, "response": [1, 0], "count": [responses, trials - responses]}


@pytest.mark.parametrize("size", [2, 3, 6])
def test_lognormal_lives_have_the_noncentral_t_tolerance_bounds(size):
    logs = np.log(TIMES[:size])
    estimate = fit(LIFE | {"law": "lognormal"}, lives(TIMES[:size]))["estimate"]
    factors = stats.nct.ppf([0.95, 0.05], size - 1, stats.norm.ppf(0.9) * size**0.5) / size**0.5
    b10, spread = estimate["quantiles"][0], logs.std(ddof=1)
    assert (logs.mean() - np.log(b10["recommended"])) / spread == pytest.approx(factors, rel=4e-3, abs=2e-3)
    assert b10["recommended_method"] == "exact, conditional"
    chi_square = stats.chi2.ppf([0.95, 0.05], size - 1)
    sigma = spread * np.sqrt((size - 1) / chi_square)
    assert estimate["parameters"]["sigma"]["recommended"] == pytest.approx(sigma, rel=3e-3)


def test_type_two_weibull_lives_have_lawless_conditional_bounds():
    failed, survivors = TIMES[:4], 16
    bounds = fit(LIFE, lives(failed, [failed[-1]] * survivors))["estimate"]["quantiles"][0]["recommended"]

    def chance_under(life):
        def exposure(shape):
            return ((failed / life) ** shape).sum() + survivors * (failed[-1] / life) ** shape

        def density(shape):
            return shape**2 * np.prod((failed / life) ** shape) / exposure(shape) ** 4

        under = integrate.quad(lambda b: density(b) * special.gammaincc(4, -np.log(0.9) * exposure(b)), 0, 30)
        return under[0] / integrate.quad(density, 0, 30)[0]

    assert [chance_under(bound) for bound in bounds] == pytest.approx([0.05, 0.95], abs=3e-4)


def test_a_small_accelerated_test_has_the_noncentral_t_bound_of_its_regression():
    volts = np.array([10.0, 10, 20, 20, 40, 40])
    spec = LIFE | {"law": "lognormal", "factor": [{"column": "volts", "law": "power", "reference": 5}]}
    b10 = fit(spec, lives(TIMES[::-1], volts=volts))["estimate"]["quantiles"][0]
    x = np.column_stack([np.ones(6), np.log(volts / 5)])
    line, squares = np.linalg.lstsq(x, np.log(TIMES[::-1]))[:2]
    leverage = np.sqrt(np.linalg.inv(x.T @ x)[0, 0])
    pivots = (line[0] - np.log(b10["recommended"])) / np.sqrt(squares / 4) / leverage
    assert stats.nct.cdf(pivots, 4, stats.norm.ppf(0.9) / leverage) == pytest.approx([0.95, 0.05], abs=0.005)
    assert b10["recommended_method"] == "exact, by simulated pivots"


@pytest.mark.parametrize(("survived", "freedom"), [([], 12), ([260.0] * 3, 12), ([300.0] * 3, 14)])
def test_an_exponential_life_has_chi_square_bounds_by_what_ended_the_test(survived, freedom):
    result = fit(LIFE | {"law": "exponential", "predict": [{}]}, lives(TIMES, survived))
    total = TIMES.sum() + sum(survived)
    expected = 2 * total / stats.chi2.ppf([0.95, 0.05], [freedom, 12])
    assert result["estimate"]["predictions"][0]["recommended"] == pytest.approx(expected)


def test_no_failure_and_an_unknown_shape_leave_the_success_run_bound_up_to_the_time_tested():
    spec = LIFE | {"quantiles": [0.01, 0.2], "predict": [{"time": 400}, {"time": 501}]}
    estimate = fit(spec, lives([], [500.0] * 20))["estimate"]
    sooner, later = (each["recommended"] for each in estimate["predictions"])
    assert (sooner, later) == (pytest.approx([0.05 ** (1 / 20), 1], rel=1e-5), [0, 1])
    b1, b20 = (each["recommended"] for each in estimate["quantiles"])
    assert (b1, b20) == ([None, None], [pytest.approx(500, rel=1e-5), None])


def test_no_failure_is_bounded_at_the_worst_shape_allowed():
    spec = LIFE | {"bounds": {"beta": [1.5, 3]}, "predict": [{"time": 100}, {"time": 1000}]}
    bounds = [
        each["recommended"][0] for each in fit(spec, lives([], [500.0] * 20))["estimate"]["predictions"]
    ]
    assert bounds == pytest.approx([0.05 ** (0.2**1.5 / 20), 0.05 ** (2**3 / 20)])


def test_a_lot_with_no_failure_is_allowed_three_expected_failures():
    spec = LIFE | {
        "law": "exponential",
        "factor": [{"column": "lot", "law": "category"}],
        "predict": [{"lot": "b"}],
    }
    data = lives(TIMES, [500.0] * 4, lot=["a"] * 6 + ["b"] * 4)
    bound = fit(spec, data)["estimate"]["predictions"][0]["recommended"]
    assert bound == pytest.approx([2000 / -np.log(0.05), None])


@pytest.mark.parametrize(("responses", "trials"), [(29, 29), (57, 59), (0, 10), (3, 7)])
@pytest.mark.parametrize(
    "keys", [{}, {"direction": "decreasing"}, {"law": "loglogistic"}, {"fixed": {"sigma": 2}}]
)
def test_shots_at_one_level_have_clopper_and_pearsons_bounds(responses, trials, keys):
    spec = SHOTS | {"predict": [{"level": 7}], "requirement": [{"level": 7, "at_least": 0.9}]} | keys
    entry = fit(spec, counted(7, responses, trials))["estimate"]["predictions"][0]
    expected = stats.binomtest(responses, trials).proportion_ci(0.9)
    assert entry["recommended"] == pytest.approx([expected.low, expected.high], abs=1e-7)
    assert entry["recommended_method"] == "exact, binomial"


def test_a_known_sigma_carries_successes_at_several_levels_along_the_law():
    levels = np.array([3.0, 3, 3.4, 4])
    spec = SHOTS | {"fixed": {"sigma": 0.5}}
    all_fire = fit(spec, {"level": levels, "response": [1] * 4})["estimate"]["quantiles"][2]
    median = optimize.brentq(lambda mu: stats.norm.cdf(levels, mu, 0.5).prod() - 0.05, 0, 9)
    assert all_fire["recommended"] == pytest.approx([None, stats.norm.ppf(0.999, median, 0.5)])


def test_a_programme_that_ends_on_a_failure_has_crows_exact_bounds():
    data = {"system": ["a"] * 5, "time": TIMES[:5], "event": [1] * 5}
    mtbf = fit({"model": "growth", "confidence": 0.9}, data)["estimate"]["predictions"][0]

    def chance(ratio):  # that the true MTBF is under so many times its estimate
        return stats.gamma(4).expect(lambda first: stats.gamma.sf(25 / ratio / first, 5))

    assert [chance(end / mtbf["estimate"]) for end in mtbf["recommended"]] == pytest.approx(
        [0.05, 0.95], abs=1e-5
    )


@pytest.mark.parametrize("failures", [0, 3])
def test_a_known_beta_gives_chi_square_bounds_on_the_mtbf(failures):
    data = {"system": ["a"] * (failures + 1), "time": [*TIMES[:failures], 400], "event": [1] * failures + [0]}
    mtbf = fit({"model": "growth", "fixed": {"beta": 0.5}}, data)["estimate"]["predictions"][0]
    lower, upper = 2 * 400 / 0.5 / stats.chi2.ppf([0.975, 0.025], [2 * failures + 2, 2 * failures])
    assert mtbf["recommended"] == pytest.approx([lower, upper if failures else None])


def test_a_line_has_students_and_the_chi_square_bounds():
    x, y = np.arange(6.0), np.log(TIMES)
    parameters = fit({"model": "curve", "formula": "a + b*x"}, {"x": x, "response": y})["estimate"][
        "parameters"
    ]
    line = stats.linregress(x, y)
    assert parameters["b"]["recommended"] == pytest.approx(stats.t.interval(0.95, 4, line.slope, line.stderr))
    squares = np.square(y - line.intercept - line.slope * x).sum()
    assert parameters["noise"]["recommended"] == pytest.approx(
        np.sqrt(squares / stats.chi2.ppf([0.975, 0.025], 4))
    )
