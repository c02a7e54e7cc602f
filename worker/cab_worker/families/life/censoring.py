"""Censoring groups: the rows that add the same kind of term to the likelihood."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.families.life.stresses import Exposure, Steps, Stresses
from cab_worker.shards import SHARD_ROWS, by_shard, cuts
from cab_worker.stats.observations import Tests

# The codes of the column "status", in the order of the spec's words.
FAILED, RIGHT, LEFT, INTERVAL = range(4)
# The code of the columns "mode" and "profile" where a row has none.
NONE = -1
# The key of the tests' cutoffs, infinite where there is none. A factor may be named "cutoff".
CUTOFF = "<cutoff>"
# Past this cumulative hazard at a unit's entry, what it met afterwards is lost in rounding.
_DEEPEST_ENTRY = 1e7
_MANY_POINTS = 4  # with more, one matrix product is worth a copy of the rows


@dataclass(frozen=True)
class Group:
    """Rows of one kind of censoring.

    Arrays are (sets, n). A row that is of another kind in some data set has no weight there.

    Surviving to an entry age is a condition, so it counts as a survivor of negative weight. Failing by a
    cutoff is one too, and counts as an inspected failure of negative weight.
    """

    status: int
    mode: int
    steps: Steps | None
    weight: Floats
    log_time: Floats
    log_upper: Floats  # the same as `log_time`, but for intervals
    covariates: Floats  # (sets, c, n)

    @property
    def exposure(self) -> Exposure:
        return Exposure(self.covariates[0] if len(self.covariates) == 1 else self.covariates, self.steps)

    @property
    def plain(self) -> bool:
        """Exact failures or survivors, under constant stresses."""
        return self.status in (FAILED, RIGHT) and not self.steps

    @property
    def size(self) -> int:
        return int(self.weight.shape[-1])

    @cached_property
    def is_entry(self) -> bool:
        return bool(self.status == RIGHT and self.weight.min() < 0)

    @cached_property
    def is_cutoff(self) -> bool:
        return bool(self.status > RIGHT and self.weight.min() < 0)

    @property
    def holds_failures(self) -> bool:
        return self.status != RIGHT and not self.is_cutoff

    @cached_property
    def extent(self) -> Floats:
        """(2, sets, c): the lowest and the highest value of each covariate."""
        return np.stack([self.covariates.min(-1), self.covariates.max(-1)])

    def total(self, rows: Floats) -> Floats:
        """The weighted sum (m,) of the rows' terms (m, n)."""
        if len(self.weight) > 1:  # a row of no weight adds nothing, even where its term is infinite
            rows = np.where(self.weight != 0, rows, 0)
        if self.is_entry:
            rows = np.where(rows < -_DEEPEST_ENTRY, np.nan, rows)
        return np.vecdot(rows, self.weight)

    def scaled_ages(self, effects: Floats, location: Floats, shape: Floats | float) -> Floats:
        """shape × (ln age - location), (m, n), under constant acceleration by `effects` (m, c)."""
        if len(self.weight) == 1 and len(effects) > _MANY_POINTS:
            slopes = shape * np.concatenate([effects, np.ones_like(location), -location], axis=1)
            return slopes @ self._regressors
        z = self.log_time - location
        if effects.shape[1]:
            z += (effects[:, None] @ self.covariates)[:, 0]
        z *= shape
        return z

    @cached_property
    def _regressors(self) -> Floats:
        return np.concatenate([self.covariates[0], self.log_time, np.ones_like(self.log_time)])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Groups of one kind, end to end."""
        return parts[0]._remade(lambda name: np.concatenate([getattr(part, name) for part in parts], axis=-1))

    def take(self, sets: Any = slice(None), rows: Any = slice(None)) -> Self:
        return self._remade(lambda name: getattr(self, name)[sets][..., rows])

    def _remade(self, array: Callable[[str], Floats]) -> Self:
        """With each array made anew, by its name. Times that were one array stay so, and travel once."""
        log_time = array("log_time")
        log_upper = log_time if self.log_upper is self.log_time else array("log_upper")
        return type(self)(
            self.status, self.mode, self.steps, array("weight"), log_time, log_upper, array("covariates")
        )

    def blocks(self, size: int) -> Iterator[Self]:
        if self.size <= size:
            yield self
        else:
            yield from (self.take(rows=slice(start, start + size)) for start in range(0, self.size, size))

    def shards(self) -> list[Self]:
        return [self.take(rows=rows) for rows in cuts(self.size)]

    def thinned(self, size: int, ages: Floats | None) -> Self:
        """A stratified sample of the group.

        So many rows, one from each slice of the table, that weigh as much as all. For a single data set.

        With `ages`, the slices are of those, and thinner towards both ends: a few early or late rows decide
        where a term may start, and how steep it may be.
        """
        if self.size <= size:
            return self
        edges, order = np.linspace(0, 1, size + 1), None
        if ages is not None:
            edges = np.sin(edges * np.pi / 2) ** 2
            order = ages.argsort(stable=self.size < SHARD_ROWS)  # a stable sort takes four times as long
        widths, weight = np.diff(edges), self.weight[0]
        marks = edges[:-1] + widths * np.random.default_rng(0).random(size)
        if weight.min() == weight.max():
            ranks = (marks * self.size).astype(np.intp)
        else:
            reached = np.cumsum(np.abs(weight if order is None else weight[order]))
            ranks = np.searchsorted(reached, marks * reached[-1])
        rows, slices = np.unique(ranks if order is None else order[ranks], return_inverse=True)
        return replace(self.take(rows=rows), weight=np.bincount(slices, widths)[None] * self.weight.sum())


def last_seen(tests: Tests) -> Floats:
    return np.fmax(tests["time"], tests["time_upper"])


def truncated(tests: Tests) -> Mask:
    """The units that are in the table only because they failed."""
    return np.isfinite(tests[CUTOFF])


def dead(tests: Tests) -> Mask:
    """The units that were dead on arrival."""
    return (tests["time"] == 0) & (tests["status"] == FAILED)


def failed_in_use(tests: Tests) -> Mask:
    return (tests["count"] > 0) & (tests["status"] != RIGHT) & ~dead(tests)


def grouped(tests: Tests, stresses: Stresses, modes: int) -> tuple[Group, ...]:
    """Sort `tests` (sets, n) into censoring groups. The units that were dead on arrival are in none."""
    groups = []
    for profile, steps in [(NONE, None), *enumerate(stresses.profiles)]:
        present = tests["count"] > 0
        if stresses.profiles:
            present &= tests["profile"] == profile
        for status, mode, chosen, times, sign in _kinds(tests, present, modes):
            if not (rows := np.flatnonzero(chosen.any(axis=0) if len(chosen) > 1 else chosen)).size:
                continue
            arrays = by_shard(partial(_arrays, tests, stresses, chosen, ["count", *times], rows), len(rows))
            covariates, weight, *ends = arrays
            groups.append(
                Group(status, mode, steps, weight if sign > 0 else -weight, ends[0], ends[-1], covariates)
            )
    return tuple(groups)


def _arrays(
    tests: Tests, stresses: Stresses, chosen: Mask, columns: Sequence[str], rows: Ints, cut: slice
) -> list[Floats]:
    """The covariates of `rows[cut]`, their weights, and the logs of one or two times: those are `columns`."""
    rows = rows[cut]
    weight, *times = (tests[name].take(rows, axis=1) for name in columns)
    if len(chosen) > 1:
        chosen = chosen.take(rows, axis=1)
        weight, times = weight * chosen, [np.where(chosen, each, 1 + end) for end, each in enumerate(times)]
    conditions = {name: tests[name].take(rows, axis=1) for name in stresses.reference}
    return [stresses.covariates(conditions, weight.shape).swapaxes(0, 1), weight, *map(np.log, times)]


def _kinds(tests: Tests, present: Mask, modes: int) -> Iterator[tuple[int, int, Mask, list[str], int]]:
    """The status, the mode, the rows, the columns of their times and the sign of their weight."""
    aged, late = present & (tests["time"] > 0), present & (tests["entry"] > 0)
    for status in (FAILED, LEFT, INTERVAL):
        times, rows = (["time", "time_upper"], present) if status == INTERVAL else (["time"], aged)
        failed = rows & (tests["status"] == status)
        for mode in (NONE, *range(modes)) if modes > 1 else (NONE,):
            yield status, mode, failed & (tests["mode"] == mode) if modes > 1 else failed, times, 1
    yield RIGHT, NONE, aged & (tests["status"] == RIGHT), ["time"], 1
    if (cut := truncated(tests)).any():
        yield LEFT, NONE, present & cut & ~late, [CUTOFF], -1
        yield INTERVAL, NONE, cut & late, ["entry", CUTOFF], -1
        late &= ~cut
    yield RIGHT, NONE, late, ["entry"], -1
