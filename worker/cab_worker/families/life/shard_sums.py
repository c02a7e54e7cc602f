"""A life likelihood, with its derivatives, as a sum over shards of its rows."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.life.censoring import Group
from cab_worker.shards import over_shards

# What some rows add at points (m, p): arrays (m, ...). It may travel, so it holds no rows of its own.
Terms = Callable[[Floats, Sequence[Group]], Sequence[Floats]]


@np.errstate(all="ignore")
def shard_sums(terms: Terms, points: Floats, groups: Sequence[Group]) -> list[Floats]:
    by_shard = over_shards(partial(_on_shard, terms, points), groups)
    return [np.sum(parts, axis=0) for parts in zip(*by_shard, strict=True)]


def _on_shard(terms: Terms, points: Floats, shard: Group) -> list[Floats]:
    """A few points at a time, so that no array is much larger than one point's on a full shard."""
    batches = np.array_split(points, max(1, min(round(len(points) * shard.size / shard.area), len(points))))
    return [np.concatenate(parts) for parts in zip(*(terms(each, [shard]) for each in batches), strict=True)]
