"""Test time pooled over systems: in row order, or by equivalent single system (MIL-HDBK-189).

Unwatched running adds nothing to either clock.
"""

import numpy as np

from cab_shared.spec.growth import Clock
from cab_worker.arrays import Floats
from cab_worker.families.growth.histories import (
    before,
    failed,
    has_gaps,
    last_rows,
    padding,
    spans,
    watched,
    watched_spans,
)
from cab_worker.stats.observations import Tests

_FEWEST_TURNS = 10  # for a rotation to be no chance


def pooled(tests: Tests, clock: Clock | None = None) -> Tests:
    """Pool the tests as one system, whose age is their watched time and whose failures have one cause."""
    tests = {**tests, "cause": np.minimum(tests["cause"], 0)}
    if not (tests["first"] * ~padding(tests))[..., 1:].any() and not has_gaps(tests):
        return tests
    if clock == "concurrent":
        # At one age a watch opens, then come the failures, then the ends.
        order = np.lexsort((watched(tests), watched(tests) & ~failed(tests), tests["time"]))
        # How many more systems are watched once the row is over.
        changes = 1.0 * (np.roll(watched(tests), -1, axis=-1) & ~last_rows(tests)) - watched(tests)
        changes, ages = (np.take_along_axis(each, order, axis=-1) for each in (changes, tests["time"]))
        running = -np.cumsum(changes[..., ::-1], axis=-1)[..., ::-1]
        steps = running * np.diff(ages, prepend=0)
    else:
        order = np.argsort(tests["place"], axis=-1, kind="stable")
        steps = np.take_along_axis(watched_spans(tests), order, axis=-1)
    own = {name: np.take_along_axis(column, order, axis=-1) for name, column in tests.items()}
    place = np.broadcast_to(np.arange(order.shape[-1], dtype=float), order.shape)
    count = np.maximum(own["count"], 1)
    return {**own, "first": (place == 0) * 1.0, "time": steps.cumsum(axis=-1), "place": place, "count": count}


def row_order_is_dated(tests: Tests) -> bool:
    """Whether a table's rows seem to be in order of date, and not merely of system or of age."""
    order = np.argsort(tests["place"], kind="stable")
    systems, rises = tests["first"].cumsum()[order], np.diff(tests["version"][order])
    interleaved = np.count_nonzero(np.diff(systems)) >= systems.max()
    by_age = (np.diff(tests["time"][order][failed(tests)[order]]) >= 0).all()
    return bool(not by_age and (interleaved or (rises.any() and (rises >= 0).all())))


def in_rotation(tests: Tests) -> bool:
    """Whether the systems always come back in the order in which they left, as if they shared a bench."""
    ran = watched_spans(tests) > 0
    systems, places = tests["first"].cumsum()[ran], tests["place"][ran]
    again = np.diff(systems) == 0
    left, back = places[:-1][again], places[1:][again]
    enough = len(back) >= max(_FEWEST_TURNS, 2 * tests["first"].sum())
    return bool(enough and (np.diff(back[np.argsort(left)]) > 0).all())


def overlapping_times(tests: Tests) -> Floats:
    """The pooled time at each row, were the table in order of date and its systems running side by side.

    A stretch is spread evenly over the waits between failures since its system's row before. Where the
    versions only rise through the table, it begins no earlier than its own version.
    """
    order, ends_wait = np.argsort(tests["place"], kind="stable"), failed(tests) & (spans(tests) > 0)
    ended = np.empty(len(order), dtype=np.intp)
    ended[order] = ends_wait[order].cumsum()
    first, last = before(ended * 1.0, tests["first"]).astype(np.intp), ended - ends_wait
    if (np.diff(versions := tests["version"][order]) >= 0).all():
        first = np.maximum(first, last[order][np.searchsorted(versions, tests["version"])])
    rates, size = watched_spans(tests) / (last + 1 - first), ended.max() + 2
    times = (np.bincount(first, rates, size) - np.bincount(last + 1, rates, size)).cumsum().cumsum()
    return times[np.maximum(ended - failed(tests), 0)]
