"""Runs the task graphs on a Dask cluster, each part on the worker where its solvers are warm."""

from __future__ import annotations

import itertools
import logging
import pickle
import time
import uuid
import warnings
from collections.abc import Sequence
from typing import Any

import dask
from dask.task_spec import TaskRef
from distributed import Client, Future

from pdcut_dask.cluster.graph import Home, build, by_phase, stop_run
from pdcut_dask.cluster.placement import place
from pdcut_dask.cluster.plugin import SchedulerStore, StorePlugin, ask, deliver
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
        self._workers: dict[str, int] = {}
        self._unsent: list[dict[str, Any]] = []
        self._held: list[Future] = []
        self._serials, self._status = itertools.count(), "failed"
        client.register_plugin(StorePlugin())
        ask(client, "open", run=self.id, history=pack(history.to_fields()), about=about, owner=client.id)

    def run(self, graph: Graph, iteration: int, seconds: float) -> list[list[Report]]:
        deadline = time.monotonic() + seconds
        while True:
            self._settle(deadline)
            homes = [TaskRef(self._homes[part].key) for part in range(len(self._parts))]
            serial, left = next(self._serials), deadline - time.monotonic()
            tasks = build(graph, homes, self.id, serial, iteration, left, deliver)
            addresses = (self._addresses[call.part] for calls in graph for call in calls)
            with dask.annotate(workers=dict(zip(tasks, addresses, strict=True)).get):
                futures = self._client.get(tasks, list(tasks)[-len(graph[-1]) :], sync=False)
            # The last graph lives until now. If its task groups died, the scheduler would keep each of them.
            self._hold(futures)
            reports = None
            try:
                self._send_records()
                if reports := self._collect(serial, len(tasks), deadline + _LATE_SECONDS):
                    return by_phase(graph, reports)
            finally:
                if not reports:
                    self._hold([])
                    self._client.run(stop_run, self.id, on_error="ignore")

    def record(self, record: dict[str, Any]) -> None:
        self._unsent.append(record)  # Sent once the next graph is under way.

    def finish(self, status: str) -> History:
        self._status = status
        self._send_records()
        return History.from_fields(unpack(ask(self._client, "history", run=self.id)))

    def close(self) -> None:
        self._hold([])
        while self._homes:
            self._homes.popitem()[1].release()
        ask(self._client, "close", run=self.id, status=self._status)

    def _send_records(self) -> None:
        while self._unsent:
            ask(self._client, "record", run=self.id, record=pack(self._unsent.pop(0)))

    def _hold(self, futures: list[Future]) -> None:
        for future in self._held:
            future.release()
        self._held = futures

    def _settle(self, deadline: float) -> None:
        """Give each part a live worker, waiting for one if need be."""
        waiting_since, told = time.monotonic(), False
        self._workers = self._workers or ask(self._client, "workers")
        while not self._workers:
            if time.monotonic() >= deadline:
                raise Stopped
            if not told and (self._homes or time.monotonic() - waiting_since > 1):
                logger.warning("No worker is available. Waiting for one.")
                told = True
            time.sleep(_POLL_SECONDS / 4)
            self._workers = ask(self._client, "workers")
        for part, address in enumerate(place(self._addresses, self._workers)):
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

    def _collect(self, graph: int, expected: int, deadline: float) -> list[Report] | None:
        """Return the graph's reports, or None if a worker that it needs has gone."""
        while True:
            reports, self._workers = ask(
                self._client, "reports", run=self.id, graph=graph, expected=expected, seconds=_POLL_SECONDS
            )
            if reports:
                return [pickle.loads(report) for report in reports]
            if time.monotonic() >= deadline:
                raise Stopped
            if not set(self._addresses) <= set(self._workers):
                return None
            for future in self._held:
                if future.status in ("error", "cancelled"):
                    future.result()  # Raises what the task raised.
