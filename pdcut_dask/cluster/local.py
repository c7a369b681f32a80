"""Runs the task graphs in this process, on Dask's local scheduler."""

from __future__ import annotations

import itertools
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import nullcontext
from functools import partial
from typing import Any

from dask.local import get_async, get_sync

from pdcut_dask.cluster.channels import Rendezvous
from pdcut_dask.cluster.graph import CachedPart, Job, build, built, by_phase
from pdcut_dask.cluster.memory import shortfall_here
from pdcut_dask.cuts.store import Stamp, Store
from pdcut_dask.linalg.threads import one_blas_thread
from pdcut_dask.methods.protocol import Graph, Part, Report
from pdcut_dask.methods.watchdog import Watchdog, fulfil
from pdcut_dask.model.errors import Stopped
from pdcut_dask.model.history import History
from pdcut_dask.model.packing import pack


class LocalRunner:
    may_lose_parts = may_grow = False

    def __init__(self, threads: int = 1) -> None:
        self._id, self._store, self._watchdog = uuid.uuid4().hex, Store(), Watchdog()
        self._threads, self._serials = threads, itertools.count()
        self.parts: Sequence[Part] = ()
        self._cached: dict[Part, CachedPart] = {}
        self._built: dict[Any, Any] = {}
        self._interrupted = False

    def open(self, history: History, about: dict[str, Any]) -> None:
        self._width = len(history.labels["link"])
        self._store.open(self._id, pack(history.to_fields()), about)

    def note(self, **facts: Any) -> None:
        self._store.note(self._id, facts)

    def threads(self, seconds: float) -> int:
        return self._threads

    def assign(self, parts: Sequence[Part], *, in_place: bool = False) -> None:
        self.parts = list(parts)

    def rebalance(self, before: Callable[[], None]) -> None:
        pass

    def shortfall(self, needs: Sequence[float]) -> tuple[float, float] | None:
        return shortfall_here(sum(needs))

    def run(self, graph: Graph, iteration: int, seconds: float) -> list[list[Report]]:
        deadline = time.monotonic() + seconds

        def compute() -> list[Report]:
            self._cached = {part: self._cached.get(part) or self._load(part) for part in self.parts}
            cached, left = list(self._cached.values()), deadline - time.monotonic()
            serial = next(self._serials)
            # Queues cost nothing, so each graph has its own.
            rendezvous = Rendezvous(self._id, serial, serial, [""] * len(cached))
            tasks = build(graph, cached, self._id, serial, iteration, left, rendezvous, self._perform)
            if len(tasks) > 1 and (self._threads > 1 or graph[0][0].together):
                return list(get_async(_in_new_thread, len(tasks), tasks, list(tasks), chunksize=1))
            return list(get_sync(tasks, list(tasks)))

        labels = ", ".join([call.label for calls in graph for call in calls][:4])
        try:
            return by_phase(graph, self._watchdog.run(compute, seconds, f"the tasks {labels}"))
        except BaseException:
            self.interrupt()
            raise

    def interrupt(self) -> None:
        self._interrupted = True
        self._watchdog.time_is_up()
        for part in self._cached.values():
            part.stop()

    def ready(self) -> bool:
        self._interrupted = not self._watchdog.idle
        return self._watchdog.idle

    def record(self, record: dict[str, Any]) -> None:
        self._store.record(self._id, pack(record))

    def weaken(self, name: str, beyond: float, to: float) -> None:
        self._store.weaken(self._id, name, beyond, to)

    def history(self) -> History:
        return self._store.runs[self._id].history

    def facts(self) -> list[tuple[Stamp, bytes]]:
        return self._store.since(self._id, 0)

    def add_facts(self, entries: Sequence[tuple[Stamp, bytes]]) -> None:
        for key, facts in entries:
            self._store.append(self._id, key, facts)

    def close(self, status: str) -> None:
        self._store.close(self._id, status)
        # A driver and its method refer to each other, so the factors would stay until the next collection.
        self._cached, self._built = {}, {}

    def _load(self, part: Part) -> CachedPart:
        blocks = built(part.blocks, self._built)
        return CachedPart(self._id, self._store, self._width, part.factory, blocks, *part.data)

    def _perform(self, job: Job, part: CachedPart, *earlier: Report) -> Report:
        # Idle threads of BLAS would spin on the cores of the other tasks.
        with one_blas_thread() if job.rendezvous else nullcontext():
            report = part.perform(job, earlier)
        if self._threads > 1:
            report.worker = f"thread {job.task}"
        if self._interrupted:
            raise Stopped
        return report


def _in_new_thread(work: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Unlike a pool's thread, this one does not keep Python from exiting at the time limit."""
    outcome = Future[Any]()
    threading.Thread(
        target=fulfil, args=(outcome, partial(work, *arguments)), name="pdcut", daemon=True
    ).start()
    return outcome
