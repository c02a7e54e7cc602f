"""Small tables of several groups."""

import numpy as np

LIFE = {"model": "life", "by": "lot", "replicates": 100, "intervals": ["recommended"]}
SHOTS = {**LIFE, "model": "one-shot", "quantiles": [0.5]}


def lives(seed=2, **lots):
    """Each lot is (units, eta, beta, the time at which its test ends)."""
    rng = np.random.default_rng(seed)
    drawn = [
        (name, life, end) for name, (n, eta, beta, end) in lots.items() for life in eta * rng.weibull(beta, n)
    ]
    return {
        "time": [float(min(life, end)) for _, life, end in drawn],
        "status": ["failed" if life < end else "right" for _, life, end in drawn],
        "lot": [name for name, _, _ in drawn],
    }


def shots(**lots):
    """Each lot is its levels, and its responses."""
    rows = [(name, float(x), int(y)) for name, own in lots.items() for x, y in zip(*own, strict=True)]
    return dict(zip(("lot", "level", "response"), map(list, zip(*rows, strict=True)), strict=True))


def only(table, lot):
    return {
        key: [cell for cell, own in zip(cells, table["lot"], strict=True) if own == lot]
        for key, cells in table.items()
    }
