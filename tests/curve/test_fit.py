import math

import numpy as np
import pytest
from scipy import stats

import cab
from cab_shared.errors import InputError, NoAnswerError
from tests.jobs import fit, warning_codes

# By hand: slope 0.6, intercept 2.2, RSS 2.4, so s² = 0.8 on 3 degrees of freedom, and Sxx = 10.
LINE = {"x": [1, 2, 3, 4, 5], "response": [2, 4, 5, 4, 5]}
T3 = 3.182446305284263


def curve(formula, **keys):
    return {"model": "curve", "formula": formula, **keys}


def estimates(result):
    return {name: entry["estimate"] for name, entry in result["estimate"]["parameters"].items()}


def test_a_straight_line_by_hand():
    result = fit(curve("a + b*x", predict=[{"x": 3}, {"x": 9}]), LINE)
    estimate = result["estimate"]
    assert estimates(result) == pytest.approx({"a": 2.2, "b": 0.6, "noise": math.sqrt(0.8)})
    assert estimate["statistics"] == pytest.approx(
        {"residual_sum_of_squares": 2.4, "degrees_of_freedom": 3, "r_squared": 0.6}
    )
    assert estimate["log_likelihood"] == pytest.approx(-2.5 * (math.log(2 * math.pi * 0.48) + 1))
    assert estimate["aic"] == pytest.approx(6 - 2 * estimate["log_likelihood"])
    middle, far = estimate["predictions"]
    for kind in ("wald", "profile"):
        assert estimate["parameters"]["b"][kind] == pytest.approx(
            0.6 + T3 * math.sqrt(0.08) * np.array([-1, 1])
        )
        assert middle[kind] == pytest.approx([4 - T3 * 0.4, 4 + T3 * 0.4])
    assert ("extrapolated" in middle, "extrapolated" in far) == (False, True)
    assert result["search"]["evaluations"] == 0
    assert [optimum["objective"] for optimum in result["optima"]] == [estimate["log_likelihood"]]


def test_the_bootstrap_of_a_line_gives_students_interval():
    slope = fit(curve("a + b*x", intervals=["bootstrap"], replicates=20_000), LINE)["estimate"]["parameters"][
        "b"
    ]
    assert slope["bootstrap"] == pytest.approx(0.6 + T3 * math.sqrt(0.08) * np.array([-1, 1]), abs=0.06)


def test_a_known_noise_gives_normal_intervals():
    slope = fit(curve("a + b*x", fixed={"noise": 1}), LINE)["estimate"]["parameters"]["b"]
    assert slope["profile"] == pytest.approx(0.6 + 1.959964 / math.sqrt(10) * np.array([-1, 1]), abs=1e-6)


def noisy(function, seed=0, noise=0.1, **columns):
    means = function(**columns)
    return {**columns, "response": means + np.random.default_rng(seed).normal(0, noise, len(means))}


def fieller(numerator, denominator, design, response, confidence):
    """The exact interval of a ratio of two linear combinations, each (weights, constant)."""
    coefficients, (squares,), *_ = np.linalg.lstsq(design, response)
    freedom = len(response) - design.shape[1]
    spread = (
        np.linalg.inv(design.T @ design) * squares / freedom * stats.t.ppf((1 + confidence) / 2, freedom) ** 2
    )
    (u, top), (v, bottom) = ((np.array(w), np.dot(w, coefficients) + c) for w, c in (numerator, denominator))
    return np.sort(
        np.roots([bottom**2 - v @ spread @ v, -2 * (top * bottom - u @ spread @ v), top**2 - u @ spread @ u])
    )


def test_a_crossing_has_fiellers_interval():
    data = noisy(lambda t: 1 + 0.02 * t, t=np.linspace(0, 100, 9))
    result = fit(curve("a + b*t", crossing=[{"threshold": 9, "along": "t"}]), data)
    (crossing,), found = result["estimate"]["predictions"], estimates(result)
    assert crossing["estimate"] == pytest.approx((9 - found["a"]) / found["b"], rel=1e-12)
    exact = fieller(([-1, 0], 9), ([0, 1], 0), np.vander(data["t"], 2, True), data["response"], 0.95)
    assert crossing["profile"] == pytest.approx(exact, rel=1e-6)
    assert crossing["extrapolated"]


@pytest.mark.parametrize(("noise", "warned"), [(0.1, False), (1.05, True)])
def test_a_wald_interval_far_shorter_than_the_profile_is_flagged(noise, warned):
    # With a slope that is barely significant, Fieller's interval of the crossing reaches very far.
    times = np.linspace(0, 100, 9)
    wobble = np.array([1, -1, 0, 0, 0, 0, 0, -1, 1]) * noise
    spec = curve("a + b*t", crossing=[{"threshold": 9, "along": "t"}])
    result = fit(spec, {"t": times, "response": 1 + 0.02 * times + wobble})
    assert ("wald_misleads" in warning_codes(result)) == warned


def test_a_threshold_that_is_never_reached():
    result = fit(curve("a + b*x", crossing=[{"threshold": -5, "along": "x"}]), LINE)
    assert result["estimate"]["predictions"][0]["estimate"] is None
    assert "no_value" in warning_codes(result)


