import math

import numpy as np
import pytest
from scipy import optimize, stats

from cab_shared.errors import NoAnswerError
from tests.jobs import fit, warning_codes
from tests.one_shot.campaigns import LAWS, NEYER_SHOTS, simulated, spec
from tests.reference import close_to

# A quarter respond at 1 and three quarters at 3: two parameters reproduce both shares exactly.
TWO_LEVELS = {"level": [1, 1, 3, 3], "response": [1, 0, 1, 0], "count": [10, 30, 30, 10]}


def values(result, key="estimate"):
    return [entry[key] for entry in result["estimate"]["parameters"].values()]


@pytest.mark.parametrize(
    ("law", "mu", "sigma"),
    [
        ("normal", 2, 1 / 0.6744897501960817),
        ("logistic", 2, 1 / math.log(3)),
        ("lognormal", math.log(3) / 2, math.log(3) / 2 / 0.6744897501960817),
        ("loglogistic", math.log(3) / 2, 0.5),
    ],
)
def test_two_levels_by_hand(law, mu, sigma):
    result = fit(spec(law=law, predict=[{"level": 3}]), TWO_LEVELS)
    assert values(result) == pytest.approx([mu, sigma], rel=1e-10)
    assert result["estimate"]["log_likelihood"] == pytest.approx(20 * math.log(0.25) + 60 * math.log(0.75))
    assert result["tests"] == 80
    # There the model is a plain binomial, 30 in 40.
    (probability,) = result["estimate"]["predictions"]
    assert probability["se"] == pytest.approx(math.sqrt(0.75 * 0.25 / 40), rel=1e-6)
    for end in probability["profile"]:
        drop = stats.binom.logpmf(30, 40, 0.75) - stats.binom.logpmf(30, 40, end)
        assert 2 * drop == pytest.approx(stats.chi2.ppf(0.95, 1), rel=1e-6)


def test_neyer_published_estimate():
    assert values(fit(spec(), NEYER_SHOTS)) == pytest.approx([5.39, 1.04], abs=0.005)


def brute_force_drop(data, law, level, z):
    """Twice the drop when the curve must pass through (level, z), by a scalar search over its slope."""
    x, sign = np.asarray(data["level"]), 2 * np.asarray(data["response"]) - 1

    def loss(intercept, slope, origin):
        return -law.logcdf(sign * (intercept + slope * (x - origin))).sum()

    best = optimize.minimize(lambda v: loss(*v, x.mean()), [0, 0], method="BFGS").fun
    held = optimize.minimize_scalar(
        lambda s: loss(z, np.exp(s), level), bounds=(-30, 5), options={"xatol": 1e-9}
    )
    return 2 * (held.fun - best)


@pytest.mark.parametrize("seed", range(24))
def test_profile_ends_drop_by_the_chi_square_quantile(seed):
    data = simulated(seed, shots=6 + seed)
    name, law = [("normal", stats.norm), ("logistic", stats.logistic)][seed % 2]
    try:
        result = fit(spec(law=name, predict=[{"level": 6.5}], intervals=["profile"]), data)
    except NoAnswerError as refusal:
        assert refusal.code in ("no_overlap", "reversed_trend")  # noqa: PT017
        return
    assert "interval_not_found" not in warning_codes(result)
    critical = stats.chi2.ppf(0.95, 1)
    for entry in result["estimate"]["quantiles"]:
        for end, far in zip(entry["profile"], (-1e5, 1e5), strict=True):
            drop = brute_force_drop(data, law, far if end is None else end, law.ppf(entry["p"]))
            assert drop < critical if end is None else drop == pytest.approx(critical, abs=1e-4)
    for end in result["estimate"]["predictions"][0]["profile"]:
        assert brute_force_drop(data, law, 6.5, law.ppf(end)) == pytest.approx(critical, abs=1e-3)


def test_one_sided_bounds_are_the_ends_of_a_wider_two_sided_interval():
    one = fit(spec(sided="one", confidence=0.95), NEYER_SHOTS)["estimate"]["quantiles"][2]
    two = fit(spec(confidence=0.90), NEYER_SHOTS)["estimate"]["quantiles"][2]
    assert one["wald"] + one["profile"] == pytest.approx(two["wald"] + two["profile"])
    assert one["wald"][1] == pytest.approx(one["estimate"] + 1.6448536269514722 * one["se"])


