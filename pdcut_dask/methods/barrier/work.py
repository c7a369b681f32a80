"""How long the barrier method will take, and in how many shards."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdcut_dask.blocks.dealing import Partition, partition_of
from pdcut_dask.blocks.shape import Shape
from pdcut_dask.methods.barrier import parameters as tuned
from pdcut_dask.methods.barrier.gauge import Speeds
from pdcut_dask.methods.barrier.part import Outlook
from pdcut_dask.methods.method import Estimate, Step
from pdcut_dask.methods.protocol import Demand

_USUAL = Speeds()


def seconds_for(
    entries: int, flops: float, shards: int = 1, front: float = 0, speeds: Speeds = _USUAL
) -> float:
    """The shards share the arithmetic. Each level of their tree adds a merge, and two hops an exchange."""
    own = (entries * speeds.per_entry + flops * speeds.per_flop) / shards
    merge = front**3 / 3 * speeds.per_flop + front**2 / 2 * speeds.per_number
    level = merge + 2 * tuned.EXCHANGES * speeds.per_hop
    return tuned.ITERATIONS * (own + (shards - 1).bit_length() * level + shards * tuned.SECONDS_PER_TASK)


def seconds_left(iterations: int, step: Step) -> float:
    """Count on a short run, as a race slows it. A longer one needs a quarter of itself again.

    The pace is that of the quickest shard: the rival takes the core of another, and all wait for that one.
    """
    pace = min(
        np.array([report.meter.lp_seconds for report in step.reports[0]]) - step.figures["wait_seconds"]
    )
    pace /= tuned.COST_OF_THE_FIRST_STEP if iterations == 1 else 1
    return float(pace * max(tuned.ITERATIONS / 2 - iterations, iterations / 4))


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
    """Whoever gives a small LP two workers wants to see both at work."""
    worthwhile = shape.entries // tuned.ENTRIES_PER_SHARD
    pieces = len(shape.problem.block_names) if shape.problem.blocks else max(shape.problem.lp.rows, 1)
    is_small = worthwhile < 2
    is_brief = seconds_for(shape.entries, 0.0) < tuned.BRIEF_SECONDS
    is_brief = is_brief and seconds_for(shape.entries, shape.flops) < tuned.BRIEF_SECONDS
    return Demand(min(max(worthwhile, 2), pieces), True, is_brief, is_brief and is_small)


def first_demand(shape: Shape, demand: Demand) -> Demand:
    """The rough count of flops can be 300 times too high. A quick set-up may as well make the exact one."""
    is_quick = seconds_for(shape.entries, 0.0) < tuned.BRIEF_SECONDS / 2
    return replace(demand, is_brief=demand.is_brief or is_quick)


def best_partition(shape: Shape, room: int, speeds: Speeds | None) -> Partition | None:
    """Return one of so many shards, or of fewer if that saves time. Without speeds, it must save much."""
    if room == 1:
        return None
    partition = partition_of(shape.problem, shape.sketches, room)

    def seconds(shards: int) -> float:
        front = partition.widest_front(shards)
        return seconds_for(shape.entries, shape.flops, shards, front, speeds or _USUAL)

    if speeds is None and seconds_for(0, 0.0, room, partition.widest_front(room)) < tuned.BRIEF_SECONDS:
        return partition
    best = min(range(1, room + 1), key=seconds)
    if seconds(best) > tuned.WORTH_FEWER_SHARDS * seconds(room):
        return partition
    return partition_of(shape.problem, shape.sketches, best) if best > 1 else None


def merges_dominate(entries: int, outlooks: Sequence[Outlook]) -> bool:
    """Say whether the exact counts show a poor cut. One shard's own ordering can hardly do worse."""
    merging = seconds_for(0, max(outlook.merge_flops for outlook in outlooks))
    return merging > max(
        2 * seconds_for(entries, sum(outlook.flops for outlook in outlooks)), tuned.QUICK_SECONDS / 3
    )
