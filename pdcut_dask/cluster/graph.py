"""An iteration as a Dask task graph, and the tasks that run in it."""

from __future__ import annotations

import math
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import dask
from dask.task_spec import Task, TaskRef

from pdcut_dask.cluster.channels import ABANDONED, Channels, Rendezvous
from pdcut_dask.cluster.delayed_blocks import CheckedBlock, blocks_of, sources_of, tasks_of
from pdcut_dask.cuts.store import FactStore, Stamp
from pdcut_dask.cuts.store_client import StoreClient
from pdcut_dask.methods.protocol import Call, Graph, PartSolver, Report
from pdcut_dask.model.block import Block
from pdcut_dask.model.fingerprint import Fingerprint

Key = tuple[str, str, int]
_CACHED: weakref.WeakSet[CachedPart] = weakref.WeakSet()
_CACHED_LOCK = threading.Lock()


class CachedPart:
    """A part's data, and the solver that is built from it on first use.

    It is only a cache: whatever it gives up is made again when it is needed.
    """

    def __init__(
        self, run: str, store: FactStore, width: int, factory: Callable[..., PartSolver], *data: Any
    ) -> None:
        self.run, self.graph, self.last_used = run, -1, 0.0
        self._in_use = threading.Lock()  # A cancelled task may still be running when the next one starts.
        self._arguments: tuple[Any, ...] = (run, store, width, factory, *data)
        self.solver: PartSolver | None = None
        self._channels = Channels()
        weakref.finalize(self, self._channels.close)
        self.parcels: dict[int, bytes] = {}
        """The latest graph's bulky reports, by task, until the client fetches them."""
        self.unseen: Sequence[Fingerprint] = ()
        """Those of its delayed blocks, if the client did not know them when it sent the part."""
        with _CACHED_LOCK:
            _CACHED.add(self)

    def drop_certificates(self) -> bool:
        """Say whether there were any, and no task is using them."""
        with self._if_idle() as solver:
            return bool(solver and solver.store.forget_all())

    def drop_solver(self) -> bool:
        with self._if_idle() as solver:
            if dropped := bool(solver and solver.can_be_rebuilt):
                self.solver = None
            return dropped

    @contextmanager
    def _if_idle(self) -> Iterator[PartSolver | None]:
        is_idle = self._in_use.acquire(blocking=False)
        try:
            yield self.solver if is_idle else None
        finally:
            if is_idle:
                self._in_use.release()

    def stop(self) -> None:
        if self.solver:
            self.solver.meter.stopped = True

    def perform(self, job: Job, earlier: Sequence[Report]) -> Report:
        deadline = time.monotonic() + job.seconds
        with self._in_use:
            self.parcels = self.parcels if self.graph == job.graph else {}
            solver, self.graph, self.last_used = self.solver, job.graph, time.monotonic()
            if solver is None:
                run, store, width, factory, *data = self._arguments
                solver = self.solver = factory(StoreClient(store, run, width), *data)
            if job.rendezvous:
                self._channels.begin(job.rendezvous, job.rank, solver.meter)
            transport = self._channels if job.rendezvous else None
            return solver.perform(job.call, job.stamp, deadline - time.monotonic(), earlier, transport)

    def look_ahead(self) -> None:
        with self._if_idle() as solver:
            if solver:
                solver.look_ahead()


def cached_parts() -> list[CachedPart]:
    """Return the parts in this process."""
    with _CACHED_LOCK:
        return list(_CACHED)


def stop_run(run: str, last_graph: float = math.inf) -> None:
    """Abandon the run's LP solves in this process, unless they belong to a later graph."""
    ABANDONED.append((run, last_graph))
    for part in cached_parts():
        if part.run == run and part.graph <= last_graph:
            part.stop()


def built(blocks: Sequence[Any], known: dict[Any, Any] | None = None) -> list[Any]:
    """Return the blocks, with the delayed ones built in this process, unless their tasks are `known`."""
    (items, runs), known = sources_of(blocks), {} if known is None else known
    new = {item.key: item for item in items if not isinstance(item, Block) and item.key not in known}
    made = dask.compute(*tasks_of(list(new.values())), traverse=False, scheduler="sync") if new else ()
    for item, each in zip(new.values(), made, strict=True):
        if isinstance(item, CheckedBlock):
            item.confirm(each.fingerprint)
        known[item.key] = each
    return blocks_of([item if isinstance(item, Block) else known[item.key] for item in items], runs)


class Sealed:
    """A task's function with its arguments. Dask would search those for keys, and hash them twice."""

    def __init__(self, key: Key, function: Callable[..., Any], *arguments: Any) -> None:
        self._key, self._function, self._arguments = key, function, arguments

    def __call__(self, *more: Any) -> Any:
        return self._function(*self._arguments, *more)

    def __dask_tokenize__(self) -> str:
        return str(self._key)


@dataclass(frozen=True)
class Job:
    call: Call
    graph: int
    stamp: Stamp
    seconds: float
    task: int
    rendezvous: Rendezvous | None
    rank: int


def build(
    graph: Graph,
    cached_parts: Sequence[Any],
    run: str,
    serial: int,
    iteration: int,
    seconds: float,
    rendezvous: Rendezvous,
    perform: Callable[..., Report],
) -> dict[Key, Task]:
    """Return the tasks in the order of the calls.

    A key starts with its call's label, which Dask's task stream and progress bars then show.
    """
    tasks: dict[Key, Task] = {}
    keys: list[Key] = []
    for phase, calls in enumerate(graph):
        inputs, keys = [TaskRef(key) for key in keys], []
        for rank, call in enumerate(calls):
            key, stamp = (call.label, run, serial), (iteration, phase, call.part)
            job = Job(call, serial, stamp, seconds, len(tasks), rendezvous if call.together else None, rank)
            tasks[key] = Task(key, Sealed(key, perform, job), cached_parts[call.part], *inputs)
            keys.append(key)
    return tasks


def by_phase(graph: Graph, reports: Iterable[Report]) -> list[list[Report]]:
    remaining = iter(reports)
    return [[next(remaining) for _ in calls] for calls in graph]
