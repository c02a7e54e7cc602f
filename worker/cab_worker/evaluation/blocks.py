"""Many replications as a stage of blocks, whatever is replicated.

Replications are seeded by number, and blocks are merged in a fixed tree: in pairs, in pairs of pairs, and in
eights onto a running total. A task is any whole branch of that tree. So a large farm merges most blocks on
its nodes, and still no figure owes a bit to the engine. A block should take about a second.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.engine import Stage
from cab_worker.numerics import streams
from cab_worker.run import Run

Shared = TypeVar("Shared")
# What a block found. Whatever two blocks hold under one key is merged with `+`: summaries, counts, tuples.
Findings = Mapping[Any, Any]
# The branches that are not yet merged, in order, each with its number of blocks: the whole checkpoint.
_Branches = tuple[tuple[int, Findings], ...]

_MOST_BLOCKS_A_TASK = 8
# A task grows by a block for this many cores. Tasks then end no more often than the head can take them in,
# and often enough that other jobs find a free core.
_CORES_A_BLOCK = 64


@dataclass(frozen=True)
class Replications:
    seed: int  # of the whole stage
    numbers: range  # of the replications

    @property
    def seeds(self) -> Floats:
        """One stream a replication, which does not depend on how they are cut into blocks."""
        return streams.seeds(self.seed, np.array(self.numbers))

    def generator(self) -> np.random.Generator:
        """A random generator, for a task that would rather draw as it goes."""
        return np.random.default_rng([self.seed, self.numbers.start])


class Spans(Iterator[range]):
    """Cuts blocks into tasks, by the cores that there are as each is drawn.

    Tasks do not shrink towards the end: the head would take longer over them than the cores would gain.
    """

    def __init__(self, blocks: range, cores: Callable[[], int]) -> None:
        self._left, self._blocks, self._cores = blocks, len(blocks), cores

    def __length_hint__(self) -> int:
        return len(self._left)

    def __next__(self) -> range:
        if not self._left:
            raise StopIteration
        cores, length = self._cores(), _MOST_BLOCKS_A_TASK
        longest = max(1, min(cores // _CORES_A_BLOCK, self._blocks // cores, len(self._left)))
        while length > longest or self._left.start % length:
            length //= 2
        span, self._left = self._left[:length], self._left[length:]
        return span


def replicate(
    run: Run,
    label: str,
    task: Callable[[Shared, Replications], Findings],
    shared: Shared,
    total: int,
    size: int,
) -> Findings:
    """Run `total` replications, `size` to a block. The size must not depend on the engine or the clock."""
    seed = int(run.seed(label).generate_state(1, np.uint64)[0])
    stage: Stage[_Branches] = run.engine.stage(label, total, ())
    spans = Spans(range(_blocks_in(stage.state), -(-total // size)), lambda: run.engine.cores)
    for branch in run.engine.map(_branch, (partial(task, shared), seed, total, size), spans):
        branches = _grown(stage.state, *branch)
        stage.advance(branches, min(_blocks_in(branches) * size, total))
    return reduce(_merged, (found for _, found in stage.state), {})


@np.errstate(all="ignore")
def _branch(
    stage: tuple[Callable[[Replications], Findings], int, int, int], span: range
) -> tuple[int, Findings]:
    task, seed, total, size = stage
    branches: _Branches = ()
    for block in span:
        numbers = range(total)[block * size : (block + 1) * size]
        branches = _grown(branches, 1, task(Replications(seed, numbers)))
    (whole,) = branches
    return whole


def _grown(branches: _Branches, blocks: int, found: Findings) -> _Branches:
    """Add one more branch, which takes in its twin as a binary counter carries."""
    while branches and (blocks == branches[-1][0] or blocks >= _MOST_BLOCKS_A_TASK):
        (before, earlier), branches = branches[-1], branches[:-1]
        blocks, found = before + blocks, _merged(earlier, found)
    return (*branches, (blocks, found))


def _blocks_in(branches: _Branches) -> int:
    return sum(blocks for blocks, _ in branches)


def _merged(earlier: Findings, later: Findings) -> Findings:
    return {**earlier, **{key: earlier[key] + new if key in earlier else new for key, new in later.items()}}
