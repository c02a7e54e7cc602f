"""A table's rows as the numbers that a life model works on."""

from collections.abc import Sequence

import numpy as np

from cab_shared.columns import Rows
from cab_shared.spec.life import STATUSES, LifeSpec
from cab_worker.families.life.censoring import CUTOFF, FAILED, INTERVAL, LEFT, NONE, RIGHT
from cab_worker.families.life.stresses import Stresses
from cab_worker.stats.observations import Tests
from cab_worker.stats.texts import places_among


def coded_tests(spec: LifeSpec, rows: Rows, stresses: Stresses, modes: Sequence[str]) -> Tests:
    tests, shape = {**_ages(rows), "count": rows["count"], "entry": rows["entry"]}, rows["time"].shape
    tests[CUTOFF] = np.broadcast_to(np.inf, shape)
    if spec.reads_cutoffs and not (uncut := np.isnan(rows["cutoff"])).all():
        tests[CUTOFF] = np.where(uncut, np.inf, rows["cutoff"])
    for name, words in (("mode", modes), ("profile", [each.name for each in spec.profile])):
        given = words and name in rows
        tests[name] = places_among(rows[name], words) if given else np.broadcast_to(float(NONE), shape)
    for axis, reference in zip(stresses.axes, stresses.reference.values(), strict=True):
        values = axis.coded_column(rows[axis.name])
        tests[axis.name] = np.where(np.isnan(values), reference, values) if spec.profile else values
    return tests


def _ages(rows: Rows) -> Tests:
    """An interval from 0 is left-censored; a left-censored late entry, an interval; and at 0, a failure."""
    time, entry, status = rows["time"], rows["entry"], places_among(rows["status"], STATUSES)
    if not (status > RIGHT).any():
        return {"time": time, "status": status, "time_upper": np.broadcast_to(np.nan, time.shape)}
    upper, left = np.where(status == INTERVAL, rows["time_upper"], np.nan), status == LEFT
    opened, entered = (status == INTERVAL) & (time == 0), left & (entry > 0)
    return {
        "time": np.select([opened, entered], [upper, entry], time),
        "status": np.select([opened, entered, left & (time == 0)], [LEFT, INTERVAL, FAILED], status),
        "time_upper": np.select([opened, entered], [np.nan, time], upper),
    }
