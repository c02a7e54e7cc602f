"""Defective shares, mixtures, units dead on arrival, right truncation, and the normal and gamma laws."""

import numpy as np
import pytest
from scipy import optimize, stats

import cab
from cab_worker.numerics.differences import derivatives
from tests.life.plain_formulas import Life
from tests.life.studies import HEAT, assert_recovers, estimates, failures, model_of, simulated

MAIN = {
    "exponential": {"rate": 1e-3},
    "weibull": {"eta": 1000, "beta": 3},
    "lognormal": {"mu": 6.8, "sigma": 0.4},
    "loglogistic": {"mu": 6.8, "sigma": 0.25},
    "normal": {"mu": 900, "sigma": 250},
    "gamma": {"scale": 150, "shape": 6},
    "weibull3": {"eta": 900, "beta": 3.5, "gamma": 20},
}
WEAK = {
    "exponential": {"rate": 2e-2},
    "weibull": {"eta": 100, "beta": 1.5},
    "lognormal": {"mu": 4.4, "sigma": 0.6},
    "loglogistic": {"mu": 4.4, "sigma": 0.3},
    "normal": {"mu": 120, "sigma": 25},
    "gamma": {"scale": 60, "shape": 1.5},
}
KINDS = {
    "plain": {},
    "defective": {"defective": True},
    "dead": {"dead_on_arrival": True},
    "mixture": {"mixture": ["weak", "main"]},
    "all": {"mixture": ["weak", "main"], "defective": True, "dead_on_arrival": True},
}
MODELS = [(law, kind) for law in MAIN for kind in KINDS if law in WEAK or "mixture" not in KINDS[kind]]
TRUNCATED = {"columns": {"cutoff": "cutoff"}}
EVERY_KIND_OF_ROW = {
    "time": [90, 700, 1100, 400, 1500, 300, 500, 600, 800, 200, 450, 150, 650],
    "status": [
        *["failed"] * 3,
        *["right"] * 2,
        "left",
        "interval",
        "failed",
        "right",
        "failed",
        "interval",
        "left",
        "failed",
    ],
    "time_upper": [*[None] * 6, 900, *[None] * 3, 700, None, None],
    "entry": [*[0] * 7, 250, 100, 0, 0, 0, 300],
    "cutoff": [*[None] * 9, 600, 1000, 400, 950],
    "count": [1, 2, 1, 5, 30, 2, 3, 1, 4, 2, 1, 3, 1],
    "temperature": [60, 50, 60, 70, 55, 65, 60, 45, 60, 70, 60, 50, 65],
}


def spec_of(law, kind, **keys):
    own, truth = KINDS[kind], MAIN[law]
    if "mixture" in own:
        parts = {"weak": WEAK[law] | {"share": 0.25}, "main": truth}
        truth = {f"{name}.{key}": value for name, part in parts.items() for key, value in part.items()}
    for key, value in (("defective", {"fraction": 0.4}), ("dead_on_arrival", {"dead_fraction": 0.05})):
        truth = truth | (value if key in own else {})
    truth = truth | ({"temperature.Ea": 0.4} if "factor" in keys else {})
    return {
        "model": "life",
        "law": law,
        "evaluate": {"truth": truth},
        "plan": {"duration": 2500},
        **own,
        **keys,
    }


def plain_life(spec, values=None):
    return Life(spec["law"], values or spec["evaluate"]["truth"], spec.get("mixture", ()))


def fitted(spec, data):
    return cab.fit(cab.Campaign.create(spec, data)).to_dict()


def codes(result):
    return {warning["code"] for warning in result["warnings"]}


@pytest.mark.parametrize(("law", "kind"), MODELS)
def test_the_likelihood_is_the_plain_formula_under_every_kind_of_censoring(law, kind):
    spec, table = spec_of(law, kind, factor=[HEAT], **TRUNCATED), EVERY_KIND_OF_ROW
    if "dead_on_arrival" in spec:
        lost = {"time": 0, "status": "failed", "entry": 0, "count": 3, "temperature": 70}
        table = {name: [*column, lost.get(name)] for name, column in table.items()}
    model, tests, truth = model_of(spec, table)
    speed = np.exp(0.4 / 8.617333262e-5 * (1 / 333.15 - 1 / (np.array(table["temperature"]) + 273.15)))
    likelihood = model.likelihood(tests)
    own = likelihood.derivatives(truth[None])
    assert own.value[0] == pytest.approx(plain_life(spec).log_likelihood(table, speed), rel=1e-10)

    def values(points):
        return likelihood.value(points[0])[None]

    differenced = derivatives(values, truth[None], np.full((1, len(truth)), 2e-5))
    assert own.gradient == pytest.approx(differenced.gradient, rel=1e-5, abs=1e-5)
    assert own.hessian == pytest.approx(differenced.hessian, rel=1e-3, abs=2e-3)


