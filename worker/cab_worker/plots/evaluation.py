"""The plots of an evaluation: each quantity's error against the number of tests, by method."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cab_worker.plots.figure import Figure, Layer, figure, layer, listed, ruler, thinning
from cab_worker.plots.subject import Subject

_MAX_QUANTITIES = 16
Record = Mapping[str, Any]


def errors(subject: Subject) -> Iterator[Figure]:
    entries = subject.answers["evaluation"]
    styles = {method: style for style, method in enumerate(dict.fromkeys(e["method"] for e in entries))}
    quantities: dict[str, list[Record]] = {}
    for entry in entries:
        for name, record in _quantities(entry):
            if record.get("rmse") is not None:
                quantities.setdefault(name, []).append(
                    {**record, "method": entry["method"], "n": entry["tests"]}
                )
    for name, records in list(quantities.items())[:_MAX_QUANTITIES]:
        # An error relative to a truth of 0 has no value.
        relative = all(record["mean_relative_error"] is not None for record in records)
        key, factor = ("mean_relative_error", 100) if relative else ("rmse", 1)
        layers = [
            each
            for method, style in styles.items()
            for each in _course([r for r in records if r["method"] == method], method, style, key, factor)
        ]
        yield figure(
            f"error.{name}",
            f"Error on {name}",
            ruler("tests", "count"),
            ruler("mean relative error (%)" if relative else "root mean square error"),
            layers,
            f"Over {entries[0]['campaigns']:,} simulated campaigns. Bars are ± 2 simulation errors.",
            "Campaigns with no estimate are left out." * any(entry["no_estimate"] for entry in entries),
            thinning(_MAX_QUANTITIES, len(quantities), "quantities"),
        )


def _course(records: list[Record], method: str, style: int, key: str, factor: int) -> Iterator[Layer]:
    x = [record["n"] for record in records]
    y, error = (factor * np.array([record[k] for record in records], dtype=float) for k in (key, f"{key}_se"))
    yield layer("bars", "", style, x=x, low=y - 2 * error, high=y + 2 * error)
    yield from (layer(kind, method, style, x=x, y=y) for kind in ("line", "points"))


def _quantities(entry: Record) -> Iterator[tuple[str, Record]]:
    yield from entry["parameters"].items()
    for record in (*entry.get("quantiles", ()), *entry.get("predictions", ())):
        if "truth" in record:  # What a question is about comes before its truth.
            about = {key: record[key] for key in list(record)[: list(record).index("truth")]}
            yield f"the {about.pop('quantity', 'quantile')}" + f" ({listed(about)})" * bool(about), record
