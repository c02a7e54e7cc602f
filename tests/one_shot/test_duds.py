"""One-shot tests in which a share of the parts never responds."""

import numpy as np
import pytest
from scipy.special import expit, ndtr
from scipy.stats import beta, norm

import cab
from cab_worker.families.one_shot.regression.signed_root import SignedRoots
from cab_worker.model.family import build_model
from cab_worker.numerics.differences import derivatives
from tests.jobs import fit, plan, warning_codes
from tests.one_shot.campaigns import NEYER_PRIOR, NEYER_SHOTS, spec
from tests.one_shot.formulas import highest, log_likelihood

pytestmark = pytest.mark.filterwarnings("ignore::cab_shared.errors.CaboumWarning")


def shots(duds, high=100, top=9.0):
    """A sensitivity test around 5, and a run at the `top` level."""
    return {
        "level": np.array([4, 4.5, 4.5, 5, 5, 5.5, 5.5, 6, top, top]),
        "response": np.array([0, 0, 1, 0, 1, 0, 1, 1, 1, 0]),
        "count": np.array([6, 5, 1, 3, 3, 1, 5, 6, high - duds, duds]),
    }


def model_of(campaign):
    return build_model(campaign.spec, campaign.rows)


def with_duds(table, **keys):
    return fit(
        spec(**{"duds": True, "sided": "one", "quantiles": [], "intervals": ["recommended"], **keys}), table
    )


def test_the_fit_and_its_profile_are_those_of_a_plain_formula():
    table = shots(3)
    found = with_duds(table, predict=[{"level": 6.2}, {"p": 0.9}], intervals=["profile"])["estimate"]

    def value(mu, sigma, rate):
        return log_likelihood(table, mu, sigma, rate)

    spreads = [(0.05, 5), (0, 0.09)]
    assert found["log_likelihood"] == pytest.approx(highest(value, [5, 0.5, 0.03], bounds=[(0, 9), *spreads]))
    given = [
        lambda end, s, d: value(6.2 - s * norm.ppf(min(end / (1 - d), 1 - 1e-15)), s, d),
        lambda end, s, d: value(end - s * norm.ppf(0.9 / (1 - d)), s, d),
        lambda end, s, d: value(4.5 + 10 * d, s, end),
    ]
    for entry, held in zip([*found["predictions"], found["parameters"]["dud_rate"]], given, strict=True):
        for end in entry["profile"]:
            best = highest(
                lambda *others, end=end, held=held: held(end, *others), [0.5, 0.005], bounds=spreads
            )
            assert 2 * (found["log_likelihood"] - best) == pytest.approx(norm.ppf(0.95) ** 2, abs=1e-3)


def test_the_derivatives_are_those_of_the_value():
    heat = {"column": "T", "law": "loglinear"}
    table = {**shots(3), "T": np.arange(10.0)}
    campaign = cab.Campaign.create(spec(duds=True, factor=[heat], direction="decreasing"), table)
    model = model_of(campaign)
    likelihood, point = model.likelihood(model.tests(campaign.rows)), np.array([[6, 0.4, 0.1, -2.0]])
    numerical = derivatives(lambda points: likelihood.value(points[0])[None], point, np.full((1, 4), 1e-4))
    for own, expected in zip(likelihood.derivatives(point), numerical, strict=True):
        assert own == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("duds", [0, 4])
def test_the_bounds_are_about_the_binomial_ones(duds):
    result = with_duds(shots(duds, 300), predict=[{"level": 9}])
    rate, (chance,) = result["estimate"]["parameters"]["dud_rate"], result["estimate"]["predictions"]
    # The sensitivity test's 15 responses are no duds either.
    least, most = (beta.ppf(0.95, duds + 1, parts - duds) for parts in (316, 295))
    assert least < rate["recommended"][1] < most
    assert least < 1 - chance["recommended"][0] < most
    assert ((rate["estimate"], rate["recommended"][0]) == (0, 0)) == (duds == 0)
    assert ("no_dud_seen" in warning_codes(result)) == (duds == 0)


@pytest.mark.parametrize("duds", [0, 2])
def test_at_one_level_the_bound_is_clopper_and_pearsons(duds):
    table = {"level": [9, 9], "response": [1, 0], "count": [60 - duds, duds]}
    rate = with_duds(table)["estimate"]["parameters"]["dud_rate"]
    assert rate["recommended"] == pytest.approx([0, beta.ppf(0.95, duds + 1, 60 - duds)], abs=1e-6)


def test_no_dud_seen_does_not_show_a_high_reliability():
    required = [{"level": 9, "at_least": 0.999}, {"p": 0.999, "at_most": 9}, {"level": 9, "at_least": 0.95}]
    required.append({"quantity": "dud_rate", "at_most": 0.05})
    result = with_duds(shots(0), requirement=required, quantiles=[0.999])
    assert [each["verdict"] for each in result["requirements"]] == ["undecided"] * 2 + ["met"] * 2
    assert 2_500 < result["requirements"][0]["more_tests"] < 4_000
    assert result["estimate"]["quantiles"][0]["recommended"][1] is None
    assert "duds_not_ruled_out" in warning_codes(result)


