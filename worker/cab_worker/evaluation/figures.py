"""A study's findings as the result gives them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cab_shared.entries import merged
from cab_worker.evaluation.blocks import Findings
from cab_worker.evaluation.matching import tests_to_match
from cab_worker.evaluation.study import INTERVAL_COSTS, Study
from cab_worker.models.interface import Notice

_MANY_MISSING = 0.01


def evaluation(study: Study, found: Findings) -> list[dict[str, Any]]:
    return [_entry(study, found, method.name, length) for method in study.methods for length in study.lengths]


def traces(study: Study, found: Findings) -> list[dict[str, Any]]:
    return [trace for method in study.methods for trace in found["traces", method.name]]


def cautions(study: Study, entries: list[dict[str, Any]]) -> Iterator[Notice]:
    for key, figures in (("no_estimate", "errors"), ("no_interval", "coverages")):
        missing = [
            f"{entry['method']} at {entry['tests']} ({entry[key] / entry['campaigns']:.0%})"
            for entry in entries
            if entry.get(key, 0) > _MANY_MISSING * entry["campaigns"]
        ]
        if missing:
            yield Notice(
                key,
                f"Some campaigns gave {key.replace('_', ' ')}: {', '.join(missing)}. The {figures} are those "
                "of the others, and may flatter the method.",
            )
    settings, spec = study.settings, study.model.spec
    if settings.formula or study.truth.law != study.model.law:
        yield Notice(
            "other_truth",
            "The truth is not the model fitted, so a parameter need not mean the same in both, whatever its "
            "name. Judge by the quantiles and predictions.",
        )
    for kind in sorted(set(spec.intervals or ()) - set(INTERVAL_COSTS)):
        yield Notice("interval_not_evaluated", f"The coverage of {kind} intervals is not evaluated.")


def _entry(study: Study, found: Findings, method: str, length: int) -> dict[str, Any]:
    labelled = zip(study.quantities(), study.true_values(), strict=True)
    records = [
        merged(quantity.label, {"truth": truth, **_figures(study, found, method, length, j)})
        for j, (quantity, truth) in enumerate(labelled)
    ]
    parameters = study.model.parameters
    first, second = np.cumsum([len(parameters), len(study.model.spec.quantiles)])
    counts = [key for key in ("no_estimate", "no_interval") if (key, method, length) in found]
    return {
        "method": method,
        "tests": length,
        "campaigns": study.settings.campaigns,
        **{key: found[key, method, length] for key in counts},
        "parameters": {
            record.pop("name"): record for record in records[:first] if not np.isnan(record["truth"])
        },
        "quantiles": records[first:second],
        "predictions": records[second:],
    }


def _figures(study: Study, found: Findings, method: str, length: int, j: int) -> dict[str, Any]:
    figures: dict[str, Any] = found["accuracy", method, length].figures(j)
    baseline, tests, error = study.methods[0].name, float(length), 0.0
    if method != baseline:
        tests, error = tests_to_match(
            found["curve", method], found["curve", baseline], study.ladder, length, j
        )
    figures |= {"tests_to_match_baseline": round(tests, 1), "tests_to_match_baseline_se": error}
    for key, coverage in found.items():
        if key[:3] == ("coverage", method, length):
            for name, value in coverage.figures(j).items():
                figures.setdefault(name, {})[key[3]] = value
    return figures
