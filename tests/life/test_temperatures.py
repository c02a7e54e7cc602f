import pytest

from tests.jobs import fit, plan, warning_codes
from tests.life.studies import failures, life_spec

CELSIUS, KELVIN = [125, 125, 85, 85], [398, 398, 358, 358]


def spec_of(factor, **keys):
    return life_spec(factor=[{"column": "heat", "law": "arrhenius", **factor}], **keys)


def doubts(result):
    return {code.removeprefix("looks_like_") for code in warning_codes(result) if code.startswith("looks_")}


def written(place, value):
    """The keys of the factor, and of the spec, that put this value there."""
    return {
        "reference": ({"reference": value}, {}),
        "range": ({"range": [value, value + 20]}, {}),
        "levels": ({"levels": [value, value + 20]}, {}),
        "predict": ({}, {"predict": [{"time": 5, "heat": value}]}),
        "profile": ({}, {"profile": [{"name": "duty", "steps": [{"heat": value}]}]}),
        "plan.given": ({}, {"plan": {"given": [{"heat": value}]}}),
    }[place]


@pytest.mark.parametrize("place", ["reference", "range", "levels", "predict", "profile", "plan.given"])
@pytest.mark.parametrize(
    ("factor", "table", "value", "expected"),
    [
        ({"unit": "K", "reference": 298}, KELVIN, 40, {"celsius"}),
        ({"unit": "K", "reference": 298}, KELVIN, 313, set()),
        ({"reference": 25}, CELSIUS, 313, {"kelvin"}),
        ({"unit": "C", "reference": 25}, CELSIUS, 313, {"kelvin"}),
        ({"reference": 25}, CELSIUS, 150, set()),
    ],
)
def test_every_place_is_checked(place, factor, table, value, expected):
    own, keys = written(place, value)
    result = fit(spec_of(factor | own, **keys), failures(10, 20, 35, 50) | {"heat": table})
    assert doubts(result) == expected
    assert all(place in each["message"] for each in result["warnings"] if each["code"].startswith("looks_"))


@pytest.mark.parametrize(
    ("factor", "table", "expected"),
    [
        ({"reference": 25}, [398, 398, 85, 85], {"kelvin"}),
        ({"reference": 298, "unit": "K"}, [398, 398, 85, 85], {"celsius"}),
        ({"reference": 100}, [300, 250, 200, 175], set()),
        ({"reference": 77}, [257, 257, 185, 185], {"fahrenheit"}),
        ({"reference": 77, "unit": "F"}, [257, 257, 185, 185], set()),
        ({"reference": 25, "unit": "F"}, [257, 257, 185, 185], {"celsius"}),
        ({"reference": 50}, [140, 140, 95, 95], set()),
    ],
)
def test_tables(factor, table, expected):
    assert doubts(fit(spec_of(factor), failures(10, 20, 35, 50) | {"heat": table})) == expected


def test_units_are_checked_with_no_estimate():
    spec = spec_of({"unit": "K", "reference": 25}, fixed={"beta": 2, "heat.Ea": 0.01})
    assert doubts(fit(spec, {"time": [100], "status": ["right"], "heat": [398]})) == {"celsius"}


def test_a_plan_is_checked():
    keys = {"prior": {"eta": 100, "beta": 2, "heat.Ea": 0.1}, "plan": {"method": "optimal", "batch": 4}}
    assert doubts(plan(spec_of({"reference": 298, "levels": [85, 125]}, **keys))) == {"kelvin"}
