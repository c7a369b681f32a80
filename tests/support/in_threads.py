"""Runs a function on each of some shards at once, as their tasks would."""

import uuid
from concurrent.futures import ThreadPoolExecutor

from pdcut_dask.blocks.border import Border, LinkingLines
from pdcut_dask.blocks.communicator import Communicator
from pdcut_dask.cluster.channels import Channels, Rendezvous
from pdcut_dask.highs.meter import Meter


def on_each(shards, work):
    """Return `work(shard, border)` for each."""
    rendezvous = Rendezvous(uuid.uuid4().hex, 0, 0, [""] * len(shards))
    channels = [Channels() for _ in shards]

    def task(shard):
        communicator, meter = Communicator(shard.rank, shard.count), Meter()
        meter.start(20)
        channels[shard.rank].begin(rendezvous, shard.rank, meter)
        communicator.transport = channels[shard.rank]
        rows = LinkingLines.last_of(shard.lp.rows, shard.linking_rows, communicator)
        return work(shard, Border(rows, LinkingLines.last_of(shard.lp.columns, shard.links, communicator)))

    with ThreadPoolExecutor(len(shards)) as pool:
        return list(pool.map(task, shards))
