"""The figures of a report, as plain JSON. The worker computes every series; the client only draws them."""

from collections.abc import Callable, Iterable, Iterator
from pkgutil import resolve_name

import numpy as np

from cab_worker.plots.figure import Figure
from cab_worker.plots.subject import Subject

__all__ = ["Subject", "figures"]

# Each names a function of this package, from a subject to its figures.
_PLOTS = {
    "one-shot": (
        "one_shot:sequence",
        "one_shot:response_curve",
        "one_shot:convergence",
        "one_shot:determinant",
        "one_shot:joint_region",
    ),
    "life": ("paper:probability", "life:life_stress", "life:hazard", "life:residuals", "criterion:criterion"),
    "curve": ("curve:surface", "curve:sections", "curve:residuals", "criterion:criterion"),
    "growth": ("growth:failures", "growth:history", "growth:mission"),
}


def figures(subject: Subject) -> Iterator[Figure]:
    evaluation = "evaluation" in subject.answers
    for name in ("evaluation:errors",) if evaluation else _PLOTS[subject.model.spec.model]:
        plot: Callable[[Subject], Iterable[Figure]] = resolve_name(f"{__name__}.{name}")
        try:
            with np.errstate(all="ignore"):
                made = list(plot(subject))
        except Exception as error:  # Whatever went wrong, the job's answer stands.
            short = name.partition(":")[2]
            caption = f"This plot could not be made ({type(error).__name__}: {error})."
            made = [{"name": short, "title": short.replace("_", " ").capitalize(), "caption": caption}]
        yield from made