def test_a_quantile_above_the_ceiling_is_null_in_either_direction():
    table, mirror = shots(4), np.reciprocal
    keys = {"law": "lognormal", "quantiles": [0.5, 0.999]}
    rising = with_duds(table, requirement=[{"p": 0.999, "at_most": 20}], **keys)
    keys |= {"direction": "decreasing", "requirement": [{"p": 0.999, "at_least": 1 / 20}]}
    falling = with_duds({**table, "level": mirror(table["level"])}, **keys)
    for result in (rising, falling):
        assert result["estimate"]["quantiles"][1]["estimate"] is None
        assert "never_reached" in warning_codes(result)
        assert [result["requirements"][0][key] for key in ("verdict", "estimate")] == ["not_met", None]
    ends = (np.array(each["estimate"]["quantiles"][0]["recommended"]) for each in (rising, falling))
    assert mirror(next(ends))[::-1] == pytest.approx(next(ends), rel=1e-6)


def test_rival_readings_are_told_of_and_the_bounds_hold_both():
    none = [-1.5, -1.0, -0.9, -0.8, -0.6, -0.1, 0.0, 0.2, 1.3]
    some = [-0.2, 0.0, 0.3, 0.5, 0.8, 1.0, 1.2, 1.4, 1.4, 1.8, 2.5, 2.8, 3.1, 3.3, 4.4]
    table = {"level": none + some, "response": [0] * len(none) + [1] * len(some)}
    result, plain = (
        with_duds(table),
        fit(spec(intervals=[]), table)["estimate"]["parameters"]["sigma"]["estimate"],
    )
    sigma = result["estimate"]["parameters"]["sigma"]
    assert "rival_maxima" in warning_codes(result)
    assert 2 * sigma["estimate"] < plain < sigma["recommended"][1]


@np.errstate(all="ignore")
def test_no_point_of_a_grid_that_the_likelihood_accepts_lies_outside_the_bounds():
    """Few shots have several maxima, steps among them."""
    rng, model = np.random.default_rng(0), model_of(cab.Campaign.create(spec(duds=True)))
    levels = np.hstack([rng.uniform(-1.5, 1.5, (7, 18)), rng.uniform(1.5, 5, (7, 6))]).round(1)
    responses = 1.0 * (rng.random(levels.shape) < 0.9 * norm.cdf(levels / 0.6))
    roots = SignedRoots.of(model, {"level": levels, "response": responses, "count": np.ones(levels.shape)})
    quantities = [model.quantile(0.01), model.probability(3, {}), model.parameter_quantities()[1]]
    ends = roots.bounds(quantities, lambda trial: 1.9 + 0 * trial.gains)

    axes = np.linspace(-1.497, 1.503, 31), np.linspace(-4, 1, 16), [-40, *np.linspace(-4, 0, 9)]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    values = np.column_stack([each.function(grid) for each in quantities])
    for x, y, own, peak in zip(levels, responses, ends, roots.solver.maxima.values[:, 0], strict=True):
        chances = expit(-grid[:, 2:]) * ndtr((x - grid[:, :1]) * np.exp(-grid[:, 1:2]))
        heights = np.log(np.where(y, chances, 1 - chances)).sum(axis=1)
        accepted = values[heights > peak - 1.9**2 / 2]
        assert heights.max() <= peak
        assert ((own[:, 0] - 1e-6 <= accepted) & (accepted <= own[:, 1] + 1e-6)).all()


def test_a_dud_is_no_overlap():
    table = {"level": [4, 5, 6, 9, 9], "response": [0, 0, 1, 1, 0], "count": [9, 9, 9, 50, 1]}
    result = with_duds(table, quantiles=[0.5])
    (median,) = result["estimate"]["quantiles"]
    assert median["estimate"] is None
    assert "no_overlap" in warning_codes(result)
    assert median["recommended"] == pytest.approx([5, 6], abs=0.2)


def test_a_lone_high_non_response_points_to_the_model_that_explains_it():
    (warning, *_) = (each for each in fit(spec(), shots(1))["warnings"] if each["code"] == "poor_fit")
    assert "duds = true" in warning["message"]
    assert "poor_fit" not in warning_codes(with_duds(shots(1), intervals=[]))


def test_simulated_parameters_are_recovered_with_a_factor():
    truth = {"mu": 5, "sigma": 0.5, "T.b": 0.02, "dud_rate": 0.07}
    factor = [{"column": "T", "law": "loglinear", "range": [0, 50]}]
    drawn = cab.simulate(spec(duds=True, factor=factor, intervals=[], evaluate={"truth": truth}), 2_000)
    for name, entry in cab.fit(drawn, engine="inline").to_dict()["estimate"]["parameters"].items():
        assert abs(entry["estimate"] - truth[name]) < 3 * entry["se"] < 0.5 * truth[name]


def test_a_method_of_the_level_alone_goes_on_and_says_that_it_ignores_duds():
    keys = {"prior": NEYER_PRIOR, "plan": {"method": "neyer"}, "intervals": []}
    result = plan(spec(duds=True, **keys), NEYER_SHOTS)
    assert result["next_tests"] == plan(spec(**keys), NEYER_SHOTS)["next_tests"]
    assert "method_ignores_duds" in warning_codes(result)