@pytest.mark.parametrize(("kind", "sign"), [("minimum", 1), ("maximum", -1)])
def test_a_vertex_has_fiellers_interval(kind, sign):
    data = noisy(lambda x: sign * (x - 1) ** 2, noise=0.5, x=np.linspace(-2, 3, 12))
    result = fit(curve("a + b*x + c*x**2", extremum=[{"kind": kind}], confidence=0.6), data)
    (value, position), (a, b, c, _) = result["estimate"]["predictions"], estimates(result).values()
    assert (value["estimate"], position["estimate"]) == pytest.approx(
        (a - b * b / 4 / c, -b / 2 / c), rel=1e-9
    )
    exact = fieller(([0, -1, 0], 0), ([0, 0, 2], 0), np.vander(data["x"], 3, True), data["response"], 0.6)
    assert position["profile"] == pytest.approx(exact, rel=1e-5)


def test_an_extremum_at_the_end_of_a_range_is_flagged():
    result = fit(curve("a + b*x", extremum=[{"kind": "maximum"}]), LINE)
    value, position = result["estimate"]["predictions"]
    assert (value["estimate"], position["estimate"], position["wald"]) == (pytest.approx(5.2), 5, None)
    assert "extremum_on_edge" in warning_codes(result)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_path_with_many_local_optima_is_recovered_in_any_unit(unit):
    data = noisy(
        lambda t: 3 * unit * np.sin(7.3 * t), noise=0.1 * unit, t=np.random.default_rng(1).uniform(0, 6, 40)
    )
    result = fit(curve("a*sin(w*t)", bounds={"a": [0.01 * unit, 100 * unit], "w": [0.5, 20]}), data)
    for name, truth in {"a": 3 * unit, "w": 7.3, "noise": 0.1 * unit}.items():
        entry = result["estimate"]["parameters"][name]
        assert abs(entry["estimate"] - truth) < 3 * entry["se"] < truth / 2
    assert len(result["optima"]) > 1


def test_a_power_of_time_with_a_test_at_time_zero():
    data = noisy(lambda t: np.sqrt(2 * t), noise=0.01, t=np.linspace(0, 5, 11))
    result = fit(curve("(k*t)**n", bounds={"k": [0.1, 10], "n": [0.1, 2]}, intervals=[]), data)
    assert [estimates(result)[name] for name in "kn"] == pytest.approx([2, 0.5], rel=0.02)


def test_a_categorical_factor():
    lots = {"lot": ["A", "B", "A", "B"], "response": [1, 5, 3, 7]}
    spec = curve(
        "a + d*(lot == 'B')", factor=[{"column": "lot", "levels": ["A", "B"]}], predict=[{"lot": "B"}]
    )
    result = fit(spec, lots)
    assert [estimates(result)[name] for name in "ad"] == pytest.approx([2, 4])
    assert result["estimate"]["predictions"][0]["estimate"] == pytest.approx(6)


def test_exact_data_give_the_exact_curve():
    result = fit(curve("a + b*x"), {"x": [1, 2, 3, 4], "response": [3, 5, 7, 9]})
    assert estimates(result) == pytest.approx({"a": 1, "b": 2, "noise": 0}, abs=1e-8)


def test_as_many_tests_as_parameters_give_no_interval():
    result = fit(curve("a + b*x"), {"x": [1, 2], "response": [3, 5]})
    slope = result["estimate"]["parameters"]["b"]
    assert (slope["estimate"], slope["se"], slope["wald"], slope["profile"]) == (
        pytest.approx(2),
        None,
        None,
        None,
    )
    assert (estimates(result)["noise"], result["estimate"]["log_likelihood"]) == (None, None)
    assert "no_degrees_of_freedom" in warning_codes(result)


def test_variables_are_learnt_from_the_first_record():
    campaign = cab.Campaign.create(curve("a + b*x"))
    for x, response in zip(*LINE.values(), strict=True):
        campaign = campaign.record(x=x, response=response)
    assert estimates(cab.fit(campaign, engine="inline").to_dict())["b"] == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("spec", "error", "words"),
    [
        (curve("a*exp(b*x)"), InputError, r'range for a, b.*spec\["bounds"\]'),
        (curve("a + b*log(x - 2)"), InputError, "row 1: .* x = 1"),
        (curve("a + b*x + c*2*x"), NoAnswerError, "singular"),
        (curve("a + b*x + c*x^2 + d*x^3 + e*x^4 + f*x^5"), NoAnswerError, "6 parameters.*there are 5"),
        (curve("2*x"), InputError, "no free parameter"),
        (curve("a + noise*x"), InputError, "may not use the name 'noise'"),
        (curve("a + b*x", predict=[{"z": 1}]), InputError, "unknown key 'predict.z'"),
        (curve("a + b*x", predict=[{}]), InputError, "gives no value to x"),
        (curve("a + b*x.y"), InputError, "formula = .*character 8"),
    ],
)
def test_refusals(spec, error, words):
    with pytest.raises(error, match=words):
        fit(spec, LINE)


def test_a_partial_prior_leaves_the_fit_standing():
    result = fit(curve("a + b*x", prior={"a": 1}), LINE)
    assert estimates(result)["b"] == pytest.approx(0.6)
    assert any("no value for b" in warning["message"] for warning in result["warnings"])
