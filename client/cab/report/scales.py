"""The scales of a figure's axes. Values are moved on to plain axes here, and so are the ticks."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from statistics import NormalDist
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ticks = dict[float, str]  # by their places on the plain axis

_MARGIN = 0.04
_TAILS = [10.0**-power for power in range(1, 13)]
# In order of preference.
_PROBABILITIES = [0.5, *(p for tail in _TAILS for p in (tail, 1 - tail))]
_PROBABILITIES += [p for k in (3, 5, 2) for tail in _TAILS for p in (k * tail, 1 - k * tail) if p != 0.5]


def _probit(values: Floats) -> Floats:
    quantile = np.vectorize(NormalDist().inv_cdf, otypes=[float])
    inside = (values > 0) & (values < 1)
    return np.where(inside, quantile(np.where(inside, values, 0.5)), (values - 0.5) * np.inf)


Transform = Callable[[Floats], Floats]

_RULERS: dict[str, Transform] = {"linear": np.asarray, "count": np.asarray, "log": np.log10}
_PROBABILITY_SCALES: dict[str, Transform] = {
    "normal": _probit,
    "logistic": lambda values: np.log(values) - np.log1p(-values),
    "weibull": lambda values: np.log(-np.log1p(-values)),
}


@dataclass(frozen=True)
class AxisScale:
    axis: Mapping[str, Any]  # as the result has it

    @property
    def name(self) -> str:
        return str(self.axis["scale"])

    @np.errstate(all="ignore")
    def place(self, values: Any) -> Floats:
        """Move values on to the plain axis.

        Infinite at an end of the scale, such as 0 on a logarithmic one; NaN for a null.
        """
        numbers = np.array(values, dtype=float)
        if self.name == "reciprocal":
            places: Floats = -1 / (numbers - self.axis.get("zero", 0))
            return places
        return (_RULERS | _PROBABILITY_SCALES)[self.name](numbers)

    def limits(self, places: Sequence[Floats], intervals: Sequence[Floats]) -> tuple[float, float]:
        """They hold all the `places`, and the `intervals` (2, n) but for the very widest."""
        if categories := self.axis.get("categories"):
            return -0.5, len(categories) - 0.5
        if "range" in self.axis:
            places, intervals = [self.place(self.axis["range"])], []
        held, ends = _finite(places), _finite(each.ravel() for each in intervals)
        low, high = (held.min(), held.max()) if len(held) else (0.0, 1.0)
        with np.errstate(invalid="ignore"):
            widths = _finite(upper - lower for lower, upper in intervals)
        reach = max((high - low) / 2, 2 * np.median(widths) if len(widths) else 0)
        ends = np.clip(ends, low - reach, high + reach)
        low, high = ends.min(initial=low), ends.max(initial=high)
        margin = _MARGIN * (high - low)
        if margin <= 1e-14 * max(abs(low), abs(high)):
            margin = 1.0 if self.name == "count" else abs(low) / 10 or 1.0
        return float(low - margin), float(high + margin)

    def ticks(self, low: float, high: float, most: int) -> Ticks:
        values = self._round_values(low, high, most)
        kept: dict[float, float] = {}
        for value, place in zip(values, self.place(values).tolist(), strict=True):
            if low <= place <= high and all(abs(place - other) > 0.7 * (high - low) / most for other in kept):
                kept[place] = value
        return dict(zip(kept, _texts(list(kept.values()), self.name in _PROBABILITY_SCALES), strict=True))

    def _round_values(self, low: float, high: float, most: int) -> Sequence[float]:
        """The roundest first."""
        if self.name in _PROBABILITY_SCALES:
            places = self.place(_PROBABILITIES)
            if ((low <= places) & (places <= high)).sum() >= 4:
                return _PROBABILITIES
            from_middle = np.linspace(-28, 28, 20_001)
            shares = 1 / (1 + np.exp(-from_middle))
            low, high = np.interp([low, high], self.place(shares), shares).tolist()
        elif self.name == "log":
            low, high = max(low, -307), min(high, 307)
            if high - low > 1:
                stride = int((high - low) // most) + 1
                powers = [n for n in range(int(low) - 1, int(high) + 1) if n % stride == 0]
                fine = (high - low) * 0.7 / most < 0.3
                return [k * 10.0**n for k in ((1, 2, 5) if fine else (1,)) for n in powers]
            low, high = 10**low, 10**high
        elif self.name == "reciprocal":
            zero = self.axis.get("zero", 0)
            low, high = zero - 1 / low, zero - 1 / min(high, low / 50)
        locator = MaxNLocator(most - 1, steps=[1, 2, 5, 10], integer=self.name == "count", min_n_ticks=1)
        values = np.array(locator.tick_values(low, high))
        return list(np.where(np.abs(values) < 1e-9 * (high - low), 0, values))


def _finite(places: Iterable[Floats]) -> Floats:
    every = np.concatenate([[], *places])
    finite: Floats = every[np.isfinite(every)]
    return finite


def _texts(values: Sequence[float], percent: bool) -> list[str]:
    """The ticks' labels, with no common offset or factor, so that each can be read alone."""
    numbers = [Decimal(f"{value:.13g}") for value in values]
    if percent:
        return [f"{(100 * number).normalize():f}%" for number in numbers]
    if all(not number or -5 < number.adjusted() < 7 for number in numbers):
        return [f"{number.normalize():f}" for number in numbers]
    return [f"{number.normalize():e}".replace("e+", "e") if number else "0" for number in numbers]
