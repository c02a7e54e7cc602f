"""One-shot tests with further factors: the fit, its bounds, separation, and the checks."""

import numpy as np
import pytest
from scipy.stats import norm

import cab
from cab_shared.errors import InputError, NoAnswerError
from tests.jobs import fit, warning_codes
from tests.one_shot.campaigns import spec
from tests.one_shot.formulas import highest, log_likelihood

pytestmark = pytest.mark.filterwarnings("ignore::cab_shared.errors.CaboumWarning")
HEAT = {"column": "T", "law": "loglinear", "reference": 20}
LOT = {"column": "lot", "law": "category"}
ROOT = norm.ppf(0.975)


def shots(size=90, seed=0, bend=0.0, spread=0.0):
    rng = np.random.default_rng(seed)
    heat, lot = np.resize([-40.0, 20, 70], size), rng.choice(["A", "B"], size)
    medians = 10 - 0.01 * (heat - 20) - 0.5 * (lot == "B") + bend * (heat == 20)
    levels = rng.uniform(7.5, 12, size).round(2)
    responses = rng.normal(medians, 0.7 + spread * (lot == "B")) < levels
    return {"level": levels, "response": 1 * responses, "T": heat, "lot": lot}


def joined(table, **more):
    return {name: [*column, *more[name]] for name, column in table.items()}


def said(result, code):
    return next(each["message"] for each in result["warnings"] if each["code"] == code)


@pytest.mark.parametrize(
    ("law", "direction", "factor", "covariate"),
    [
        ("normal", 1, {"law": "loglinear"}, lambda t: t - 320),
        ("logistic", -1, {"law": "power"}, lambda t: np.log(t / 320)),
        ("lognormal", -1, {"law": "reciprocal"}, lambda t: 1 / 320 - 1 / t),
        ("loglogistic", 1, {"law": "arrhenius", "unit": "K"}, lambda t: (1 / 320 - 1 / t) / 8.617333262e-5),
    ],
)
def test_the_fit_is_that_of_a_binomial_glm(law, direction, factor, covariate):
    sm = pytest.importorskip("statsmodels.api")
    table = shots()
    table |= {"T": table["T"] + 300, "response": table["response"] ^ (direction < 0)}
    keys = {"law": law, "direction": "increasing" if direction > 0 else "decreasing", "intervals": ["wald"]}
    factors = [{"column": "T", "reference": 320, **factor}, LOT]
    found = fit(spec(**keys, factor=factors, predict=[{"level": 9.5, "T": 280, "lot": "B"}]), table)[
        "estimate"
    ]

    x = np.log if law in ("lognormal", "loglogistic") else np.asarray
    design = np.column_stack([np.ones(90), x(table["level"]), covariate(table["T"]), table["lot"] == "B"])
    link = sm.families.links.Logit() if law.endswith("logistic") else sm.families.links.Probit()
    glm = sm.GLM(table["response"], design, sm.families.Binomial(link)).fit(tol=1e-13)
    a, b, c, d = glm.params
    jacobian = np.array([[-b, a, 0, 0], [0, -direction, 0, 0], [0, -c, b, 0], [0, -d, 0, b]]) / b**2
    errors = np.sqrt(np.diag(jacobian @ glm.cov_params() @ jacobian.T))
    own = [[each["estimate"], each["se"]] for each in found["parameters"].values()]
    assert own == pytest.approx(np.column_stack([np.array([-a, direction, c, d]) / b, errors]), rel=1e-5)
    assert found["log_likelihood"] == pytest.approx(glm.llf, abs=1e-8)
    assert found["predictions"][0]["estimate"] == pytest.approx(
        glm.predict([1, x(9.5), covariate(280), 1])[0]
    )


