"""Recommended intervals that are not exact: their coverage, their invariances, and when they are withheld."""

import numpy as np
import pytest
from scipy import optimize, stats

import cab
from benchmarks import coverage
from tests.jobs import fit, warning_codes
from tests.one_shot.campaigns import NEYER_SHOTS

SHOTS = {"model": "one-shot", "sided": "one"}
TIMED = {"time": [35.0, 61, 88, 140, 150], "status": ["failed"] * 4 + ["right"], "count": [1, 1, 1, 1, 16]}


def recommended(result):
    estimate = result["estimate"]
    return np.array(
        [each["recommended"] for each in estimate["quantiles"] + estimate["predictions"]], dtype=float
    )


@pytest.mark.parametrize("design", ["Neyer, levels off by σ/4", "Bruceton, step σ/2"])
def test_the_outer_one_shot_bounds_cover(design):
    covered = np.array(coverage.one_shot(700, design))[:, :2]
    assert covered.min() > 93
    assert 94 < covered.mean() < 97.5


def test_a_few_fixed_levels_that_often_give_no_overlap_are_covered():
    """Over every outcome, by its binomial chance. The one with no contrary shot alone has a chance of 13%."""
    levels, z = np.array([-1.95, -0.825, 0.3, 1.425, 2.55]), stats.norm.ppf(0.001)
    responses = np.indices([7] * 5).reshape(5, -1).T
    chances = stats.binom.pmf(responses, 6, stats.norm.cdf(levels)).prod(axis=1)
    responses, chances = responses[chances > 1e-5], chances[chances > 1e-5]
    counts = np.hstack([responses, 6.0 - responses])
    tests = {"level": 0 * counts + np.tile(levels, 2), "response": 0 * counts + np.repeat([1, 0], 5)}
    model = coverage.model_of(SHOTS)[0]
    with np.errstate(all="ignore"):
        ends, kept = coverage.bounds(model, tests | {"count": counts}, [model.quantile(0.001)])
    assert chances[kept] @ (ends[:, 0, 0] <= z) > 0.95
    assert chances[kept] @ (ends[:, 0, 0] > z - 5) > 0.5


@pytest.mark.parametrize(
    "cell", ["Timed, 10 of 25 expected, lognormal", "Accelerated, timed, 10 of 21 expected"]
)
def test_each_end_of_a_life_bound_covers(cell):
    assert coverage.life(600, cell)[0] == pytest.approx(95, abs=3)  # Three standard errors.


def test_each_end_of_a_timed_programmes_mtbf_covers():
    assert coverage.growth(2000, "Timed, 8 expected")[0] == pytest.approx(95, abs=1.5)


def test_the_modified_root_of_a_timed_programme_is_that_of_its_exponential_family():
    """For beta in closed form: the Wald statistic in the canonical parameter, adjusted for the nuisance."""
    times, end = np.array([4.0, 15, 50, 120, 300]), 400
    data = {"system": ["a"] * 6, "time": [*times, end], "event": [1] * 5 + [0]}
    beta = fit({"model": "growth", "sided": "one"}, data)["estimate"]["parameters"]["beta"]
    ratios = np.array(beta["recommended"]) / beta["estimate"]
    roots = np.sign(ratios - 1) * np.sqrt(10 * (ratios - 1 - np.log(ratios)))
    modified = roots + np.log((ratios - 1) * np.sqrt(5) / roots) / roots
    assert modified == pytest.approx(stats.norm.ppf([0.05, 0.95]), abs=2e-3)
    assert stats.gamma.cdf(5 * ratios, 5) == pytest.approx([0.05, 0.95], abs=1e-3)


@pytest.mark.parametrize("confidence", [0.55, 0.7, 0.99])
def test_the_modified_root_is_all_but_exact_at_any_confidence(confidence):
    """A wide bound on beta turns the exact interval off, and leaves the likelihood as it is."""
    spec = {"model": "life", "sided": "one", "confidence": confidence, "quantiles": [0.1, 0.9]}
    data = {"time": np.random.default_rng(0).weibull(2, 12), "status": ["failed"] * 12}
    exact, modified = fit(spec, data), fit(spec | {"bounds": {"beta": [1e-3, 1e3]}}, data)
    assert modified["estimate"]["quantiles"][0]["recommended_method"] == "modified likelihood root"
    assert recommended(modified) == pytest.approx(recommended(exact), rel=0.015)


@pytest.mark.parametrize(
    ("spec", "data", "key"), [({"model": "life"}, TIMED, "time"), (SHOTS, NEYER_SHOTS, "level")]
)
def test_a_bound_on_a_quantile_is_the_bound_on_its_probability(spec, data, key):
    lower, upper = recommended(fit(spec | {"quantiles": [0.2]}, data))[0]
    ends = recommended(fit(spec | {"quantiles": [], "predict": [{key: lower}, {key: upper}]}, data))
    shares = 1 - ends[:, ::-1] if key == "time" else ends
    assert [shares[0, 1], shares[1, 0]] == pytest.approx([0.2, 0.2], abs=2e-4)


