import pytest

from tests.jobs import plan
from tests.reference import cases


@pytest.mark.parametrize("case", cases("design"))
def test_best_known_design(case):
    result = plan(case["spec"])
    assert len(result["next_tests"]) == case["spec"]["plan"]["batch"]
    if "log_det_at_least" in case["expected"]:
        assert result["design"]["log_det"] > case["expected"]["log_det_at_least"] - 1e-4
    else:
        assert result["design"]["se_log_quantile"] <= case["expected"]["se_log_quantile_at_most"]