def test_profile_ends_are_where_a_plain_formula_drops_enough():
    table, asked = shots(), [{"p": 0.999, "T": -60, "lot": "B"}, {"level": 11, "T": 70}]
    found = fit(spec(factor=[HEAT, LOT], predict=asked, quantiles=[]), table)["estimate"]

    def value(mu, log_sigma, slope, shift):
        location = mu - slope * (table["T"] - 20) / 100 - shift * (table["lot"] == "B")
        return log_likelihood(table, location, np.exp(log_sigma))

    given = [
        lambda end, s, b, c: value(end - norm.ppf(0.999) * np.exp(s) - 0.8 * b + c, s, b, c),
        lambda end, s, b, c: value(11 - norm.ppf(end) * np.exp(s) + 0.5 * b, s, b, c),
        lambda end, s, b, c: value(10 + c, s, b, end),
        lambda end, s, b, c: value(10 + s, np.log(end), b, c),
    ]
    entries = [*found["predictions"], found["parameters"]["lot.b.B"], found["parameters"]["sigma"]]
    for entry, held in zip(entries, given, strict=True):
        for end in entry["profile"]:
            best = highest(lambda *others, end=end, held=held: held(end, *others), [0, 1, 0.5])
            assert 2 * (found["log_likelihood"] - best) == pytest.approx(ROOT**2, abs=1e-4)
        assert entry["recommended"][0] < entry["profile"][0] < entry["profile"][1] < entry["recommended"][1]


def test_a_factor_of_known_effect_gives_the_plain_fit_of_shifted_levels():
    table = shots()
    known = fit(spec(factor=[HEAT], fixed={"T.b": 0.01}), table)["estimate"]
    shifted = fit(spec(), {"level": table["level"] + 0.01 * (table["T"] - 20), "response": table["response"]})
    for own, plain in zip(known["quantiles"], shifted["estimate"]["quantiles"], strict=True):
        for key in ("estimate", "wald", "profile"):
            assert own[key] == pytest.approx(plain[key], rel=1e-6)


def test_units_the_reference_and_the_order_of_rows_change_no_answer():
    table, asked = shots(), {"level": 11, "T": -40, "lot": "B"}
    first = fit(spec(factor=[HEAT, LOT], predict=[asked], quantiles=[]), table)
    other = {name: each[::-1] for name, each in table.items()}
    other |= {"level": 1e6 + other["level"] * 1e3, "T": other["T"] * 1e-4}
    factors = [{**LOT, "reference": "B"}, {**HEAT, "reference": 0}]
    second = fit(spec(factor=factors, predict=[{"level": 1.011e6, "T": -4e-3}], quantiles=[]), other)
    for key in ("estimate", "wald", "profile", "recommended"):
        expected = first["estimate"]["predictions"][0][key]
        assert second["estimate"]["predictions"][0][key] == pytest.approx(expected, rel=1e-5)


def test_conditions_beyond_the_tests_are_flagged():
    table = shots()
    table["T"] = np.where((table["lot"] == "B") & (table["T"] < 70), 70, table["T"])
    asked = [{"p": 0.5, **at} for at in ({"T": 0}, {"T": 90}, {"T": -40, "lot": "B"})]
    found = fit(spec(factor=[HEAT, LOT], predict=asked, intervals=[]), table)["estimate"]["predictions"]
    assert [each.get("extrapolated", False) for each in found] == [False, True, True]


@pytest.mark.parametrize(("reference", "outcome"), [("A", 1), ("C", 0)])
def test_a_lot_with_one_outcome_is_named_and_bounded_and_the_others_are_estimated(reference, outcome):
    table = {name: each for name, each in shots().items() if name != "T"}
    asked = {"quantiles": [], "sided": "one", "intervals": ["recommended"]}
    without = fit(spec(factor=[LOT], **asked), table)["estimate"]["parameters"]
    whole = joined(table, level=[10] * 12, response=[outcome] * 12, lot="C" * 12)
    questions = [{"level": 10, "lot": "C"}, {"p": 0.5, "lot": "A"}]
    result = fit(spec(factor=[{**LOT, "reference": reference}], predict=questions, **asked), whole)
    chance, median = result["estimate"]["predictions"]
    assert "lot = C" in said(result, "separation")
    assert median["estimate"] == pytest.approx(without["mu"]["estimate"], rel=1e-7)
    assert result["estimate"]["parameters"]["sigma"]["se"] == pytest.approx(without["sigma"]["se"], rel=1e-6)
    binomial = 0.05 ** (1 / 12)
    assert chance["estimate"] is None
    assert chance["recommended"] == pytest.approx([binomial, 1] if outcome else [0, 1 - binomial], abs=1e-5)


