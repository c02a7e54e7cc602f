"""Specs with a known truth, and data drawn from them."""

import numpy as np

import cab
from cab_worker.jobs.simulate import simulate
from cab_worker.model.family import build_model

TRUTHS = {
    "exponential": {"rate": 4e-4},
    "weibull": {"eta": 2000, "beta": 2.5},
    "lognormal": {"mu": 7.5, "sigma": 0.6},
    "loglogistic": {"mu": 7.5, "sigma": 0.4},
    "weibull3": {"eta": 2000, "beta": 4.5, "gamma": 500},
    "bi-weibull": {"eta1": 9000, "beta1": 0.7, "eta2": 2500, "beta2": 5},
    "bertholon": {"eta0": 6000, "eta1": 1500, "beta": 3.5, "t0": 1000},
    "bathtub": {"eta1": 60000, "beta1": 0.5, "eta0": 9000, "t1": 600, "eta2": 2500, "beta2": 3, "t2": 3000},
}
HEAT = {"column": "temperature", "law": "arrhenius", "reference": 60, "range": [30, 90]}
REX_FACTORS = [
    HEAT,
    {"column": "vibration", "law": "power", "reference": 5, "range": [2.5, 7.5]},
    {"column": "humidity", "law": "power", "reference": 50, "range": [25, 75]},
    {"column": "voltage", "law": "power", "reference": 12, "range": [6, 18]},
]
REX_EFFECTS = {"temperature.Ea": 0.4, "vibration.p": 1.2, "humidity.p": 2.0, "voltage.p": 0.8}


def life_spec(law="weibull", truth=None, **keys):
    truth = TRUTHS[law] | (truth or {})
    return {"model": "life", "law": law, "intervals": ["wald"], "evaluate": {"truth": truth}, **keys}


def heated_spec(law="weibull", **keys):
    return life_spec(law, {"temperature.Ea": 0.4}, factor=[HEAT], **keys)


def rex_spec(law, truth=None, **keys):
    truth = REX_EFFECTS | (truth or {})
    return life_spec(law, truth, factor=REX_FACTORS, plan={"duration": 10_000}, quantiles=[0.1], **keys)


def simulated(spec, size, seed=0):
    return simulate(cab.Campaign.create(spec), size, seed)


def model_of(spec, data=None):
    """The model, its tests and its truth."""
    campaign = cab.Campaign.create(spec, data)
    model = build_model(campaign.spec, campaign.rows)
    truth = spec.get("evaluate", {}).get("truth")
    return model, model.tests(campaign.rows), truth and model.point(truth, "evaluate.truth")


def failures(*times):
    return {"time": list(times), "status": ["failed"] * len(times)}


def estimates(result):
    return {name: entry["estimate"] for name, entry in result["estimate"]["parameters"].items()}


def assert_recovers(result, truth, errors=3.5):
    for name, entry in result["estimate"]["parameters"].items():
        assert abs(entry["estimate"] - truth[name]) < errors * (entry["se"] or 0.05 * truth[name]), name


def mechanisms_spec(count, seed=0, **keys):
    """Unlabelled Weibull mechanisms with four factors each, of which one at most is strong."""
    rng, truth = np.random.default_rng(seed), {}
    strong = np.array([0.8, 4.0, 4.0, 4.0])
    for k, (beta, driver) in enumerate(zip(np.geomspace(0.7, 6, count), rng.permutation(5), strict=False), 1):
        effects = strong * np.where(np.arange(4) == driver, rng.uniform(0.8, 1.2), rng.uniform(0, 0.15, 4))
        # Lives at which each takes a fair share of the failures.
        truth |= {f"m{k}.eta": 7000 * count ** (1 / beta) * (2 if driver < 4 else 1), f"m{k}.beta": beta}
        truth |= {f"m{k}.{name}": effect for name, effect in zip(REX_EFFECTS, effects.tolist(), strict=True)}
    return {
        "model": "life",
        "intervals": ["wald"],
        "factor": REX_FACTORS,
        "mechanism": [{"name": f"m{k}"} for k in range(1, count + 1)],
        "modes": [],
        "plan": {"duration": 10_000},
        "evaluate": {"truth": {name: float(value) for name, value in truth.items()}},
        **keys,
    }


def small_bathtub(number):
    """A spec and a table of 40 to 120 rows, with one or two factors, at three levels or anywhere."""
    size = int(np.random.default_rng([7, number]).integers(40, 121))
    heat = {"column": "temperature", "law": "arrhenius", "reference": 40}
    factors = [heat | ({"levels": [40, 60, 80]} if number % 2 else {"range": [30, 90]})]
    truth = {"temperature.Ea": 0.5}
    if number % 3 == 2:
        factors.append({"column": "load", "law": "power", "reference": 1, "range": [0.5, 2]})
        truth["load.p"] = 1.5
    spec = life_spec("bathtub", truth, factor=factors, plan={"duration": 6000})
    return spec, simulated(spec, size, 1000 + number).table