def test_no_seed_declared_method_order_or_unit_moves_a_one_shot_bound():
    plain = recommended(fit(SHOTS, NEYER_SHOTS))
    declared = SHOTS | {"plan": {"method": "neyer"}, "prior": {"median_range": [0.6, 1.4], "sigma": 0.1}}
    backwards = {name: list(column)[::-1] for name, column in NEYER_SHOTS.items()}
    assert recommended(fit(declared, backwards, seed=7)) == pytest.approx(plain)
    mirrored = NEYER_SHOTS | {"level": 5 - 1e6 * np.array(NEYER_SHOTS["level"])}
    turned = recommended(fit(SHOTS | {"direction": "decreasing"}, mirrored))
    assert (5 - turned[:, ::-1]) / 1e6 == pytest.approx(plain)


def test_no_seed_or_unit_moves_a_life_bound():
    spec = {"model": "life", "quantiles": [0.01, 0.5]}
    scaled = TIMED | {"time": 1e6 * np.array(TIMED["time"])}
    assert recommended(fit(spec, scaled, seed=3)) / 1e6 == pytest.approx(
        recommended(fit(spec, TIMED)), rel=1e-5
    )


@pytest.mark.parametrize("keys", [{}, {"bounds": {"sigma": [0.3, 0.6]}}, {"bounds": {"mu": [4.4, 4.45]}}])
def test_without_overlap_each_bound_is_where_the_likelihood_falls_to_one_critical_value(keys):
    levels, signs = np.array([1, 2.5, 3.2, 3.9, 4.2, 4.6, 4.8, 5.5, 6, 7, 8, 9.0]), np.repeat([-1, 1], [5, 7])
    result = fit(SHOTS | {"quantiles": [0.01, 0.99]} | keys, {"level": levels, "response": (signs > 0) * 1})
    assert result["estimate"]["quantiles"][0]["estimate"] is None
    mu, sigma = (
        keys.get("bounds", {}).get(name, ends) for name, ends in (("mu", (-99, 99)), ("sigma", (1e-3, 99)))
    )

    def best(level, z):
        least, most = np.sort((level - np.array(mu)) / z)
        limits = max(least, sigma[0]), min(most, sigma[1])
        found = optimize.minimize_scalar(
            lambda s: -stats.norm.logcdf(signs * (z + (levels - level) / s)).sum(),
            bounds=limits,
            options={"xatol": 1e-9},
        )
        return found.fun

    (no_fire, _), (_, all_fire) = recommended(result)
    z = stats.norm.ppf(0.99)
    if "sigma" in keys.get("bounds", {}):
        assert no_fire < 4.2 - 0.6 * z and all_fire > 4.6 + 0.6 * z  # noqa: PT018
    assert best(no_fire, -z) == pytest.approx(best(all_fire, z), rel=1e-5)
    assert 2.4 < np.sqrt(2 * best(all_fire, z)) < 3.2


def test_a_large_sample_takes_walds_interval_unless_one_lot_has_few_failures():
    times, lots = np.random.default_rng(0).weibull(2, 1500), np.repeat(["a", "b"], [1495, 5])
    spec, data = {"model": "life", "quantiles": [0.1]}, {"time": times, "status": ["failed"] * 1500}
    b10 = fit(spec, data)["estimate"]["quantiles"][0]
    assert (b10["recommended"], b10["recommended_method"]) == (b10["wald"], "Wald, large sample")
    by_lot = fit(spec | {"factor": [{"column": "lot", "law": "category"}]}, data | {"lot": lots})
    assert by_lot["estimate"]["parameters"]["lot.b.b"]["recommended_method"] == "modified likelihood root"


def test_a_hazard_that_jumps_has_no_bound_and_meets_no_requirement():
    spec = {
        "model": "life",
        "law": "bertholon",
        "quantiles": [0.1],
        "requirement": [{"p": 0.1, "at_least": 1}],
    }
    truth = {"eta0": 3000, "eta1": 400, "beta": 2.5, "t0": 600}
    result = cab.fit(cab.simulate(spec | {"evaluate": {"truth": truth}}, 80), engine="inline").to_dict()
    assert result["estimate"]["quantiles"][0]["recommended"] is None
    assert result["requirements"][0]["verdict"] == "undecided"
    assert "no_trusted_bound" in warning_codes(result)
    assert any(sentence.startswith("No bound can be trusted") for sentence in result["answer"])


def test_the_answer_says_when_a_bound_is_not_calibrated():
    data = {"time": [20.0, 100, 250, 400], "status": ["failed"] * 4}
    spec = {"model": "life", "quantiles": [0.1]}
    three = spec | {"law": "weibull3", "fixed": {"beta": 3}}
    said = [" ".join(fit(each, data)["answer"]) for each in (spec, three)]
    assert ["No exact or calibrated bound" in each for each in said] == [False, True]
