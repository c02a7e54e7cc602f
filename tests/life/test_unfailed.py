"""Groups and modes with no failure, against likelihoods that are written out here."""

import numpy as np
import pytest
from scipy import optimize, stats

from cab_shared.errors import NoAnswerError
from tests.jobs import fit, plan, warning_codes
from tests.life.studies import estimates

DROP = stats.chi2.ppf(0.95, 1) / 2
TIMES = np.array([210.0, 340, 480, 530, 690, 760])
A = {"time": [*TIMES, 800], "status": ["failed"] * 6 + ["right"], "count": [1] * 6 + [20], "lot": ["a"] * 7}
LOT = {"column": "lot", "law": "category"}
SPEC = {"model": "life", "factor": [LOT], "quantiles": []}
STANDARD = {"weibull": stats.gumbel_l, "lognormal": stats.norm, "loglogistic": stats.logistic}


def close(value):
    return pytest.approx(value, rel=1e-4)


def with_survivors(data, **row):
    row = {"time": 600, "status": "right", "count": 50} | row
    return {name: [*column, row.get(name)] for name, column in data.items()}


def profile_end(log_likelihood, peak, exact_interval):
    """Of a function of (the quantity, a location, a log scale)."""

    def excess(value):
        best = optimize.minimize(lambda x: -log_likelihood(value, *x), [7, -0.5], method="BFGS")
        return -best.fun - (peak - DROP)

    return optimize.brentq(excess, *exact_interval, xtol=1e-7)


def of_lot_a(standard, location, log_scale):
    z = (np.log([*TIMES, 800]) - location) / np.exp(log_scale)
    return (standard.logpdf(z[:-1]) - log_scale - np.log(TIMES)).sum() + 20 * standard.logsf(z[-1])


@pytest.mark.parametrize("reference", ["a", "b"])
@pytest.mark.parametrize(("law", "link"), [*((law, "acceleration") for law in STANDARD), ("weibull", "cox")])
def test_a_level_with_no_failure_has_a_lower_bound(law, link, reference):
    asked = [{"time": 600, "lot": "b"}, {"p": 0.1, "lot": "b"}, {"p": 0.1, "lot": "a"}]
    spec = SPEC | {"law": law, "link": link, "factor": [LOT | {"reference": reference}], "predict": asked}
    result = fit(spec, with_survivors(A, lot="b"))
    alone = fit({"model": "life", "law": law, "quantiles": [0.1]}, {k: A[k] for k in A if k != "lot"})[
        "estimate"
    ]
    estimate, standard = result["estimate"], STANDARD[law]
    reliability, life, other = estimate["predictions"]
    assert "no_failure" in warning_codes(result)
    assert estimate["aic"] == pytest.approx(alone["aic"] + 2)
    for key in ("estimate", "se", "wald", "profile"):
        assert other[key] == pytest.approx(alone["quantiles"][0][key], rel=1e-4)

    def by_life(log_life, location, log_scale):
        z = (np.log(600) - log_life) / np.exp(log_scale) + standard.ppf(0.1)
        return of_lot_a(standard, location, log_scale) + 50 * standard.logsf(z)

    def by_effect(b, location, log_scale):
        z = (np.log(600) - location + b * (link != "cox")) / np.exp(log_scale) + b * (link == "cox")
        return of_lot_a(standard, location, log_scale) + 50 * standard.logsf(z)

    peak, effect = (
        alone["log_likelihood"],
        estimate["parameters"]["lot.b.b" if reference == "a" else "lot.b.a"],
    )
    most = profile_end(by_effect, peak, (-3, 1))
    assert effect["profile"] == ([None, close(most)] if reference == "a" else [close(-most), None])
    assert life["profile"] == [close(np.exp(profile_end(by_life, peak, (6.4, 8)))), None]
    assert reliability["profile"] == pytest.approx([np.exp(-DROP / 50), 1])
    for entry in (effect, life, reliability):
        assert [entry["estimate"], entry["se"], entry["wald"]] == [None] * 3


