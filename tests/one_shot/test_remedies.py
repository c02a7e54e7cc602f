"""Caboum's remedies against stalling."""

import numpy as np
import pytest

from tests.jobs import plan, warning_codes
from tests.one_shot.campaigns import first_shots, simulated, spec


def caboum(sigma=1, **settings):
    return spec(prior={"mu": 5, "sigma": sigma}, plan=settings, intervals=[])


def working_sigma(planned, levels, responses):
    return plan(planned, {"level": levels, "response": responses})["design"]["at"]["sigma"]


def test_sigma_rises_and_falls_by_no_more_than_its_factors():
    assert working_sigma(caboum(sigma_rise=1.2), [8], [0]) == pytest.approx(1.2)
    assert working_sigma(caboum(sigma_fall=1.01), [6, 4], [1, 0]) == pytest.approx(1 / 1.01**2)


def test_sigma_falls_slowly_after_overlap_unless_it_is_plainly_too_wide():
    levels, responses = [4, 6] * 5, [0, 1, 0, 1, 0, 1, 1, 0, 0, 1]
    before, after = (working_sigma(caboum(), levels[:done], responses[:done]) for done in (9, 10))
    assert after == pytest.approx(before / 1.02)
    result = plan(caboum(sigma=30), simulated(0, 60))
    assert result["design"]["at"]["sigma"] < 2 * result["estimate"]["parameters"]["sigma"]["estimate"]


def test_contradictory_tests_cannot_make_sigma_run_away():
    result = plan(caboum(sigma_limit=20), {"level": [0, 10] * 6, "response": [1, 0] * 6})
    assert result["design"]["at"]["sigma"] == pytest.approx(20)
    assert "sigma_limit" in warning_codes(result)


def test_a_chosen_peak_is_one_of_the_two_optima():
    for done in (15, 16, 17):
        shots = first_shots(done)
        peaks = sorted(each["point"]["level"] for each in plan(caboum(), shots)["optima"])
        for peak, stronger in (("alternate", done % 2 == 0), ("opposite", shots["response"][-1] == 0)):
            assert plan(caboum(peak=peak), shots)["next_tests"][0]["level"] == pytest.approx(peaks[-stronger])


def test_alternate_variances_shoot_in_turn_at_the_median_and_in_a_tail():
    shots = {"level": np.tile([4, 6, 4, 6, 5, 5, 4, 6], 3), "response": np.tile([0, 1, 0, 1, 0, 1, 1, 0], 3)}
    distances = []
    for done in (24, 23):
        result = plan(
            caboum(alternate_variances=True), {name: column[:done] for name, column in shots.items()}
        )
        at = result["design"]["at"]
        distances.append(abs(result["next_tests"][0]["level"] - at["mu"]) / at["sigma"])
    assert distances[0] < 0.5 < 1.2 < distances[1]
