"""What the ages in a row of life data must obey."""

from collections.abc import Iterator

import numpy as np

from cab_shared.columns import Column, Rows, Rule
from cab_shared.spec.table import ENDED

# Right truncation: the unit is in the table only because it failed by that age.
CUTOFF = Column("cutoff", "number", required=False, late=True)
# The date on which a unit left service, which a table of dates keeps. A forecast is of those that have none.
END_DATE = Column(ENDED, "text", required=False)


def time_rules(rows: Rows, dead_on_arrival: bool) -> Iterator[Rule]:
    time, upper, entry, status = (rows[name] for name in ("time", "time_upper", "entry", "status"))
    yield Rule("time", time < 0, "a time cannot be negative; check for swapped dates")
    yield Rule("entry", entry < 0, "an age cannot be negative; correct it")
    interval = status == "interval"
    yield Rule("time_upper", interval & np.isnan(upper), "an interval needs its upper end; fill it in")
    yield Rule(
        "time_upper",
        interval & (upper <= time),
        'the interval is reversed or empty; swap its ends, or give an exact time the status "failed"',
    )
    yield Rule(
        "time_upper",
        ~interval & ~np.isnan(upper) & (upper != time),
        'only the status "interval" has an upper end; correct the status, or leave this empty',
    )
    yield Rule("time", time < entry, "it is before the row's entry age; both count from new, so correct one")
    instant = (time == entry) & ~interval
    instant[instant] = status[instant] != "right"
    if dead_on_arrival:
        instant &= time > 0
    yield Rule(
        "time",
        instant & (time == 0),
        "a failure at time zero has no likelihood; if the unit never worked, add dead_on_arrival = true to "
        'the spec, and otherwise enter it as "left" at the first inspection',
    )
    yield Rule("time", instant, "a unit must fail after its entry age to be observed; correct one of the two")


def cutoff_rules(rows: Rows) -> Iterator[Rule]:
    if np.isnan(cutoff := rows[CUTOFF.name]).all():
        return
    meaning = "a cutoff says that the unit is listed only because it failed by that age"
    yield Rule(
        CUTOFF.name,
        ~np.isnan(cutoff) & (rows["status"] == "right"),
        f"{meaning}, but this one is still running; leave it empty",
    )
    yield Rule(
        CUTOFF.name,
        (cutoff < np.fmax(rows["time"], rows["time_upper"])) | (cutoff <= 0),
        f"{meaning}, so it is above 0 and no earlier than the row's time; correct one of the two",
    )