@pytest.mark.parametrize(("law", "kind"), MODELS)
def test_the_answers_are_those_of_the_plain_formula(law, kind):
    asked = [{"time": 500}, {"age": 300, "time": 200}, {"quantity": "hazard", "time": 400}, {"p": 0.2}, {}]
    spec = spec_of(law, kind, predict=asked)
    model, _, truth = model_of(spec)
    life, found = plain_life(spec), [q.scale.natural(q.function(truth)) for q in model.predictions()]
    assert found[0] == pytest.approx(1 - life.failed(500), rel=1e-9)
    assert found[1] == pytest.approx((1 - life.failed(500)) / (1 - life.failed(300)), rel=1e-9)
    assert found[2] == pytest.approx(life.density(400) / (1 - life.failed(400)), rel=1e-9)
    assert life.failed(found[3]) == pytest.approx(0.2, rel=1e-9)
    mean = (1 - life.dead) * sum(share * part.mean() for share, part in life.parts)
    assert found[4] == pytest.approx(np.inf if life.fraction < 1 else mean, rel=1e-6)


@pytest.mark.parametrize(
    ("law", "kind", "heated"),
    [
        *(("weibull", kind, False) for kind in ("defective", "dead", "mixture", "all")),
        *((law, "plain", True) for law in ("normal", "gamma")),
        ("lognormal", "defective", True),
        ("normal", "mixture", False),
        ("loglogistic", "mixture", True),
    ],
)
def test_simulated_parameters_are_recovered(law, kind, heated):
    spec = spec_of(law, kind, intervals=["wald"], **({"factor": [HEAT]} if heated else {}))
    result = cab.fit(simulated(spec, 1500)).to_dict()
    assert_recovers(result, spec["evaluate"]["truth"])
    assert not codes(result) & {"poor_fit", "unsupported_subpopulation", "stress_law_misfit"}


def test_three_populations_come_in_order_with_their_shares():
    parts = {"a": (0.1, 20, 2), "b": (0.3, 300, 4), "c": (None, 2000, 5)}
    truth = {
        f"{n}.{k}": v
        for n, own in parts.items()
        for k, v in zip(("share", "eta", "beta"), own, strict=True)
        if v
    }
    spec = {"model": "life", "mixture": [*parts], "intervals": ["wald"], "evaluate": {"truth": truth}}
    result = cab.fit(simulated(spec, 400)).to_dict()
    assert_recovers(result, truth)
    found = estimates(result)
    assert result["estimate"]["statistics"]["c.share"] == pytest.approx(
        1 - found["a.share"] - found["b.share"]
    )
    assert [row["populations"] for row in result["ranking"]] == [3, 2, 1]


EARLY = {
    "time": [2, 5, 9, 14, 22, 30, 41, 60, 1000],
    "status": [*["failed"] * 8, "right"],
    "count": [*[1] * 8, 392],
}


def test_a_quantile_that_is_never_reached_is_null_with_its_reason_and_still_meets_a_requirement():
    asked = {"quantiles": [0.01, 0.1], "predict": [{}], "requirement": [{"p": 0.1, "at_least": 800}]}
    result = fitted({"model": "life", "defective": True, **asked}, EARLY)
    reached, never = result["estimate"]["quantiles"]
    assert estimates(result)["fraction"] == pytest.approx(8 / 400)  # All have come long before the end.
    assert 9 < reached["estimate"] < 30
    assert never["estimate"] is result["estimate"]["predictions"][0]["estimate"] is None
    assert never["recommended"] == [pytest.approx(1000), None]
    assert any("Only about 2% of the units can fail" in line for line in result["answer"])
    assert result["requirements"][0]["verdict"] == "met"
    binomial = stats.binomtest(8, 400).proportion_ci(method="wilson")
    assert result["estimate"]["parameters"]["fraction"]["recommended"] == pytest.approx(binomial, rel=0.1)
    plain = result["ranking"][1]
    assert (plain["defective"], plain["remark"]) == (False, "for comparison")
    assert plain["delta_aicc"] > 10


