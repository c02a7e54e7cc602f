"""Specs to evaluate, one a model."""

import cab

NEAR = {"mu_range": [5, 6], "sigma": 3}
ONE_SHOT = {
    "model": "one-shot",
    "prior": NEAR,
    "quantiles": [0.999],
    "evaluate": {"truth": {"mu": 5, "sigma": 2}},
}
LIFE = {
    "model": "life",
    "law": "weibull",
    "quantiles": [0.1],
    "factor": [{"column": "temperature", "law": "arrhenius", "reference": 25, "range": [25, 100]}],
    "prior": {"beta": 2, "eta": 1000, "temperature.Ea": 0.3},
    "plan": {"duration": 500},
    "evaluate": {"truth": {"beta": 2.5, "eta": 2000, "temperature.Ea": 0.5}},
}
DECAY = {
    "model": "curve",
    "formula": "a*exp(-b*t)",
    "factor": [{"column": "t", "range": [0, 10]}],
    "prior": {"a": 8, "b": 0.3, "noise": 0.3},
    "evaluate": {"truth": {"a": 10, "b": 0.5, "noise": 0.2}},
}
LINE = {
    "model": "curve",
    "formula": "a + b*x",
    "factor": [{"column": "x", "range": [-1, 1]}],
    "evaluate": {"truth": {"a": 1, "b": 2, "noise": 0.5}},
}


def study(spec, keys=(), **settings):
    """`keys` are the spec's, and `settings` those under [evaluate]."""
    return {"intervals": [], **spec, **dict(keys), "evaluate": {**spec["evaluate"], **settings}}


def evaluate(spec, keys=(), seed=0, **settings):
    campaign = cab.Campaign.create(study(spec, keys, **settings))
    return cab.evaluate(campaign, engine="inline", seed=seed).to_dict()


def table(tests):
    return {name: [test.get(name) for test in tests] for name in tests[0]} if tests else None
