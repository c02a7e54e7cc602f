"""Reference cases computed by other tools. They live beside the project, and may be absent."""

import json
from pathlib import Path

import pytest

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "reference"


def cases(folder, file="cases.json", keep=lambda case: True):
    """Parameters for pytest: one a case, with `data` as a path; a single skipped one without the folder."""
    path = FOLDER / folder / file
    if not path.exists():
        return [pytest.param(None, marks=pytest.mark.skip(reason=f"../shared/reference/{folder} is absent"))]
    content = json.loads(path.read_text())
    return [
        pytest.param({**case, "data": case.get("data") and path.parent / case["data"]}, id=case["name"])
        for case in (content if isinstance(content, list) else [content])
        if keep(case)
    ]


def assert_agrees(estimate, expected, *, log_likelihood=1e-6, estimates=1e-5, errors=1e-3):
    """Compare a result's `estimate` with a case's `expected`, at the reference's own tolerances."""
    if "log_likelihood" in expected:
        assert estimate["log_likelihood"] == pytest.approx(expected["log_likelihood"], abs=log_likelihood)
    pairs = [(estimate["parameters"][name], entry) for name, entry in expected["parameters"].items()]
    if "quantiles" in expected:
        pairs += zip(estimate["quantiles"], expected["quantiles"], strict=True)
    for found, entry in pairs:
        for key, value in entry.items():
            assert found[key] == close_to(value, estimates if key == "estimate" else errors), key


def close_to(expected, relative):
    """Like `pytest.approx`, for values and intervals in which None stands for no number."""
    if isinstance(expected, list):
        return [close_to(item, relative) for item in expected]
    return None if expected is None else pytest.approx(expected, rel=relative, abs=0)
