"""The regression's likelihood as a plain formula, and its maxima by SciPy: nothing here is the product's."""

import numpy as np
from scipy.optimize import minimize
from scipy.stats import norm


def log_likelihood(shots, location, sigma, dud_rate=0.0):
    z = (np.asarray(shots["level"]) - location) / sigma
    hit, miss = (1 - dud_rate) * norm.cdf(z), dud_rate + (1 - dud_rate) * norm.sf(z)
    return np.sum(shots.get("count", 1) * np.log(np.where(shots["response"], hit, miss) + 1e-300))


def highest(function, *starts, bounds=None):
    options = {"ftol": 1e-14, "gtol": 1e-9}
    fits = (
        minimize(lambda x: -function(*x), x, method="L-BFGS-B", bounds=bounds, options=options)
        for x in starts
    )
    return -min(each.fun for each in fits)
