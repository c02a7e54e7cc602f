import pytest

from tests import reference
from tests.jobs import fit


@pytest.mark.parametrize("case", reference.cases("growth"))
def test_agrees_with_the_reference(case):
    result = fit({**case["spec"], "intervals": ["wald"], "goodness_of_fit": False}, case["data"])
    reference.assert_agrees(result["estimate"], case["expected"])
    expected = {key: case[key] for key in ("systems", "failures", "beta_unbiased") if key in case}
    for name, value in (expected | case["expected"].get("statistics", {})).items():
        assert result["estimate"]["statistics"][name] == pytest.approx(value, rel=1e-7)
    if lesser := case.get("lesser_local_maximum"):
        assert result["optima"][1]["point"]["q"] == lesser["q"]
        assert result["optima"][1]["objective"] == pytest.approx(lesser["log_likelihood"], abs=1e-3)
