"""Weibayes among competing modes, against the chi-square formula."""

import numpy as np
import pytest
from scipy import stats

from tests.jobs import fit, warning_codes

DATA = {
    "time": [120, 200, 260, 310, 400, 450],
    "status": ["failed"] * 5 + ["right"],
    "mode": ["leak", "wear", "wear", "leak", "wear", None],
    "count": [2, 1, 3, 1, 1, 12],
    "entry": [0, 50, 0, 100, 0, 30],
    "load": [1, 2, 1, 2, 3, 1],
}
SPEC = {
    "model": "life",
    "modes": ["leak", "wear"],
    "factor": [{"column": "load", "law": "power", "reference": 1}],
}
KNOWN = {
    "leak.eta": 900,
    "leak.beta": 1.5,
    "leak.load.p": 0.5,
    "wear.eta": 700,
    "wear.beta": 3,
    "wear.load.p": 1,
}


def weibayes(mode, link="acceleration", data=DATA):
    fixed = {name: value for name, value in KNOWN.items() if name != f"{mode}.eta"}
    spec = SPEC | {"link": link, "fixed": fixed, "predict": [{"time": 100}, {"time": 1e4, "mode": mode}]}
    return fit(spec | {"intervals": ["wald"]}, data)


def chi_square(mode, link, fewest, most):
    time, entry, load = (np.array(DATA[name], dtype=float) for name in ("time", "entry", "load"))
    beta, power = KNOWN[f"{mode}.beta"], KNOWN[f"{mode}.load.p"]
    exposure = DATA["count"] @ (load ** (power * (1 if link == "cox" else beta)) * (time**beta - entry**beta))
    return (2 * exposure / stats.chi2.ppf([0.975, 0.025], [2 * most + 2, 2 * fewest])) ** (1 / beta)


@pytest.mark.parametrize("link", ["acceleration", "cox"])
@pytest.mark.parametrize(("mode", "other", "failed"), [("leak", "wear", 3), ("wear", "leak", 5)])
def test_only_the_modes_own_failures_count(mode, other, failed, link):
    estimate, etas = weibayes(mode, link)["estimate"], chi_square(mode, link, failed, failed)
    assert estimate["parameters"][f"{mode}.eta"]["weibayes"] == pytest.approx(etas)
    assert estimate["parameters"][f"{other}.eta"]["weibayes"] is None
    hazard = (100 / etas) ** KNOWN[f"{mode}.beta"] + (100 / KNOWN[f"{other}.eta"]) ** KNOWN[f"{other}.beta"]
    assert estimate["predictions"][0]["weibayes"] == pytest.approx(np.exp(-hazard))


def test_a_failure_of_unknown_mode_widens_both_bounds():
    result = weibayes("leak", data=DATA | {"mode": ["leak", None, "wear", "leak", "wear", None]})
    ends = result["estimate"]["parameters"]["leak.eta"]["weibayes"]
    assert ends == pytest.approx(chi_square("leak", "acceleration", 3, 4))


@pytest.mark.parametrize("others", ["failed", "right"])
def test_a_mode_with_no_failure_has_a_lower_bound_that_may_be_extrapolated(others):
    data = DATA | {
        "status": [others] * 5 + ["right"],
        "mode": ["wear" if others == "failed" else None] * 5 + [None],
    }
    result = weibayes("leak", data=data)
    eta, (near, far) = result["estimate"]["parameters"]["leak.eta"], result["estimate"]["predictions"]
    assert eta["estimate"] is None
    assert eta["weibayes"] == pytest.approx([chi_square("leak", "acceleration", 1, 0)[0], None])
    assert (near.get("extrapolated"), far.get("extrapolated")) == (None, True)
    assert {"no_failure", "extrapolation"} <= warning_codes(result)