def test_a_temperature_at_which_nothing_responds_is_named():
    table = shots()
    table["T"] = np.maximum(table["T"], 20) - 50 * (table["T"] == 70)
    whole = joined(table, level=[10, 11], response=[0, 0], T=[-55, -55], lot="AA")
    result = fit(spec(factor=[HEAT], intervals=["recommended"], table={"ignore": ["lot"]}), whole)
    slope = result["estimate"]["parameters"]["T.b"]
    assert "T = -55" in said(result, "separation")
    assert (slope["estimate"], slope["recommended"][1]) == (None, None)


STEPS = {"level": [1, 2, 3, 4, 3, 4, 5, 6], "response": [0, 0, 1, 1] * 2, "lot": [*"AAAABBBB"]}


@pytest.mark.parametrize(
    ("changes", "factors", "code", "cause"),
    [
        ({}, [LOT], "no_overlap", r"complete separation.*follows from the level and lot"),
        ({"level": [1, 2, 2, 4, 3, 4, 4, 6]}, [LOT], "point_overlap", "quasi-complete separation"),
        ({"response": [0] * 4 + [1] * 4}, [LOT], "no_overlap", "no shot at lot = A has given a response"),
        ({"response": [1, 0, 1, 0] * 2}, [LOT], "reversed_trend", "flat or reversed"),
        ({"lot": ["A"] * 8}, [LOT], "constant_factor", "'lot'.*never varies"),
        ({"T": [5] * 8}, [HEAT, LOT], "constant_factor", "T.b.*never varies"),
        ({"T": [5] * 4 + [9] * 4}, [HEAT, LOT], "collinear_factors", "T.b and lot.b.B"),
        ({"T": STEPS["level"]}, [HEAT], "collinear_factors", "sigma and T.b"),
        ({}, [{**LOT, "levels": [*"ABC"]}], "no_overlap", "no shot has lot = C"),
    ],
)
def test_tests_with_no_estimate_are_refused_with_the_cause(changes, factors, code, cause):
    with pytest.raises(NoAnswerError, match=cause) as refusal:
        fit(spec(factor=factors, quantiles=[]), STEPS | changes)
    assert refusal.value.code == code


def test_completely_separated_shots_still_bound_a_level():
    table = {**STEPS, "count": [5] * 8}
    asked = {
        "intervals": ["recommended"],
        "sided": "one",
        "quantiles": [],
        "predict": [{"p": 0.5, "lot": "B"}],
    }
    (median,) = fit(spec(factor=[LOT], **asked), table)["estimate"]["predictions"]
    assert median["estimate"] is None
    assert 3.5 < median["recommended"][0] <= 4
    assert 5 <= median["recommended"][1] < 5.5


@pytest.mark.parametrize(
    ("fault", "rejected"),
    [({}, set()), ({"bend": 1.0}, {"stress_law"}), ({"spread": 1.5}, {"common_spread"})],
)
def test_the_checks_tell_how_the_factors_misfit(fault, rejected):
    required = [{"level": 14, "at_least": 0.9}]
    result = fit(spec(factor=[HEAT, LOT], intervals=[], requirement=required), shots(600, **fault))
    verdicts = {name: result["adequacy"][name]["verdict"] for name in ("stress_law", "common_spread")}
    assert {name for name, verdict in verdicts.items() if verdict == "rejected"} == rejected
    assert result["requirements"][0]["verdict"] == ("undecided" if rejected else "met")


def test_too_few_shots_for_the_parameters_are_said_to_be_uncalibrated():
    result = fit(spec(factor=[HEAT, LOT], intervals=["recommended"], quantiles=[0.9]), shots(20))
    assert any("No exact or calibrated bound" in sentence for sentence in result["answer"])
    assert "poor_fit" not in warning_codes(result)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"factor": [{"column": "T"}]}, "'T' has no `law`"),
        ({"factor": [HEAT], "plan": {"method": "neyer"}}, "cannot allow for .T.; use .*caboum"),
        ({"factor": [HEAT], "predict": [{"level": 1, "t": 3}]}, "unknown key 'predict.t'"),
        ({"factor": [HEAT], "prior": {"mu": 1, "sigma": 1, "T.Ea": 1}}, "unknown key 'prior.T.Ea'"),
        ({"factor": [HEAT], "plan": {"at": {"T": "cold"}}}, "should be a number"),
        ({"factor": [{**HEAT, "column": "p"}]}, "may not be named 'p'"),
    ],
)
def test_a_faulty_spec_is_refused(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        cab.Campaign.create(spec(**keys))
