"""The builders of a figure's axes and layers."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from cab_shared.results.evaluation import as_text
from cab_shared.results.figures import Figure, Layer, Ruler
from cab_shared.results.records import Row
from cab_worker.arrays import Ints
from cab_worker.stats.axes import Axis

Kind = Literal["points", "markers", "line", "steps", "band", "bars", "rule", "contour"]
ScaleName = Literal["linear", "count", "log", "reciprocal", "normal", "logistic", "weibull"]

MAX_POINTS = 400  # of one layer
MAX_FACTORS = 6  # that have a figure each
SMOOTH = 101  # the points of a curve
MESH = 41  # and of each side of a surface


def figure(name: str, title: str, x: Ruler, y: Ruler, layers: Iterable[Layer], *sentences: str) -> Figure:
    caption = " ".join(filter(None, sentences))
    return {"name": name, "title": title, "caption": caption, "x": x, "y": y, "layers": list(layers)}


def ruler(label: str, scale: ScaleName = "linear", /, **more: Any) -> Ruler:
    return {"label": label, "scale": scale, **more}


def factor_ruler(axis: Axis, label: str) -> Ruler:
    if axis.categories:
        return ruler(label, categories=axis.categories)
    return ruler(label, "log" if axis.log else "linear")


def layer(kind: Kind, label: str = "", style: int = 0, /, **series: Any) -> Layer:
    """Layers of one `style` look alike, and those of one `label` share an entry of the legend."""
    return {"kind": kind, "label": label, "style": style, **series}


def spread(size: int, most: int = MAX_POINTS) -> Ints:
    """At most that many of `size` places, evenly, with the first and the last."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(np.intp)


def sampled(size: int) -> Ints:
    """Rows by lot, in order: evenly spaced ones could all fall on one step of a table that repeats itself."""
    return np.sort(np.random.default_rng(0).choice(size, min(size, MAX_POINTS), replace=False))


def thinning(shown: int, size: int, things: str = "rows") -> str:
    return f"{shown:,} of the {size:,} {things} are drawn." if shown < size else ""


def first_factors(size: int) -> str:
    return f"Only the first {MAX_FACTORS} factors have such a plot." if size > MAX_FACTORS else ""


def listed(values: Row) -> str:
    """Conditions, for a label or a caption."""
    return ", ".join(f"{name} = {as_text(value)}" for name, value in values.items())