def test_several_levels_of_several_factors():
    """Each group's rate is free of the others', so its bound is that of its own exposure."""
    data = with_survivors(
        with_survivors(A | {"line": ["y"] * 7}, lot="b", line="y"), lot="a", line="x", count=9
    )
    asked = [{"lot": "b", "line": "y"}, {"lot": "a", "line": "x"}, {"lot": "a", "line": "y"}]
    asked.append({"quantity": "acceleration_factor", "lot": "b", "line": "y"})
    spec = SPEC | {"law": "exponential", "factor": [LOT, LOT | {"column": "line"}], "predict": asked}
    lot, line, failing, ratio = fit(spec, data)["estimate"]["predictions"]
    assert lot["profile"] == pytest.approx([50 * 600 / DROP, None])
    assert line["profile"] == pytest.approx([9 * 600 / DROP, None])
    assert failing["estimate"] == pytest.approx((TIMES.sum() + 20 * 800) / 6)
    assert (ratio["estimate"], ratio["profile"]) == (None, [None, None])


def test_the_bootstrap_serves_only_what_is_finite():
    spec = SPEC | {"intervals": ["bootstrap"], "replicates": 200, "predict": [{"time": 600, "lot": "b"}]}
    estimate = fit(spec, with_survivors(A, lot="b"))["estimate"]
    beta, reliability = estimate["parameters"]["beta"], estimate["predictions"][0]
    assert beta["bootstrap"][0] < beta["estimate"] < beta["bootstrap"][1]
    assert reliability["bootstrap"] is None
    assert reliability["profile"] == pytest.approx([np.exp(-DROP / 50), 1])


def test_a_level_with_no_failure_by_one_mode():
    data = {name: column * 2 for name, column in A.items()}
    data |= {"lot": ["a"] * 7 + ["b"] * 7, "mode": ["leak"] * 6 + [None] + ["wear"] * 6 + [None]}
    asked = [{"lot": "a", "mode": "wear"}, {"lot": "b", "mode": "leak"}, {"lot": "a"}]
    wear, leak, both = fit(SPEC | {"law": "exponential", "predict": asked}, data)["estimate"]["predictions"]
    exposure = TIMES.sum() + 20 * 800
    assert [wear["profile"], leak["profile"]] == [pytest.approx([exposure / DROP, None])] * 2
    counts = [
        optimize.brentq(lambda m: m - 6 - 6 * np.log(m / 6) - DROP, *ends) for ends in ((6, 30), (1, 6))
    ]
    assert (both["estimate"], both["wald"]) == (pytest.approx(exposure / 6), None)
    assert both["profile"] == pytest.approx(exposure / np.array(counts), rel=1e-4)


def test_a_mode_with_no_failure_is_bounded_if_its_shape_is_known():
    data = {k: A[k] for k in A if k != "lot"} | {"mode": ["wear"] * 6 + [None]}
    spec = {"model": "life", "modes": ["leak", "wear"]}
    with pytest.raises(NoAnswerError, match=r"""failed by 'leak'.*spec\["fixed"\]"""):
        fit(spec, data)
    eta = fit(spec | {"fixed": {"leak.beta": 2}}, data)["estimate"]["parameters"]["leak.eta"]
    assert eta["estimate"] is None
    assert eta["profile"] == pytest.approx([np.sqrt((TIMES @ TIMES + 20 * 800**2) / DROP), None])


def test_a_bound_or_a_fixed_life_keeps_the_estimate_finite():
    data = with_survivors(A, lot="b")
    assert estimates(fit(SPEC | {"bounds": {"lot.b.b": [-1, 1]}}, data))["lot.b.b"] == -1
    spec = SPEC | {"law": "exponential", "factor": [LOT | {"reference": "b"}], "fixed": {"rate": 1e-5}}
    assert estimates(fit(spec, data))["lot.b.a"] == pytest.approx(np.log(6e5 / (TIMES.sum() + 20 * 800)))


def test_a_plan_needs_a_prior_while_an_effect_is_infinite():
    spec, data = SPEC | {"plan": {"duration": 1000}}, with_survivors(A, lot="b")
    with pytest.raises(NoAnswerError, match=r"""lot = 'b' has failed.*spec\["prior"\]"""):
        plan(spec, data)
    result = plan(spec | {"prior": {"eta": 1500, "beta": 2, "lot.b.b": 0}}, data)
    assert result["next_tests"]
    assert estimates(result)["lot.b.b"] is None
