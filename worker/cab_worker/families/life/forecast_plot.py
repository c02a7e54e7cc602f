"""The failures to come, with their prediction intervals."""

from collections.abc import Iterator

import numpy as np

from cab_shared.results.figures import Figure
from cab_shared.spec.life_stress import LifePrediction
from cab_worker.families.life.forecast import by_period
from cab_worker.families.life.model import Life
from cab_worker.inference.intervals.interface import IntervalRequest
from cab_worker.inference.prediction import prediction_ends
from cab_worker.plots.context import PlotContext
from cab_worker.plots.figure import figure, layer, ruler
from cab_worker.run import own_run

_HORIZONS = 6


def forecast(context: PlotContext[Life]) -> Iterator[Figure]:
    """The first forecast that the spec asks for: period by period, or else as a running total."""
    model, questions = context.model, (*context.model.spec.predict, *context.model.spec.requirement)
    asked = next((each for each in questions if each.kind == "failures"), None)
    if not (asked and context.fit):
        return
    spans = by_period(asked)[:-1]
    if running := not spans:
        times = np.linspace(0, asked.after + (asked.time or 0), _HORIZONS + 1)[1:].tolist()
        spans = [LifePrediction(quantity="failures", time=time, mode=asked.mode) for time in times]
    request = IntervalRequest.of(
        context.fit.batch, [*map(model.prediction, spans)], own_run(context.document.seed)
    )
    ends, (low, high) = [each.after + (each.time or 0) for each in spans], prediction_ends(request)[0].T
    yield figure(
        "forecast",
        "Failures to come" + (f" by {asked.mode}" if asked.mode else ""),
        ruler(f"{context.heading('time')}, from now"),
        ruler("failures by then" if running else "failures in the period that ends then"),
        [
            layer("bars", context.interval_name("prediction"), x=ends, low=low, high=high),
            layer("markers", "expected", x=ends, y=np.exp(request.values[0])),
        ],
        f"Among the {model.fleet['count'].sum():,.0f} units still in service.",
        "The intervals allow both for chance and for the uncertainty of the fit.",
    )
