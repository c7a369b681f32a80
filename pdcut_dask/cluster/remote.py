"""Runs the task graphs on a Dask cluster, each part on the worker where its solvers are warm."""

from __future__ import annotations

import asyncio
import concurrent.futures
import itertools
import logging
import time
import uuid
import warnings
from collections.abc import Sequence
from typing import Any

import dask
from dask.task_spec import TaskRef
from distributed import Client, Future, KilledWorker

from pdcut_dask.cluster.graph import Home, build, reports_of, stop_run
from pdcut_dask.cluster.placement import place
from pdcut_dask.cluster.plugin import SchedulerStore, StorePlugin, ask
from pdcut_dask.methods.protocol import Graph, Part, Report
from pdcut_dask.model.errors import Stopped
from pdcut_dask.model.history import History
from pdcut_dask.model.packing import pack, unpack

logger = logging.getLogger("pdcut_dask")

_POLL_SECONDS = 0.2
_LATE_SECONDS = 1.0
"""How long past its time limit a graph may take to report."""


class ClusterRunner:
    """Tasks are pinned strictly, because a stolen task would find no warm solver.

    So it falls to the runner to notice that a worker has gone, move its parts and submit the graph again.
    """

    def __init__(
        self, client: Client, parts: Sequence[Part], history: History, about: dict[str, Any]
    ) -> None:
        self.id = uuid.uuid4().hex[:12]
        self._client, self._parts, self._width = client, parts, len(history.labels["link"])
        self._addresses: list[str | None] = [None] * len(parts)
        self._homes: dict[int, Future] = {}
        self._held: list[Future] = []
        self._serials, self._status = itertools.count(), "failed"
        client.register_plugin(StorePlugin())
        ask(client, "open", run=self.id, history=pack(history.to_fields()), about=about, owner=client.id)

    def run(self, graph: Graph, iteration: int, seconds: float) -> list[list[Report]]:
        deadline = time.monotonic() + seconds
        while True:
            self._settle(deadline)
            homes = [TaskRef(self._homes[part].key) for part in range(len(self._parts))]
            left = deadline - time.monotonic()
            tasks, parts, last = build(graph, homes, self.id, next(self._serials), iteration, left)
            with dask.annotate(workers={key: self._addresses[part] for key, part in parts.items()}.get):
                futures = self._client.get(tasks, last, sync=False)
            # The last graph lives until now. If its task groups died, the scheduler would keep each of them.
            self._hold(futures)
            outputs = None
            try:
                if outputs := self._gather(futures, deadline + _LATE_SECONDS):
                    return reports_of(outputs)
            finally:
                if not outputs:
                    self._hold([])
                    self._client.run(stop_run, self.id, on_error="ignore")

    def record(self, record: dict[str, Any]) -> None:
        ask(self._client, "record", run=self.id, record=pack(record))

    def finish(self, status: str) -> History:
        self._status = status
        return History.from_fields(unpack(ask(self._client, "history", run=self.id)))

    def close(self) -> None:
        self._hold([])
        while self._homes:
            self._homes.popitem()[1].release()
        ask(self._client, "close", run=self.id, status=self._status)

    def _hold(self, futures: list[Future]) -> None:
        for future in self._held:
            future.release()
        self._held = futures

    def _settle(self, deadline: float) -> None:
        """Give each part a live worker, waiting for one if need be."""
        waiting_since, told = time.monotonic(), False
        while not (workers := ask(self._client, "workers")):
            if time.monotonic() >= deadline:
                raise Stopped
            if not told and (self._homes or time.monotonic() - waiting_since > 1):
                logger.warning("No worker is available. Waiting for one.")
                told = True
            time.sleep(_POLL_SECONDS / 4)
        for part, address in enumerate(place(self._addresses, workers)):
            if address != self._addresses[part]:
                self._send(part, address)

    def _send(self, index: int, address: str) -> None:
        part = self._parts[index]
        key = (f"load_{part.name}", self.id, next(self._serials))
        if index in self._homes:
            self._homes[index].release()
        with warnings.catch_warnings():
            # Sent as a task, not scattered, so that a large block is meant to be in the graph.
            warnings.filterwarnings("ignore", "Sending large graph")
            arguments = (self.id, SchedulerStore(), self._width, part.factory, *part.data)
            self._homes[index] = self._client.submit(Home, *arguments, key=key, workers=[address])
        self._addresses[index] = address

    def _gather(self, futures: list[Future], deadline: float) -> list[Any] | None:
        """Return the futures' values, or None if a worker that they need has gone."""
        gathering = self._client.gather(futures, asynchronous=True)
        loop: Any = self._client.loop
        pending = asyncio.run_coroutine_threadsafe(gathering, loop.asyncio_loop)
        try:
            while not concurrent.futures.wait([pending], _POLL_SECONDS).done:
                if time.monotonic() >= deadline:
                    raise Stopped
                if not set(self._addresses) <= set(ask(self._client, "workers")):
                    return None
            return pending.result()
        except KilledWorker:
            return None
        finally:
            pending.cancel()
