"""A figure as result.arrow keeps it. Users store this format (see docs/report.md), so only add to it."""

from typing import Any, NotRequired, TypedDict

# Each has a `label`, then series or settings that depend on its `kind` or `scale`.
Layer = dict[str, Any]
Ruler = dict[str, Any]


class Figure(TypedDict):
    """One that could not be made has only a caption, which says why."""

    name: str
    title: str
    caption: str
    main: NotRequired[bool]  # the one that a report shows beside its answer
    x: NotRequired[Ruler]
    y: NotRequired[Ruler]
    layers: NotRequired[list[Layer]]
