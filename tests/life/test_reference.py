"""A sample of the sweep that benchmarks/life_reference.py makes whole."""

import zlib

import numpy as np
import pytest

from tests.life.reference import UNITS, check
from tests.life.studies import life_spec, model_of
from tests.reference import cases


@pytest.mark.parametrize("case", [*cases("life"), *cases("life-traps")])
def test_reference_case(case):
    draw = zlib.crc32(case["name"].encode())
    check(case, seed=draw % 10, unit=UNITS[draw % 3])


@pytest.mark.parametrize("case", cases("design", "weibull_information.json"))
def test_weibull_information(case):
    for row in case["expected"]:
        plan = {} if row["zeta"] is None else {"duration": np.exp(row["zeta"])}
        model, _, truth = model_of(life_spec(truth={"eta": 1, "beta": 1}, plan=plan))
        root = model.information_root(truth, np.empty((1, 0)))[0]
        # ln beta falls as sigma rises.
        expected = [[row["f11"], -row["f12"]], [-row["f12"], row["f22"]]]
        np.testing.assert_allclose(root @ root.T, expected, rtol=1e-8)
