"""Many replications as a stage of blocks, whatever is replicated.

Replications are seeded by number and blocks are merged in order, so a figure owes nothing to the engine, and
the running total is the whole checkpoint. A block should take about a second.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.numerics import streams
from cab_worker.run import Run

Shared = TypeVar("Shared")
# What a block found. Whatever two blocks hold under one key is merged with `+`: summaries, counts, tuples.
Findings = Mapping[Any, Any]


@dataclass(frozen=True)
class Block:
    seed: int  # of the whole stage
    numbers: range  # of the replications

    @property
    def seeds(self) -> Floats:
        """One stream a replication, which does not depend on how they are cut into blocks."""
        return streams.seeds(self.seed, np.array(self.numbers))

    def generator(self) -> np.random.Generator:
        """For a task that would rather draw as it goes."""
        return np.random.default_rng([self.seed, self.numbers.start])


def replicate(
    run: Run, label: str, task: Callable[[Shared, Block], Findings], shared: Shared, total: int, size: int
) -> Findings:
    """Run `total` replications, `size` to a block. The size must not depend on the engine or the clock."""
    seed = int(run.seed(label).generate_state(1, np.uint64)[0])
    nothing: Findings = {}
    stage = run.engine.stage(label, total, (0, nothing))
    done, merged = stage.state
    for found in run.engine.map(_block, (partial(task, shared), seed, total, size), range(done, total, size)):
        done = min(done + size, total)
        merged = {
            **merged,
            **{key: merged[key] + new if key in merged else new for key, new in found.items()},
        }
        stage.advance((done, merged), done)
    return merged


@np.errstate(all="ignore")
def _block(stage: tuple[Callable[[Block], Findings], int, int, int], first: int) -> Findings:
    # Freeing one large array teaches glibc to keep its heap, where it would otherwise hand every temporary
    # back to the system and fault it in again, which takes two fifths of the time.
    np.empty(30_000_000, dtype=np.uint8)
    task, seed, total, size = stage
    return task(Block(seed, range(first, min(first + size, total))))
