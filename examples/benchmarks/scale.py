"""Count what an iteration of the barrier method sends, and model its time on many workers.

    python examples/benchmarks/scale.py CORPUS [--shards 16 64 256] [--traffic 16]

The LP is france-week with four times its snapshots. For the model, each shard is a thread of this process
with a clock of its own. That advances by the thread's processor time, and a message sets it to no earlier
than the sender's, plus the network's time. The latest clock is the critical path. `--traffic` starts so many
worker processes, and counts the bytes on the scheduler's connections and on those between the workers.
"""

import argparse
import logging
import time
import warnings
from collections import defaultdict, deque
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import pypsa
from tornado.iostream import IOStream

import pdcut_dask as pdc
from pdcut_dask.blocks.dealing import partition_of
from pdcut_dask.cluster.channels import Channels
from pdcut_dask.cluster.embedded import embedded_client
from pdcut_dask.methods.barrier.method import Barrier
from pdcut_dask.methods.barrier.part import BarrierPart
from pdcut_dask.modellers.linopy_model import LinopyModel
from pdcut_dask.views.log import IterationLog

LATENCY, BYTES_PER_SECOND, SECONDS_PER_TASK = 1e-4, 1.25e9, 2e-3
"""Ethernet of 10 Gbit/s; and what the client and the scheduler spend on a task, one after the other."""
COPIES = 4


def france_month(corpus: Path) -> pdc.Problem:
    old, new = (pypsa.Network(corpus / "networks" / "france-week.nc") for _ in range(2))
    hours = np.tile(np.arange(len(old.snapshots)), COPIES)
    new.set_snapshots(pd.date_range("2030-01-01", periods=len(hours), freq="h"))
    new.snapshot_weightings.loc[:] = old.snapshot_weightings.to_numpy()[hours]
    for component in old.components:
        for name, series in component.dynamic.items():
            if not series.empty:
                new.components[component.name].dynamic[name] = series.iloc[hours].set_axis(new.snapshots)
    return LinopyModel(new.optimize.create_model(include_objective_constant=False)).problem(None, None)


def model(problem: pdc.Problem, shards: int) -> None:
    """Follow the second iteration, as the first also finds the start."""
    clocks, hops, marks, sent = np.zeros(shards), np.zeros(shards, int), np.zeros(shards), np.zeros(shards)
    in_flight: dict[tuple[int, int], deque] = defaultdict(deque)
    send, receive, step = Channels.send, Channels.receive, BarrierPart.step

    def advance(rank: int) -> None:
        clocks[rank] += time.thread_time() - marks[rank]
        marks[rank] = time.thread_time()

    def timed_send(channels: Any, other: int, numbers: np.ndarray) -> None:
        advance(rank := channels._rank)
        clocks[rank] += numbers.nbytes / BYTES_PER_SECOND
        sent[rank] += numbers.nbytes
        in_flight[rank, other].append((clocks[rank] + LATENCY, hops[rank] + 1))
        send(channels, other, numbers)

    def timed_receive(channels: Any, other: int) -> np.ndarray:
        advance(rank := channels._rank)
        numbers = receive(channels, other)
        arrival, depth = in_flight[other, rank].popleft()
        clocks[rank], hops[rank], marks[rank] = (
            max(clocks[rank], arrival),
            max(hops[rank], depth),
            time.thread_time(),
        )
        return numbers

    def timed_step(part: BarrierPart, *arguments: Any) -> Any:
        rank = part.shard.rank
        clocks[rank], hops[rank], sent[rank], marks[rank] = 0, 0, 0, time.thread_time()
        report = step(part, *arguments)
        advance(rank)
        return report

    with (
        mock.patch.object(
            Barrier, "_partition_for", lambda *_: partition_of(problem, (), shards) if shards > 1 else None
        ),
        mock.patch.object(Barrier, "salvage", lambda _: None),
        mock.patch.object(BarrierPart, "step", timed_step),
        mock.patch.multiple(Channels, send=timed_send, receive=timed_receive),
    ):
        pdc.solve(problem, method="barrier", workers=0, max_iterations=2)
    seconds = clocks.max() + shards * SECONDS_PER_TASK
    print(
        f"{shards} shards: {sent.sum() / 1e6:,.0f} MB, {hops.max()} hops in a row, {seconds:.2f} s",
        flush=True,
    )


def count_sent_bytes() -> None:
    send, Channels.sent = Channels.send, 0

    def counted(channels: Channels, other: int, numbers: np.ndarray) -> None:
        Channels.sent += numbers.nbytes
        send(channels, other, numbers)

    Channels.send = counted


def traffic(problem: pdc.Problem, workers: int) -> None:
    """The scheduler lies in this process, and its connections are those on its port."""
    counts, readings = [0], []
    read, write = IOStream.read_from_fd, IOStream.write_to_fd

    def counted_read(stream: IOStream, buffer: Any) -> Any:
        size = read(stream, buffer)
        counts[0] += (size or 0) * (stream.socket.getsockname()[1] == port)
        return size

    def counted_write(stream: IOStream, data: Any) -> int:
        size = write(stream, data)
        counts[0] += size * (stream.socket.getsockname()[1] == port)
        return size

    def take_reading(_: IterationLog, iteration: int, record: dict) -> None:
        if iteration in (2, 7):
            readings.append((counts[0], sum(client.run(lambda: Channels.sent).values())))

    with embedded_client(workers) as client:
        port = client.cluster.scheduler.port
        client.run(count_sent_bytes)
        with (
            mock.patch.multiple(IOStream, read_from_fd=counted_read, write_to_fd=counted_write),
            mock.patch.object(IterationLog, "__call__", take_reading),
        ):
            result = pdc.solve(problem, client, max_iterations=7)
    central, direct = np.diff(readings, axis=0)[0] / 5
    share = central / (central + direct)
    print(
        f"{result.blocks} workers: {direct / 1e6:.1f} MB between them, "
        f"{central / 1e6:.2f} MB or {share:.2%} by the scheduler"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", type=Path, help="the folder that holds networks/")
    parser.add_argument("--shards", type=int, nargs="*", default=[1, 16, 64, 256])
    parser.add_argument("--traffic", type=int, default=16)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    problem = france_month(args.corpus)
    if args.traffic:
        traffic(problem, args.traffic)
    for shards in args.shards:
        model(problem, shards)


if __name__ == "__main__":
    main()
