"""A figure as result.arrow keeps it. Users store this format (see docs/report.md), so only add to it."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np

from cab_worker.arrays import Ints
from cab_worker.models.axes import Axis

Figure = dict[str, Any]
Layer = dict[str, Any]
Ruler = dict[str, Any]  # an axis of a figure, where an Axis is one of a plan
Kind = Literal["points", "markers", "line", "steps", "band", "bars", "rule", "contour"]
Scale = Literal["linear", "count", "log", "reciprocal", "normal", "logistic", "weibull"]

MAX_POINTS = 400  # of one layer
MAX_FACTORS = 6  # that have a figure each
SMOOTH = 101  # the points of a curve
MESH = 41  # and of each side of a surface


def figure(name: str, title: str, x: Ruler, y: Ruler, layers: Iterable[Layer], *sentences: str) -> Figure:
    caption = " ".join(filter(None, sentences))
    return {"name": name, "title": title, "caption": caption, "x": x, "y": y, "layers": list(layers)}


def ruler(label: str, scale: Scale = "linear", /, **more: Any) -> Ruler:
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


def listed(values: Mapping[str, Any]) -> str:
    """Conditions, for a label or a caption."""
    return ", ".join(
        f"{name} = {v if isinstance(v, str) else format(v, '.6g')}" for name, v in values.items()
    )
