"""Prediction intervals for a count, which allow for chance and for the uncertainty of the fit.

The recommended bounds on the count's mean, at every confidence, make a confidence distribution of that mean.
The count is binomial about each of its values, and the interval holds the quantiles of that mixture: the
predictive distribution of Schweder and Hjort (2016, chapter 12). Nothing is simulated.
"""

from bisect import bisect_left
from dataclasses import replace

import numpy as np
from scipy.special import betainc, ndtr, ndtri

from cab_worker.arrays import Floats, Mask
from cab_worker.inference.intervals.interface import IntervalRequest
from cab_worker.model.forecast import Forecast
from cab_worker.model.interface import Model

_SCORES = np.array([0.14, 0.42, 0.7, 1.0])  # of the highest normal score, at which bounds are found
_NODES = np.linspace(-1.5, 1.5, 301)  # likewise, over which the mixture is summed
_NOTHING = np.log(1e-9)  # a mean


def forecasts_in(request: IntervalRequest[Model]) -> Mask:
    return np.array([isinstance(each, Forecast) for each in request.quantities], dtype=bool)


@np.errstate(all="ignore")
def prediction_ends(request: IntervalRequest[Model]) -> Floats:
    """The counts (m, q, 2), for quantities that are all forecasts; NaN where no bound can be trusted."""
    highest = max(2.9, 1 - ndtri(request.tail))
    found = [replace(request, tail=ndtr(-score)).intervals("recommended") for score in highest * _SCORES]
    bounds = np.array([np.where(each.offered[..., None], each.ends, np.nan) for each in found])
    log_means = np.concatenate([bounds[::-1, ..., 0], bounds[..., 1]])
    ends = np.full(bounds.shape[1:], np.nan)
    for row, j in np.ndindex(request.values.shape):
        forecast, point = request.quantities[j], request.fits.points[row]
        assert isinstance(forecast, Forecast)
        if (most := forecast.limits[1]) == -np.inf or request.values[row, j] == -np.inf:
            ends[row, j] = 0 if most == -np.inf else np.nan
        elif not np.isnan(log_means[:, row, j]).any():
            means = np.exp(_extended(log_means[:, row, j].clip(_NOTHING, most)).clip(None, most))
            # As the mean nears the whole fleet, so must the trials.
            centre, fleet = means[len(means) // 2], np.exp(most).round()
            trials = np.interp(means, [centre, fleet], [max(forecast.trials(point), centre), fleet])
            ends[row, j] = _quantiles(means, trials, np.exp(-np.square(highest * _NODES) / 2), request.tail)
    return ends


def _extended(log_means: Floats) -> Floats:
    """From the scores to the nodes, going on straight beyond the last."""
    scores, values = np.append(-_SCORES[::-1], _SCORES), np.maximum.accumulate(log_means)
    slopes = np.diff(values)[[0, -1]] / np.diff(scores)[[0, -1]]
    beyond = slopes[0] * np.minimum(_NODES + 1, 0) + slopes[1] * np.maximum(_NODES - 1, 0)
    return np.asarray(np.interp(_NODES, scores, values) + beyond)


def _quantiles(means: Floats, trials: Floats, weights: Floats, tail: float) -> list[int]:
    """The counts that leave at most `tail` beyond each, under a mixture of binomial laws."""

    def at_most(count: int) -> float:
        chances = betainc(trials - count, count + 1, np.maximum(1 - means / trials, 0))
        return float(np.where(count < trials, chances, 1) @ weights / weights.sum())

    counts = range(int(np.ceil(trials.max())))
    return [bisect_left(counts, share, key=at_most) for share in (tail, 1 - tail)]
