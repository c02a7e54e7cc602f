"""Life laws and their likelihoods as a textbook writes them, with SciPy and none of our code."""

import numpy as np
from scipy import stats

LAWS = {
    "exponential": lambda rate: stats.expon(scale=1 / rate),
    "weibull": lambda eta, beta: stats.weibull_min(beta, scale=eta),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "loglogistic": lambda mu, sigma: stats.fisk(1 / sigma, scale=np.exp(mu)),
    "normal": lambda mu, sigma: stats.norm(mu, sigma),
    "gamma": lambda scale, shape: stats.gamma(shape, scale=scale),
    "weibull3": lambda eta, beta, gamma: stats.weibull_min(beta, gamma, eta),
}


class Life:
    """`values` are named as in a result."""

    def __init__(self, law, values, mixture=()):
        values = {name: value for name, value in values.items() if not name.endswith(".Ea")}
        self.dead, self.fraction = values.pop("dead_fraction", 0), values.pop("fraction", 1)
        shares = [values.pop(f"{name}.share") for name in mixture[:-1]]
        own = [
            {k.partition(".")[2]: v for k, v in values.items() if k.startswith(f"{name}.")}
            for name in mixture
        ]
        self.parts = [
            (share, LAWS[law](**each))
            for share, each in zip([*shares, 1 - sum(shares)], own or [values], strict=True)
        ]

    def failed(self, time):
        return self.dead + self._mixed("cdf", time)

    def density(self, time):
        return self._mixed("pdf", time)

    def _mixed(self, function, time):
        return (
            (1 - self.dead)
            * self.fraction
            * sum(share * getattr(law, function)(time) for share, law in self.parts)
        )

    def log_likelihood(self, table, speed=1):
        """Of a table in columns. `speed` is each row's acceleration factor."""
        size = len(table["time"])
        time, upper, entry, cutoff, count = (
            np.array(table.get(name, [default] * size), dtype=float)
            for name, default in (
                ("time", 0),
                ("time_upper", None),
                ("entry", 0),
                ("cutoff", None),
                ("count", 1),
            )
        )
        status, by_then = np.array(table["status"]), self.failed(speed * time)
        with np.errstate(all="ignore"):
            chances = np.select(
                [(status == "failed") & (time == 0), status == "failed", status == "right", status == "left"],
                [self.dead, speed * self.density(speed * time), 1 - by_then, by_then - self.dead],
                self.failed(speed * upper) - by_then,
            )
            most = np.where(np.isnan(cutoff), 1, self.failed(speed * cutoff))
            return count @ np.log(chances / (most - np.where(entry > 0, self.failed(speed * entry), 0)))
