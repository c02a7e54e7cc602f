"""Shots for the tests: Neyer's published ones, and simulated ones."""

import numpy as np

from tests.jobs import plan

# B. T. Neyer, Technometrics 36 (1994), table 1.
NEYER_LEVELS = [
    1,
    1.2,
    1.4,
    1.8,
    2.6,
    4.2,
    3.4,
    3.8,
    4,
    4.1,
    4.28,
    4.52,
    5.55,
    5.24,
    6.37,
    6.08,
    7.38,
    7.09,
    6.89,
    6.74,
]
NEYER_RESPONSES = [0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 1, 0, 1, 0, 1, 1, 1, 1]
NEYER_SHOTS = {"level": NEYER_LEVELS, "response": NEYER_RESPONSES}
NEYER_PRIOR = {"mu_range": [0.6, 1.4], "sigma": 0.1}

LAWS = ["normal", "lognormal", "logistic", "loglogistic"]


def spec(**keys):
    return {"model": "one-shot", **keys}


def first_shots(count):
    return {name: column[:count] for name, column in NEYER_SHOTS.items()} if count else None


def simulated(seed, shots, mu=5.0, sigma=1.0):
    rng = np.random.default_rng(seed)
    levels = mu + sigma * rng.uniform(-2, 2, shots)
    return {"level": levels, "response": (rng.normal(mu, sigma, shots) < levels).astype(int)}


def run_through(planned, responses):
    """The levels and the rules of a campaign that meets those responses."""
    levels, rules = [], []
    for done in range(len(responses)):
        result = plan(planned, {"level": levels, "response": responses[:done]} if done else None)
        levels.append(result["next_tests"][0]["level"])
        rules.append(result["design"]["rule"])
    return levels, rules
