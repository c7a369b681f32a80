"""How long the barrier method will take, and in how many shards."""

from __future__ import annotations

import math

from pdcut_dask.blocks.dealing import Partition, partition_of
from pdcut_dask.blocks.shape import Shape
from pdcut_dask.methods.barrier import parameters as tuned
from pdcut_dask.methods.method import Estimate
from pdcut_dask.methods.protocol import Demand


def seconds_for(entries: int, flops: float, shards: int = 1, front: float = 0.0) -> float:
    own = (entries * tuned.SECONDS_PER_ENTRY + flops / tuned.FLOPS_PER_SECOND) / shards
    merge = front**3 / 3 / tuned.FLOPS_PER_SECOND + front**2 * tuned.SECONDS_PER_FRONT_ENTRY
    return tuned.ITERATIONS * (own + math.ceil(math.log2(shards)) * merge)


def estimate(shape: Shape, to_beat: float) -> Estimate:
    """Against a slow rival it assumes sparse factors, as the shards will count them exactly."""
    if shape.has_integers:
        return Estimate()
    if (entries := shape.entries) < tuned.SMALL_ENTRIES:
        return Estimate(reason=f"an LP of {entries:,} non-zeros is too small to gain from decomposition")
    if to_beat <= tuned.QUICK_SECONDS < seconds_for(entries, shape.flops):
        return Estimate(reason=too_much(shape.flops))
    reason = f"an interior-point method takes least work on {entries:,} non-zeros of this shape"
    return Estimate(min(seconds_for(entries, 0.0), 0.9 * to_beat), reason)


def too_much(flops: float) -> str:
    return (
        f"a factorisation takes about {flops:.0e} operations, more than the simplex method is likely to need"
    )


def demand_of(shape: Shape) -> Demand:
    most = min(max(shape.entries // tuned.ENTRIES_PER_SHARD, 1), _most_shards(shape))
    is_brief = seconds_for(shape.entries, 0.0) < tuned.BRIEF_SECONDS
    is_brief = is_brief and (most == 1 or seconds_for(shape.entries, shape.flops) < tuned.BRIEF_SECONDS)
    return Demand(most, in_threads=True, is_brief=is_brief)


def room_for(shape: Shape, threads: int) -> int:
    """Whoever gives a small LP two threads wants to see them work."""
    return min(threads, max(shape.entries // tuned.ENTRIES_PER_SHARD, 2), _most_shards(shape))


def best_partition(shape: Shape, count: int) -> Partition | None:
    """Return one of so many shards, or of fewer if their border would cost more than they save."""
    if count == 1:
        return None
    partition = partition_of(shape.problem, shape.sketches, count)

    def merging(shards: int) -> float:
        return seconds_for(0, 0.0, shards, partition.widest_front * (1 if shards == 2 else 2))

    if merging(count) < max(seconds_for(shape.entries, 0.0, count), tuned.BRIEF_SECONDS):
        return partition
    best = min(range(1, count + 1), key=lambda n: seconds_for(shape.entries, shape.flops, n) + merging(n))
    return (
        partition
        if best == count
        else partition_of(shape.problem, shape.sketches, best)
        if best > 1
        else None
    )


def _most_shards(shape: Shape) -> int:
    return len(shape.problem.block_names) if shape.problem.blocks else max(shape.problem.lp.rows, 1)