def test_decreasing_is_the_mirror_image():
    rising = fit(spec(), NEYER_SHOTS)["estimate"]
    mirrored = {**NEYER_SHOTS, "level": [-level for level in NEYER_SHOTS["level"]]}
    falling = fit(spec(direction="decreasing"), mirrored)["estimate"]
    for up, down in zip(rising["quantiles"], falling["quantiles"], strict=True):
        assert [-end for end in down["profile"][::-1]] == pytest.approx(up["profile"])


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_change_of_unit_changes_only_the_unit(law, unit):
    plain = fit(spec(law=law), NEYER_SHOTS)["estimate"]
    scaled = fit(spec(law=law), {**NEYER_SHOTS, "level": np.array(NEYER_SHOTS["level"]) * unit})["estimate"]
    assert scaled["log_likelihood"] == pytest.approx(plain["log_likelihood"], abs=1e-9)
    for before, after in zip(plain["quantiles"], scaled["quantiles"], strict=True):
        for key in ("estimate", "se", "wald", "profile"):
            assert after[key] == close_to((np.array(before[key]) * unit).tolist(), 1e-7)


def test_levels_far_from_zero():
    shifted = fit(spec(), {**NEYER_SHOTS, "level": np.array(NEYER_SHOTS["level"]) + 1e6})["estimate"]
    plain = fit(spec(), NEYER_SHOTS)["estimate"]
    for key in ("wald", "profile"):
        assert np.array(shifted["quantiles"][2][key]) - 1e6 == pytest.approx(
            plain["quantiles"][2][key], abs=1e-4
        )


def test_counts_stand_for_repeated_rows():
    repeated = {name: np.repeat(TWO_LEVELS[name], TWO_LEVELS["count"]) for name in ("level", "response")}
    assert values(fit(spec(), repeated), "se") == pytest.approx(values(fit(spec(), TWO_LEVELS), "se"))


def test_many_shots_recover_the_truth_with_wald_alone():
    result = fit(spec(), simulated(0, shots=30_000, mu=50, sigma=3))
    assert (np.abs(np.array(values(result)) - [50, 3]) < 3 * np.array(values(result, "se"))).all()
    assert "profile" not in result["estimate"]["quantiles"][0]
    assert "few_tests" not in warning_codes(result)


def test_the_islands_find_newtons_maximum():
    forced = fit(spec(), NEYER_SHOTS, search="global")
    assert (forced["estimate"]["solver"], len(forced["optima"])) == ("islands", 1)
    assert values(forced) == pytest.approx(values(fit(spec(), NEYER_SHOTS)), rel=1e-9)


def test_few_tests_and_extrapolation_are_flagged():
    result = fit(spec(predict=[{"level": 5}, {"level": 9}]), NEYER_SHOTS)
    assert {"few_tests", "extrapolation"} <= warning_codes(result)
    entries = result["estimate"]["quantiles"] + result["estimate"]["predictions"]
    assert [entry.get("extrapolated", False) for entry in entries] == [True, False, True, False, True]


@pytest.mark.parametrize(
    ("levels", "responses", "code", "words"),
    [
        ([1, 2, 3.5, 4], [0, 0, 1, 1], "no_overlap", "a gap of 1.5"),
        ([1, 2, 2, 3], [0, 0, 1, 1], "point_overlap", "one level only, 2"),
        ([1, 2, 3], [0, 0, 0], "no_overlap", "higher levels"),
        ([1, 2, 3, 4], [1, 1, 0, 0], "reversed_trend", "direction"),
        ([0.1, 0.2, 0.3], [1, 0, 1], "reversed_trend", "flat"),
    ],
)
def test_no_sigma_is_given_where_none_exists(levels, responses, code, words):
    with pytest.raises(NoAnswerError, match=words) as refusal:
        fit(spec(intervals=["wald", "profile"]), {"level": levels, "response": responses})
    assert refusal.value.code == code


def test_a_fixed_sigma_needs_no_overlap():
    result = fit(spec(fixed={"sigma": 2}), {"level": [1, 3], "response": [0, 1]})
    mu, sigma = result["estimate"]["parameters"].values()
    assert mu["estimate"] == pytest.approx(2)
    assert (sigma["estimate"], sigma["se"], sigma["fixed"]) == (2, None, True)


def test_a_bound_that_binds_is_flagged_and_one_that_does_not_still_ends_the_profile():
    bound = fit(spec(bounds={"sigma": [2, 3]}), NEYER_SHOTS)
    sigma = bound["estimate"]["parameters"]["sigma"]
    assert (sigma["estimate"], sigma["se"], sigma["on_bound"]) == (pytest.approx(2), None, True)
    assert "on_bound" in warning_codes(bound)
    loose = fit(spec(bounds={"sigma": [0.1, 1.5]}), NEYER_SHOTS)
    assert loose["estimate"]["parameters"]["sigma"]["profile"][1] == pytest.approx(1.5)
