import pytest

import cab
from cab_shared.errors import InputError, NoAnswerError
from tests.jobs import fit, warning_codes
from tests.life.studies import HEAT, failures, heated_spec, life_spec

FOUR = failures(10, 20, 35, 50)
LOAD = {"column": "load", "law": "power", "reference": 1}
LOT = {"column": "lot", "law": "category"}
STEPS = [{"until": 5, "temperature": 50}, {"temperature": 70}]


@pytest.mark.parametrize(
    ("spec", "data", "message"),
    [
        (life_spec(), failures(10, -2, 5), "row 2.*negative"),
        (life_spec(), failures(10, 0), "row 2.*time zero"),
        (life_spec(), FOUR | {"entry": [0, 0, 40, 0]}, "row 3.*before the row's entry"),
        (life_spec(), FOUR | {"entry": [10, 0, 0, 0]}, "row 1.*after its entry"),
        (life_spec(), {"time": [9], "status": ["interval"], "time_upper": [4]}, "row 1.*reversed"),
        (life_spec(), {"time": [9], "status": ["interval"]}, "needs its upper end"),
        (life_spec(), {"time": [9], "status": ["failed"], "time_upper": [12]}, "only the status"),
        (life_spec(factor=[LOAD]), FOUR | {"load": [1, 2, 0, 3]}, "row 3.*above 0"),
        (heated_spec(), FOUR | {"temperature": [20, -300, 9, 9]}, "row 2.*absolute zero"),
        (heated_spec(profile=[{"name": "p", "steps": STEPS}]), FOUR, "row 1.*name a profile"),
        (heated_spec(profile=[{"name": "p", "steps": STEPS}]), FOUR | {"profile": list("ppqp")}, "row 3"),
        (heated_spec(profile=[{"name": "p", "steps": STEPS[::-1]}]), None, "needs `until`"),
        (heated_spec(profile=[{"name": "p", "steps": STEPS}], link="cox"), None, "acceleration"),
        (life_spec() | {"law": "wiebull"}, None, "did you mean 'weibull'"),
        (life_spec(factor=[{"column": "load", "law": "power"}]), None, "`reference` is missing"),
        (life_spec(factor=[LOAD | {"range": [0, 2]}]), None, "above 0"),
        (life_spec(fixed={"bta": 2}), None, "did you mean 'beta'"),
        (life_spec(fixed={"beta": -2}), FOUR, "beta must be above 0"),
        (life_spec(fixed={"wear.beta": 2}), FOUR, "not a parameter"),
        (life_spec(predict=[{"time": 5, "load": 2}]), None, "predict.load"),
        (life_spec(predict=[{"time": 5, "p": 0.1}]), None, "takes time"),
        (life_spec(predict=[{"time": 5, "mode": "wear"}]), FOUR, "no competing modes"),
        (life_spec(factor=[LOT], predict=[{"lot": "c"}]), FOUR | {"lot": list("abab")}, "no test has lot"),
    ],
)
def test_bad_input(spec, data, message):
    with pytest.raises(InputError, match=message):
        fit(spec, data)


@pytest.mark.parametrize(
    ("spec", "data", "message"),
    [
        (life_spec(), None, "no test"),
        (life_spec(), {"time": [5, 9], "status": ["right"] * 2}, "no unit has failed.*Weibayes"),
        (life_spec(), {"time": [5, 9], "status": ["left"] * 2}, "before it was first inspected"),
        (life_spec(), {"time": [5, 9], "status": ["right", "failed"]}, "largest time .data row 2"),
        (life_spec("lognormal"), failures(7, 7, 7), "sigma has no finite estimate"),
        (life_spec(), {"time": [1, 2], "status": ["interval"] * 2, "time_upper": [5, 6]}, "no maximum"),
        (heated_spec(), FOUR | {"temperature": [80] * 4}, "temperature.Ea.*never varies"),
        (
            life_spec(factor=[HEAT, LOAD]),
            FOUR | {"temperature": [50, 50, 80, 80], "load": [1, 1, 3, 3]},
            "temperature.Ea and load.p.*vary together",
        ),
        (
            life_spec("lognormal", link="cox", factor=[LOT | {"reference": "b"}]),
            FOUR | {"status": ["failed", "failed", "right", "right"], "lot": list("aabb")},
            "lot = 'b'.*rows 3, 4",
        ),
        *(
            (
                heated_spec(law),
                FOUR | {"status": ["failed", "failed", "right", "right"], "temperature": [90, 90, 50, 50]},
                "no limit to.*temperature.Ea",
            )
            for law in ("exponential", "weibull", "lognormal", "loglogistic")
        ),
        (life_spec("weibull3", fixed={"beta": 0.5}), FOUR, "unbounded"),
    ],
)
def test_data_with_no_estimate(spec, data, message):
    with pytest.raises(NoAnswerError, match=message):
        fit(spec, data)


@pytest.mark.parametrize(
    ("temperatures", "unit", "codes"),
    [
        ([90, 90, 50, 50], {}, set()),
        ([363, 363, 323, 323], {}, {"looks_like_kelvin"}),
        ([363, 363, 323, 323], {"unit": "C"}, set()),
        ([90, 90, 50, 50], {"unit": "K"}, {"looks_like_celsius"}),
        ([50, 50, 90, 90], {}, {"negative_activation_energy"}),
    ],
)
def test_doubtful_temperatures(temperatures, unit, codes):
    result = fit(life_spec(factor=[HEAT | unit]), FOUR | {"temperature": temperatures})
    assert warning_codes(result) == codes | {"few_failures"}


def test_a_few_early_failures_suggest_a_defective_subpopulation():
    data = {"time": [1, 2, 5, 20, 5000], "status": ["failed"] * 4 + ["right"], "count": [1, 1, 1, 1, 900]}
    assert "defective_subpopulation" in warning_codes(fit(life_spec(), data))


def test_a_group_whose_only_failure_comes_last_is_bounded_and_its_row_is_that_of_the_table():
    table = {
        "time": [5, 9, 14, 40, 40],
        "status": ["failed"] * 4 + ["right"],
        "count": [1, 1, 1, 1, 99],
        "lot": [*"AAABB"],
    }
    spec = {"model": "life", "by": "lot", "sided": "one", "predict": [{"time": 40}]}
    group = cab.fit(cab.Campaign.create(spec, table)).to_dict()["groups"]["B"]
    assert "data row 4" in str(group["warnings"])
    # At that very age the shape plays no part. One failure ended the test, so the count is gamma(1).
    assert group["predictions"][0]["recommended"][0] <= 0.05 ** (1 / 100) * (1 + 1e-9)
    assert group["predictions"][0]["recommended"][0] > 0.95
