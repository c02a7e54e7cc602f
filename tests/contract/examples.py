"""One clean simulated study for each model, and the ways in which the contract spoils it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Example:
    spec: dict
    # (rng, misfit, lot effect by row) -> columns
    draw: Callable
    rows: int
    within: dict  # a [[predict]] that the tests reach
    beyond: dict
    # The column that has a unit, and what the spec's keys and the parameters are multiplied by with it.
    measured: str
    in_unit: Callable
    powers: dict
    counts: bool = True

    def table(self, seed=0, misfit=False, lots=None):
        return self.draw(np.random.default_rng(seed), misfit, np.zeros(self.rows) if lots is None else lots)


def one_shot(rng, misfit, lots):
    levels = np.tile(np.linspace(3, 7, 5), 24)
    responses = rng.normal(5 + lots, 0.8) < levels
    if misfit:  # a dud, ten sigmas above the median
        levels[-1], responses[-1] = 13, False
    return {"level": levels, "response": responses * 1}


def life(rng, misfit, lots):
    volts = np.tile([10.0, 20, 40], 60)
    lives = 1000 * (volts / 10) ** -1.5 * rng.weibull(2, 180) * np.exp(lots)
    if misfit:  # a weak third
        lives[rng.random(180) < 0.35] /= 100
    return {
        "time": np.minimum(lives, 1500),
        "status": np.where(lives < 1500, "failed", "right"),
        "volts": volts,
    }


def curve(rng, misfit, lots):
    x = np.tile(np.linspace(0, 4, 5), 6)
    return {"x": x, "response": 1 + 2 * x + misfit * (x - 2) ** 2 + lots + rng.normal(0, 0.3, 30)}


def growth(rng, misfit, lots):
    """Six systems, each run to its 25th failure."""
    waits = rng.exponential(size=(6, 25)) * np.exp(lots).reshape(6, 25)
    if misfit:  # a quiet spell in mid-life
        waits[:, 10:15] *= 30
    times = 10 * waits.cumsum(axis=1).ravel() ** (1 / 0.7)
    return {"system": np.repeat(list("ABCDEF"), 25), "time": times, "event": np.ones(150, dtype=int)}


VOLTS = {"column": "volts", "law": "power", "reference": 20}
EXAMPLES = {
    "one-shot": Example(
        {"model": "one-shot", "quantiles": []},
        one_shot,
        120,
        {"level": 5.5},
        {"level": 12},
        "level",
        lambda asked, k: {"level": asked["level"] * k},
        {"mu": 1, "sigma": 1},
    ),
    "life": Example(
        {"model": "life", "factor": [VOLTS]},
        life,
        180,
        {"time": 300},
        {"time": 300, "volts": 1},
        "time",
        lambda asked, k: {**asked, "time": asked["time"] * k},
        {"eta": 1, "beta": 0, "volts.p": 0},
    ),
    "curve": Example(
        {"model": "curve", "formula": "a + b*x"},
        curve,
        30,
        {"x": 2.5},
        {"x": 40},
        "x",
        lambda asked, k: {"x": asked["x"] * k},
        {"a": 0, "b": -1, "noise": 0},
        counts=False,  # A row may be a mean, so a count is warned of.
    ),
    "growth": Example(
        {"model": "growth", "replicates": 200},
        growth,
        150,
        {"age": 100, "duration": 5},
        {"age": 1e6, "duration": 5},
        "time",
        lambda asked, k: {key: value * k for key, value in asked.items()},
        {"beta": 0, "eta": 1},
    ),
}
