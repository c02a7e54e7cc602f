"""Life tables that Caboum simulates, fitted here and by lifelines, whose optimizer stops near 1e-4."""

import lifelines
import numpy as np
import pandas as pd
import pytest

import cab

pytestmark = pytest.mark.filterwarnings("ignore::pandas.errors.Pandas4Warning")  # from within lifelines

LOAD = {"column": "load", "law": "loglinear", "range": [0, 2]}
# By law: the truth, their fitter, and our (location, shape) from their two intercepts.
LAWS = {
    "weibull": ({"eta": 900, "beta": 1.7}, lifelines.WeibullAFTFitter, np.exp),
    "lognormal": ({"mu": 6.5, "sigma": 0.8}, lifelines.LogNormalAFTFitter, lambda x: [x[0], np.exp(x[1])]),
    "loglogistic": (
        {"mu": 6.5, "sigma": 0.5},
        lifelines.LogLogisticAFTFitter,
        lambda x: [x[0], np.exp(-x[1])],
    ),
}


def simulated(law):
    spec = {"model": "life", "law": law, "factor": [LOAD], "plan": {"duration": 600}}
    truth = LAWS[law][0] | {"load.b": 0.6}
    table = cab.simulate(spec | {"evaluate": {"truth": truth}}, 150, seed=3).table.to_pandas()
    return spec, table, table["status"] == "failed"


def assert_agree(spec, table, theirs):
    ours = cab.fit(cab.Campaign.create(spec, table), engine="inline")
    slope, *intercepts = (
        theirs.params_.iloc[j]
        for j in np.argsort(theirs.params_.index.get_level_values(1) != "load", kind="stable")
    )
    assert list(ours.params.values()) == pytest.approx([*LAWS[spec["law"]][2](intercepts), -slope], rel=1e-3)
    assert ours.answer.estimate.log_likelihood == pytest.approx(theirs.log_likelihood_, abs=1e-4)
    assert ours.vcov[2, 2] ** 0.5 == pytest.approx(
        theirs.standard_errors_.xs("load", level=1).iloc[0], rel=1e-3
    )
    return ours


@pytest.mark.parametrize("law", LAWS)
def test_censored_lives_under_stress(law):
    spec, table, failed = simulated(law)
    theirs = LAWS[law][1]().fit(table.assign(status=failed), "time", "status")
    ours, use = assert_agree(spec, table, theirs), pd.DataFrame({"load": [0.5]})
    reliability = theirs.predict_survival_function(use, times=[300]).iloc[0, 0]
    assert ours.predict(time=300, load=0.5).estimate == pytest.approx(reliability, rel=1e-3)
    assert ours.predict(p=0.1, load=0.5).estimate == pytest.approx(
        theirs.predict_percentile(use, p=0.9).iloc[0], rel=1e-3
    )


def test_late_entries():
    spec, table, failed = simulated("weibull")
    table["entry"] = np.random.default_rng(0).uniform(0, 200, len(table))
    seen = table["time"] > table["entry"]
    theirs = lifelines.WeibullAFTFitter().fit(
        table.assign(status=failed)[seen], "time", "status", entry_col="entry"
    )
    assert_agree(spec, table[seen].reset_index(drop=True), theirs)


def test_inspections():
    spec, table, failed = simulated("weibull")
    lower, upper = np.where(failed, table["time"] // 100 * 100, 600), table["time"] // 100 * 100 + 100
    spans = pd.DataFrame(
        {"lower": lower + 1e-9, "upper": np.where(failed, upper, np.inf), "load": table["load"]}
    )
    theirs = lifelines.WeibullAFTFitter().fit_interval_censoring(spans, "lower", "upper")
    status = np.where(failed, "interval", "right")
    assert_agree(spec, table.assign(time=lower, time_upper=upper.where(failed), status=status), theirs)
