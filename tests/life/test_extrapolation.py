import pytest

from tests.jobs import fit, warning_codes
from tests.life.studies import HEAT, failures, life_spec

COMPLETE = failures(40, 55, 70, 90, 120)
STOPPED = {"time": [40, 55, 70, 100], "status": ["failed"] * 3 + ["right"], "count": [1, 1, 1, 30]}
HOT = failures(400, 550, 700, 900, 1200, 45, 50, 75, 85, 120) | {"temperature": [80] * 5 + [120] * 5}
LOAD = {"column": "load", "law": "power", "reference": 1}


def flagged(data, asked, **keys):
    result = fit(life_spec(predict=[asked], **keys), data)
    flag = result["estimate"]["predictions"][0].get("extrapolated", False)
    assert ("extrapolation" in warning_codes(result)) == flag
    return flag


@pytest.mark.parametrize(
    ("data", "asked", "expected"),
    [
        (COMPLETE, {"p": 0.1}, False),
        (COMPLETE, {}, False),
        (COMPLETE, {"time": 120}, False),
        (COMPLETE, {"time": 10}, False),
        (COMPLETE, {"time": 200}, True),
        (COMPLETE, {"p": 0.001}, True),
        (COMPLETE, {"p": 0.9999}, True),
        (COMPLETE, {"age": 50, "time": 50}, False),
        (COMPLETE, {"age": 100, "time": 50}, True),
        (COMPLETE, {"quantity": "hazard", "time": 200}, True),
        (COMPLETE | {"entry": [30] * 5}, {"time": 10}, True),
        (STOPPED, {"p": 0.05}, False),
        (STOPPED, {"p": 0.5}, True),
        (STOPPED, {}, True),
        (STOPPED | {"count": [1, 1, 1, 0]}, {"time": 90}, True),
    ],
)
def test_in_time(data, asked, expected):
    assert flagged(data, asked) == expected


@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        ({"p": 0.1}, True),
        ({}, True),
        ({"time": 100, "temperature": 130}, True),
        ({"p": 0.1, "temperature": 80}, False),
        ({"p": 0.5, "temperature": 100}, False),
        ({"time": 1000, "temperature": 80}, False),
        ({"time": 1000, "temperature": 120}, True),
        ({"quantity": "acceleration_factor", "temperature": 100}, True),
    ],
)
def test_in_stress(asked, expected):
    assert flagged(HOT, asked, factor=[HEAT]) == expected


@pytest.mark.parametrize(("time", "expected"), [(150, False), (300, True)])
def test_a_profile_counts_for_the_steps_that_are_reached(time, expected):
    profile = {"name": "duty", "steps": [{"until": 200, "temperature": 90}, {"temperature": 140}]}
    assert flagged(HOT, {"time": time, "profile": "duty"}, factor=[HEAT], profile=[profile]) == expected


@pytest.mark.parametrize(
    ("temperature", "load", "expected"), [(120, 3, True), (90, 1.3, False), (80, 3, False)]
)
def test_the_untested_corner_of_two_factors(temperature, load, expected):
    data = failures(*HOT["time"], 90, 130, 150, 200, 260)
    data |= {"temperature": HOT["temperature"] + [80] * 5, "load": [1] * 10 + [3] * 5}
    asked = {"time": 10, "temperature": temperature, "load": load}
    assert flagged(data, asked, factor=[HEAT, LOAD]) == expected
