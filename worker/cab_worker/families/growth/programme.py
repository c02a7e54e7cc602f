"""A development programme, simulated for many replications at once.

Engines are tested in groups of `benches`, whose members take turns. A failure ends its test and brings one
correction, which takes an engine up one version when it gets there. Random numbers are drawn by engine and by
test, so that two programmes of different sizes meet the same luck.

A pooled law on the concurrent clock has all its engines running side by side instead.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from cab_shared.spec.growth_programme import POLICIES, Programme
from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.families.growth.histories import NO_FAILURE
from cab_worker.families.growth.parts import Parts
from cab_worker.families.growth.questions import Mission
from cab_worker.numerics import streams
from cab_worker.stats.observations import Tests


class Shot(NamedTuple):
    """One test in every replication, and the state of the programme after it."""

    engine: int
    time: Floats  # (m,): how long it ran
    cycles: Floats
    version: Floats
    cause: Floats
    policies: Mask  # (3, m): that of its correction, if it failed
    design: Floats  # (k, m): each part's version in an engine with every correction so far


@dataclass(frozen=True)
class Simulator:
    programme: Programme
    parts: Parts  # of the system as a whole
    pooled: bool  # whether the truth ages with the programme, and not with each engine
    version: float = 1  # to start from
    test_time: float = 0  # already done
    concurrent: bool = False  # whether the truth is pooled, and on the concurrent clock

    def shots(self, tests: int, seeds: Floats) -> Iterator[Shot]:
        """Simulate the `tests` in turn. They are spread evenly; the first engines take any left over."""
        programme, parts = self.programme, self._parts
        shape = (len(parts.causes), len(seeds))
        design, common = np.full(shape, self._first_version), np.zeros((2, *shape))
        common[1] = self.test_time
        # The delayed corrections, by the test after which they are made.
        waiting, slot = np.zeros((programme.delay + 1, *shape)), 0
        for group in self._groups(tests):
            # An engine is built with every correction but those that are still awaited.
            versions = design - waiting.sum(axis=0)
            wears = {engine: np.zeros((2, *shape)) for engine in group}
            luck = {engine: streams.seeds(seeds, engine) for engine in group}
            for turn, engine in sorted((n, each) for each, count in group.items() for n in range(count)):
                places = turn * (shape[0] + 2) + np.arange(shape[0] + 2)
                draws = streams.uniforms(luck[engine], places[:, None])
                duration, hazards = self._duration(draws[0]), -np.log(draws[2:])
                wear = common if self.pooled else wears[engine]
                share, broken, wear[:] = parts.run(wear, versions, duration, programme.cycles, hazards)
                policies = self._policies(engine, draws[1]) & (share < 1)
                corrected = broken if programme.subsystems else (share < 1)[None]
                corrections = (versions - self._first_version)[: programme.subsystems or 1]
                version = self.version + corrections.sum(axis=0)
                design = design + corrected
                waiting[(slot + programme.delay) % len(waiting)] += corrected & policies[2]
                versions = versions + (corrected & policies[0]) + waiting[slot]
                waiting[slot] = 0
                slot = (slot + 1) % len(waiting)
                cycles = share * programme.cycles
                yield Shot(engine, share * duration, cycles, version, parts.cause(broken), policies, design)

    def histories(self, tests: int, seeds: Floats) -> tuple[Tests, Ints, Floats]:
        """The tests (m, n), the engine of each (n,), and the final design."""
        if self.concurrent and self.programme.engines > 1:
            return self._side_by_side(tests, seeds)
        rows = []
        for shot in self.shots(tests, seeds):
            rows.append(shot[:5])
        engines, *columns = map(np.array, zip(*rows, strict=True))
        order = np.argsort(engines, kind="stable")
        time, cycles, version, cause = (column[order].T for column in columns)
        first, ones = np.diff(engines[order], prepend=-1) != 0, np.ones(time.shape)
        systems = (np.split(each, np.flatnonzero(first)[1:], axis=1) for each in (time, cycles))
        time, cycles = (np.hstack([own.cumsum(axis=1) for own in each]) for each in systems)
        tested = {"time": time, "cycles": cycles, "version": version, "cause": cause}
        tested |= {"first": first * ones, "place": order * ones, "count": ones}
        return tested, engines[order], shot.design

    def reliability(self, mission: Mission, design: Floats, test_time: Floats) -> Floats:
        """The true one (m,), of an engine of that `design` after a programme that ran for `test_time`."""
        parts = self._parts
        age = self.test_time + test_time if self.pooled else mission.age
        start = np.where(parts.in_cycles, mission.age_cycles, age)
        span = np.where(parts.in_cycles, mission.cycles, mission.duration)
        return np.exp(-parts.values.hazard(start, span, design).sum(axis=0))

    def _side_by_side(self, tests: int, seeds: Floats) -> tuple[Tests, Ints, Floats]:
        """The `histories` of engines that all start at once. Each step ends the test of one of them."""
        sets, values = np.arange(len(seeds)), self.parts.values
        shares = np.bincount(np.arange(tests) % self.programme.engines)
        engines = np.repeat(np.arange(len(shares)), shares)
        draws = streams.uniforms(seeds[:, None], np.arange(3 * tests)).reshape(-1, 3, tests)
        durations = self._duration(draws[:, 0].ravel()).reshape(-1, tests)
        # By engine: the row of its present test, and the age at which that is due to end.
        rows = np.tile(shares.cumsum() - shares, (len(seeds), 1))
        due, ones = durations[:, rows[0]], np.ones(durations.shape)
        time, cause, place = 0 * ones, 0 * ones, 0 * ones
        age, pooled_time = np.zeros(len(seeds)), np.full(len(seeds), self.test_time)
        for step in range(tests):
            running = np.isfinite(due).cumsum(axis=1)
            size, planned = running[:, -1], due.min(axis=1) - age
            wait = values.wait(pooled_time, -np.log(draws[:, 1, step]), ones[:, 0])[0] / size
            struck = (running > (draws[:, 2, step] * size)[:, None]).argmax(axis=1)
            engine, run = np.where(wait < planned, struck, due.argmin(axis=1)), np.clip(planned, 0, wait)
            row, age, pooled_time = rows[sets, engine], age + run, pooled_time + size * run
            time[sets, row], place[sets, row] = age, step
            cause[sets, row] = np.where(wait < planned, 0, NO_FAILURE)
            rows[sets, engine] += 1
            more = row + 1 < shares.cumsum()[engine]
            due[sets, engine] = np.where(more, age + durations[sets, (row + 1) % tests], np.inf)
        tested = {"time": time, "cycles": 0 * ones, "version": ones, "cause": cause, "place": place}
        first = np.diff(engines, prepend=-1) != 0
        return {**tested, "first": first * ones, "count": ones}, engines, ones.T[:1]

    @property
    def _parts(self) -> Parts:
        return self.parts.split(self.programme.subsystems) if self.programme.subsystems else self.parts

    @property
    def _first_version(self) -> float:
        """The first version of each part: past corrections are taken as spread evenly over the subsystems."""
        return 1 + (self.version - 1) / (self.programme.subsystems or 1)

    def _groups(self, tests: int) -> Iterator[dict[int, int]]:
        """Each engine's number of tests. The first group is the short one: whole groups can be added."""
        engines, benches = self.programme.engines, self.programme.benches
        for _, group in groupby(range(engines), lambda engine: (engine - engines) // benches):
            yield {engine: tests // engines + (engine < tests % engines) for engine in group}

    def _duration(self, uniforms: Floats) -> Floats:
        mean, deviation = self.programme.duration, self.programme.duration_sd
        assert mean
        if not deviation:
            return np.full(len(uniforms), mean)
        return mean - deviation * ndtri(uniforms * ndtr(mean / deviation))

    def _policies(self, engine: int, uniforms: Floats) -> Mask:
        phase = next(each for each in reversed(self.programme.phase) if each.from_engine <= engine + 1)
        chosen = (uniforms > phase.at_once).astype(int) + (uniforms > 1 - phase.delayed)
        return chosen == np.arange(len(POLICIES))[:, None]
