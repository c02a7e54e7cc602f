"""The tests as the estimators that assume no law take them."""

import numpy as np

from cab_worker.families.life.censoring import CUTOFF, INTERVAL, LEFT, RIGHT, dead
from cab_worker.stats.observations import Tests
from cab_worker.stats.survival_curve import Lives

ON_ARRIVAL = 1e-300  # the age of a unit that never worked: it must come after its entry, at 0


def lives_of(tests: Tests) -> Lives:
    status, time, lost = tests["status"], tests["time"], dead(tests)
    time = np.where(lost, ON_ARRIVAL, time)
    upper = np.select([status == RIGHT, status == INTERVAL], [np.inf, tests["time_upper"]], time)
    lower = np.where(status == LEFT, ON_ARRIVAL * lost.any(), time)
    return Lives(lower, upper, tests["entry"], tests[CUTOFF], tests["count"])
