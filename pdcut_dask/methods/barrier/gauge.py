"""Measures how fast the workers compute and talk, before the LP is cut for them."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from functools import cache
from typing import Any

import numpy as np

from pdcut_dask.blocks.communicator import Communicator, Transport
from pdcut_dask.cuts.store_client import StoreClient
from pdcut_dask.linalg.loading import load_cached_kernels
from pdcut_dask.linalg.threads import one_blas_thread
from pdcut_dask.methods.method import Driver
from pdcut_dask.methods.protocol import Call, Part, PartSolver, calls_to

_SIDE, _NUMBERS, _MESSAGE, _TRIES = 256, 2**20, 2**15, 3
"""The least that gives BLAS its speed, outgrows a core's cache, and outweighs a hop. The best try counts."""
_PASSES_PER_ENTRY = 150
"""An iteration's vector work for one entry of the matrix takes as long as reading so many numbers."""


@dataclass(frozen=True)
class Speeds:
    """In seconds. The defaults serve before there are workers."""

    per_flop: float = 5e-11
    per_entry: float = 1e-7
    per_hop: float = 1e-4
    per_number: float = 1e-8
    """Of a message to another shard."""


class Gauge(PartSolver):
    def __init__(self, store: StoreClient, blocks: Sequence[Any], rank: int, count: int) -> None:
        super().__init__(store)
        self._communicator = Communicator(rank, count)

    def meet(self, transport: Transport) -> None:
        self._communicator.transport = transport

    def measure(self) -> Speeds:
        communicator, arithmetic = self._communicator, _arithmetic()
        short, long = (
            _quickest(lambda: communicator.sum(numbers), time.perf_counter)  # noqa: B023
            for numbers in (np.zeros(1), np.zeros(_MESSAGE))
        )
        hops = 2 * (communicator.count - 1).bit_length()
        return Speeds(*arithmetic, short / hops, max(long - short, 0.0) / hops / _MESSAGE)

    def look_ahead(self) -> None:
        """The client now deals the LP out."""
        load_cached_kernels("interior.steps")


def measured_speeds(driver: Driver, threads: int) -> Speeds:
    """The slowest worker sets the pace of the arithmetic. The quickest has waited least for the others."""
    parts = [Part(f"gauge_{rank}", Gauge, (), (rank, threads)) for rank in range(threads)]
    held = driver.runner.parts
    driver.runner.assign([*parts, *held])  # Those may have an iterate, or blocks that were built for them.
    found = driver.ask(
        [Call(call.part, call.label, call.step, (), True) for call in calls_to(parts, "measure")]
    )
    driver.runner.assign(held)
    if not all(found):
        return Speeds()
    table = np.array([astuple(speeds) for speeds in found])
    return Speeds(*table[:, :2].max(axis=0), *table[:, 2:].min(axis=0))


@cache
def _arithmetic() -> tuple[float, float]:
    """By the thread's own clock, as other work on the machine comes and goes."""
    matrix, numbers = np.ones((_SIDE, _SIDE)), np.ones(_NUMBERS)
    with one_blas_thread():
        product = _quickest(lambda: matrix @ matrix, time.thread_time) / (2 * _SIDE**3)
    reading = _quickest(numbers.max, time.thread_time) / _NUMBERS
    # A sparse factorisation reaches half the speed of a product. A coarse clock may have seen nothing.
    return 2 * product or Speeds.per_flop, _PASSES_PER_ENTRY * reading or Speeds.per_entry


def _quickest(work: Callable[[], object], clock: Callable[[], float]) -> float:
    times = []
    for _ in range(_TRIES):
        started = clock()
        work()
        times.append(clock() - started)
    return min(times)
