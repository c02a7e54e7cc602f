import numpy as np
import pytest
from scipy import special, stats

from tests.jobs import fit, plan, warning_codes
from tests.one_shot.campaigns import NEYER_LEVELS, NEYER_PRIOR, NEYER_SHOTS, first_shots, run_through, spec

BAYES = spec(prior=NEYER_PRIOR, plan={"method": "bayes"}, intervals=[])
TAILS = [0.025, 0.5, 0.975]


def summary(entry):
    return np.array([entry["credible"][0], entry["estimate"], entry["credible"][1]])


def stretched(centre, scale, reach, size=600):
    return centre + scale * np.sinh(np.linspace(-reach, reach, size))


def brute_force(shots, mus, log_sigmas):
    """The documented posterior on a plain grid: the weights (sigma, mu)."""
    mu, log_sigma = np.meshgrid(mus, log_sigmas)
    sigma = np.exp(log_sigma)
    log_density = stats.t.logpdf(log_sigma, 4, np.log(0.1), 1.5) + stats.t.logpdf(
        mu, 3, 1, np.hypot(0.2, 4 * sigma)
    )
    for level, response, count in zip(
        shots["level"], shots["response"], shots.get("count", [1] * 20), strict=False
    ):
        log_density += count * special.log_ndtr((2 * response - 1) * (level - mu) / sigma)
    cells = np.outer(*(np.gradient(axis) if len(axis) > 1 else [1] for axis in (log_sigmas, mus)))
    weights = np.exp(log_density - log_density.max()) * cells
    return weights / weights.sum()


def probabilities(values, grid, weights):
    return np.interp(values, grid, np.cumsum(weights) - weights / 2)


def two_levels(low, high, counts):
    return {"level": [low, low, high, high], "response": [0, 1, 0, 1], "count": counts}


@pytest.mark.parametrize(
    ("shots", "mus", "log_sigmas"),
    [
        (NEYER_SHOTS, stretched(5.4, 0.5, 8), stretched(0, 0.3, 5)),
        (first_shots(10), stretched(4.15, 0.03, 22, 1200), stretched(-1, 1, 4, 300)),
        (first_shots(3), stretched(1.4, 0.03, 22, 1200), stretched(-2, 1, 4, 300)),
        (two_levels(4, 6, [8e5, 2e5, 1e5, 9e5]), stretched(4.793, 1e-3, 3), stretched(-0.06, 1e-3, 3)),
        (two_levels(1e6 - 1, 1e6 + 1, [80, 20, 10, 90]), stretched(1e6, 0.1, 5), stretched(0, 0.1, 4)),
        (two_levels(1e4 - 1, 1e4 + 1, [34, 4, 3, 35]), stretched(1e4, 0.1, 60, 2000), stretched(0, 0.3, 5.9)),
    ],
    ids=["overlap", "gap", "one outcome", "far narrower", "far away", "two hills"],
)
def test_the_posterior_is_that_of_a_brute_force_integral(shots, mus, log_sigmas):
    parameters, weights = fit(BAYES, shots)["with_prior"]["parameters"], brute_force(shots, mus, log_sigmas)
    assert probabilities(summary(parameters["mu"]), mus, weights.sum(0)) == pytest.approx(TAILS, abs=2e-3)
    log_sigma = np.log(summary(parameters["sigma"]))
    assert probabilities(log_sigma, log_sigmas, weights.sum(1)) == pytest.approx(TAILS, abs=2e-3)


def test_the_credible_interval_of_a_quantile_holds_its_share_of_the_posterior():
    mus, log_sigmas = stretched(5.4, 0.5, 8), stretched(0, 0.3, 5)
    weights, all_fire = brute_force(NEYER_SHOTS, mus, log_sigmas), mus + 3.0902 * np.exp(log_sigmas)[:, None]
    ends = fit(BAYES, NEYER_SHOTS)["with_prior"]["quantiles"][2]["credible"]
    assert [weights[all_fire < end].sum() for end in ends] == pytest.approx([0.025, 0.975], abs=1e-3)


def test_fixed_and_bounded_parameters():
    mus = stretched(5, 0.5, 5)
    known = fit({**BAYES, "fixed": {"sigma": 1}}, NEYER_SHOTS)["with_prior"]["parameters"]
    assert known["sigma"] == {"estimate": 1, "se": None, "credible": None, "fixed": True}
    weights = brute_force(NEYER_SHOTS, mus, np.zeros(1))[0]
    assert probabilities(summary(known["mu"]), mus, weights) == pytest.approx(TAILS, abs=1e-3)
    log_sigmas = np.linspace(np.log(2), np.log(2.1), 2000)
    bounded = fit({**BAYES, "bounds": {"sigma": [2, 2.1]}}, NEYER_SHOTS)["with_prior"]["parameters"]["sigma"]
    weights = brute_force(NEYER_SHOTS, mus[::4], log_sigmas).sum(1)
    assert probabilities(np.log(summary(bounded)), log_sigmas, weights) == pytest.approx(TAILS, abs=2e-3)


def test_what_the_posterior_rests_on_is_said():
    no_overlap = fit(BAYES, first_shots(10))
    assert no_overlap["estimate"] is None
    assert {"no_overlap", "rests_on_prior"} <= warning_codes(no_overlap)
    assert "credible_intervals" in warning_codes(fit(BAYES, NEYER_SHOTS))
    wrong_unit = {**NEYER_SHOTS, "level": 1 + 1e-6 * np.array(NEYER_LEVELS)}
    assert "prior_conflict" in warning_codes(fit(BAYES, wrong_unit))


@pytest.mark.parametrize("done", [0, 10, 20])
@pytest.mark.parametrize("unit", [1e-6, -1e6])
def test_a_change_of_unit_changes_only_the_unit(done, unit):
    prior = {"mu_range": sorted([0.6 * unit, 1.4 * unit]), "sigma": 0.1 * abs(unit)}
    shots = first_shots(done) and {**first_shots(done), "level": unit * np.array(NEYER_LEVELS[:done])}
    scaled = plan({**BAYES, "prior": prior, "direction": "increasing" if unit > 0 else "decreasing"}, shots)
    plain = plan(BAYES, first_shots(done))
    assert scaled["next_tests"][0]["level"] / unit == pytest.approx(plain["next_tests"][0]["level"], rel=1e-6)
    all_fire = [
        np.sort(summary(each["with_prior"]["quantiles"][2]) / by) for each, by in ((scaled, unit), (plain, 1))
    ]
    assert all_fire[0] == pytest.approx(all_fire[1], rel=1e-6)


def test_it_aims_at_sigma_unless_given_a_quantile():
    shots, places = two_levels(4, 6, [8400, 1600, 1600, 8400]), {}
    for name, settings in {"sigma": {}, "quantile": {"quantile": 0.5}}.items():
        result = plan(
            spec(prior={"mu": 5, "sigma": 1}, plan={"method": "bayes", **settings}, intervals=[]), shots
        )
        assert result["design"]["criterion"] == name
        at = result["design"]["at"]
        places[name] = abs(result["next_tests"][0]["level"] - at["mu"]) / at["sigma"]
    assert places == pytest.approx({"sigma": 1.575, "quantile": 0}, abs=0.02)


def test_it_reaches_a_median_that_is_a_thousand_guesses_away():
    levels, _ = run_through(BAYES, [0] * 10)
    assert levels == sorted(levels)
    assert levels[-1] > 100