def test_where_every_unit_fails_the_fraction_rests_on_1_and_has_a_lower_bound():
    table = failures(31, 45, 52, 60, 66, 71, 80, 95, 110, 130)
    result, plain = (fitted({"model": "life", "defective": each}, table) for each in (True, False))
    assert estimates(result) == pytest.approx(estimates(plain) | {"fraction": 1})
    # Ten failures have the likelihood fraction^10, whatever their law.
    lowest = np.exp(-stats.chi2.ppf(0.95, 1) / 20)
    assert result["estimate"]["parameters"]["fraction"]["recommended"] == pytest.approx([lowest, 1], rel=1e-4)
    assert "unsupported_subpopulation" in codes(result)


@pytest.mark.parametrize("lost", [0, 3])
def test_units_dead_on_arrival_are_a_binomial_count_that_leaves_the_law_alone(lost):
    working = {
        "time": [31, 45, 60, 71, 95, 100],
        "status": [*["failed"] * 5, "right"],
        "count": [1] * 5 + [12],
    }
    table = {
        name: [*working[name], cell] for name, cell in (("time", 0), ("status", "failed"), ("count", lost))
    }
    result = fitted(
        {"model": "life", "dead_on_arrival": True, "quantiles": [0.01], "predict": [{"time": 50}]}, table
    )
    plain, share = fitted({"model": "life", "predict": [{"time": 50}]}, working), lost / (17 + lost)
    assert estimates(result) == pytest.approx(estimates(plain) | {"dead_fraction": share})
    exact = stats.binomtest(lost, 17 + lost).proportion_ci()
    assert result["estimate"]["parameters"]["dead_fraction"]["recommended"] == pytest.approx(exact)
    (own,), (of_working,) = (each["estimate"]["predictions"] for each in (result, plain))
    assert own["estimate"] == pytest.approx((1 - share) * of_working["estimate"])
    assert own["nonparametric"]["estimate"] == pytest.approx(15 / (17 + lost))
    assert (result["estimate"]["quantiles"][0]["estimate"] == 0) == bool(lost)


def test_right_truncation_finds_the_maximum_of_the_plain_formula():
    rng = np.random.default_rng(0)
    lives, cutoffs = 100 * rng.weibull(2, 300), rng.uniform(40, 200, 300)
    table = failures(*lives[lives < cutoffs]) | {"cutoff": cutoffs[lives < cutoffs]}
    result = fitted({"model": "life", "quantiles": [0.1], **TRUNCATED}, table)

    def loss(logs):
        return -Life("weibull", dict(zip(("eta", "beta"), np.exp(logs), strict=True))).log_likelihood(table)

    best = optimize.minimize(loss, np.log([100, 2]))
    assert [*estimates(result).values()] == pytest.approx(np.exp(best.x), rel=1e-4)
    assert codes(result) & {"right_truncated", "poor_fit"} == {"right_truncated"}
    assert "nonparametric" not in result["estimate"]["quantiles"][0]


def test_replicates_of_a_truncated_table_follow_the_truncated_law():
    model, tests, truth = model_of(
        spec_of("weibull", "plain", **TRUNCATED), failures(500) | {"cutoff": [800]}
    )
    drawn, life = (
        model.replicate(truth, tests, 2000, np.random.default_rng(0)),
        Life("weibull", MAIN["weibull"]),
    )
    assert stats.kstest(life.failed(drawn["time"][:, 0]) / life.failed(800), "uniform").pvalue > 0.01


def test_a_cutoff_that_means_something_else_changes_nothing():
    table = {"time": [10, 20, 35, 50], "status": ["failed"] * 3 + ["right"]}
    plain = estimates(fitted({"model": "life"}, table))
    with pytest.warns(UserWarning, match="'cutoff' is ignored.*row 4"):
        assert estimates(fitted({"model": "life"}, table | {"cutoff": [50] * 4})) == plain
    as_factor = {
        "model": "life",
        "factor": [{"column": "cutoff", "law": "loglinear"}],
        "fixed": {"cutoff.b": 0},
    }
    assert estimates(fitted(as_factor, table | {"cutoff": [1, 2, 3, 9]})) == pytest.approx(
        plain | {"cutoff.b": 0}
    )


