"""A life likelihood, with its derivatives, as a sum over shards of its rows."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice

import numpy as np

from cab_worker.arrays import Floats
from cab_worker.families.life.censoring import INTERVAL, LEFT, NONE, Group
from cab_worker.families.life.lifetime import Lifetime
from cab_worker.shards import SHARD_ROWS, cuts, in_threads, is_large, over_shards, shards_of

# What some rows add at points (m, p): arrays (m, ...). It may travel, so it holds no rows of its own.
Terms = Callable[[Floats, Sequence[Group]], Sequence[Floats]]

_FEW_PARAMETERS = 16


@np.errstate(all="ignore")
def shard_sums(terms: Terms, lifetime: Lifetime, points: Floats, groups: Sequence[Group]) -> list[Floats]:
    if is_large(groups):
        by_shard = over_shards(partial(_on_shard, terms, lifetime, points), groups)
    else:  # too few shards to keep threads busy, so the points are shared out too
        tiles = [_tiles(lifetime, points, shard) for shard in shards_of(groups)]
        found = iter(in_threads(lambda tile: terms(*tile), [tile for own in tiles for tile in own]))
        by_shard = [_joined(list(islice(found, len(own)))) for own in tiles]
    return [np.sum(parts, axis=0) for parts in zip(*by_shard, strict=True)]


def _area(lifetime: Lifetime, group: Group) -> int:
    """Points times rows to work on at once: fewer where each takes more arrays, to stay in the cache."""
    # Terms that are differentiated by hand take many operations, in few arrays.
    by_hand = lifetime.plain and group.plain and lifetime.laws[0].terms
    long_terms = group.steps or (group.status in (LEFT, INTERVAL) and group.mode != NONE)
    whole = SHARD_ROWS // (8 if long_terms else 1 if by_hand else 2)
    return whole * _FEW_PARAMETERS // max(lifetime.size, _FEW_PARAMETERS)


def _tiles(lifetime: Lifetime, points: Floats, shard: Group) -> list[tuple[Floats, list[Group]]]:
    """Batches of points, each with the shard's rows in blocks."""
    size = _area(lifetime, shard)
    blocks = [shard.take(rows=rows) for rows in cuts(shard.size, size)] if shard.size > size else [shard]
    return [(points[batch], blocks) for batch in cuts(len(points), max(size / shard.size, 1))]


def _on_shard(terms: Terms, lifetime: Lifetime, points: Floats, shard: Group) -> list[Floats]:
    return _joined([terms(*tile) for tile in _tiles(lifetime, points, shard)])


def _joined(by_batch: Sequence[Sequence[Floats]]) -> list[Floats]:
    return [np.concatenate(parts) for parts in zip(*by_batch, strict=True)]