def test_a_complete_normal_sample_has_the_textbook_intervals():
    lives = np.array([812, 930, 1010, 1045, 1190, 1260, 875, 1120.0])
    found = fitted({"model": "life", "law": "normal", "quantiles": [0.01]}, failures(*lives))["estimate"]
    mean, sd, size, ends = lives.mean(), lives.std(ddof=1), len(lives), np.array([0.025, 0.975])
    mu, sigma = found["parameters"].values()
    assert mu["recommended"] == pytest.approx(mean + stats.t.ppf(ends, size - 1) * sd / size**0.5, rel=1e-3)
    assert sigma["recommended"] == pytest.approx(
        sd * np.sqrt((size - 1) / stats.chi2.isf(ends, size - 1)), rel=2e-3
    )
    factors = stats.nct.ppf(ends, size - 1, stats.norm.ppf(0.01) * size**0.5) / size**0.5
    assert found["quantiles"][0]["recommended"] == pytest.approx(mean + factors * sd, abs=0.01 * sd)


def test_a_normal_law_that_fails_before_the_age_of_0_says_so():
    result = fitted({"model": "life", "law": "normal", "quantiles": [0.01]}, failures(5, 20, 60, 150, 400))
    assert result["estimate"]["quantiles"][0]["estimate"] < 0
    assert "negative_lives" in codes(result)


@pytest.mark.parametrize("shape", [0.2, 3, 5000])
def test_the_gamma_law_agrees_with_scipy(shape):
    lives = np.random.default_rng(1).gamma(shape, 7e-3, 40)
    theirs, _, scale = stats.gamma.fit(lives, floc=0)
    result = fitted({"model": "life", "law": "gamma", "intervals": ["wald"]}, failures(*lives))
    assert estimates(result) == pytest.approx({"scale": scale, "shape": theirs}, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_mixture_of_one_population_is_never_given_with_confidence(seed):
    table = failures(*100 * np.random.default_rng(seed).weibull(2, 60))
    try:
        said = str(
            fitted({"model": "life", "mixture": ["weak", "main"], "intervals": ["wald"]}, table)["warnings"]
        )
    except cab.NoAnswerError as refusal:
        said = str(refusal)
    assert "do not support" in said or "do not tell so many populations apart" in said


@pytest.mark.parametrize(
    ("keys", "table", "error", "words"),
    [
        ({"mixture": ["a"]}, EARLY, cab.InputError, "two or more different"),
        ({"mixture": ["a", "b"], "law": "bathtub"}, EARLY, cab.InputError, "use one of exponential"),
        ({"mixture": ["a", "b"]}, EARLY, cab.NoAnswerError, "8 failures cannot support a mixture of 2"),
        ({"defective": True, "fixed": {"fraction": 5}}, EARLY, cab.InputError, "5% is 0.05"),
        (
            {"defective": True, **TRUNCATED},
            failures(1, 2, 4) | {"cutoff": [9] * 3},
            cab.NoAnswerError,
            "add the survivors",
        ),
        (
            {"defective": True, "acceleration": "x^fraction"},
            failures(1, 2) | {"x": [1, 2]},
            cab.InputError,
            "two parameters",
        ),
        ({}, failures(0, 2, 4), cab.InputError, "row 1.*dead_on_arrival"),
        (
            {"columns": {"cutoff": "c"}},
            failures(1, 20) | {"c": [9, 9]},
            cab.InputError,
            "row 2: c = 9.*no earlier",
        ),
        (TRUNCATED, failures(5, 7, 8, 9, 9.5, 9.8) | {"cutoff": [10] * 6}, cab.NoAnswerError, "thin out"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(keys, table, error, words):
    with pytest.raises(error, match=words):
        fitted({"model": "life", **keys}, table)


@pytest.mark.parametrize("tested", [False, True])
def test_a_plan_is_never_made_under_the_plain_law_that_is_only_ranked(tested):
    spec = spec_of("weibull", "defective", factor=[HEAT], intervals=["wald"])
    campaign = (
        simulated(spec, 100) if tested else cab.Campaign.create(spec | {"prior": spec["evaluate"]["truth"]})
    )
    with pytest.raises(cab.NoAnswerError, match="plans are for one population"):
        cab.plan(campaign)
