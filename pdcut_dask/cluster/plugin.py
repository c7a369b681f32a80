"""The store of runs as a scheduler plugin, and the way to it from a task or a client."""

from __future__ import annotations

import asyncio
import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from distributed import SchedulerPlugin

from pdcut_dask.cluster import private
from pdcut_dask.cluster.graph import stop_run
from pdcut_dask.cluster.worker_state import WorkerMonitor
from pdcut_dask.cuts.store import Stamp, Store

NAME = "pdcut-store"


@dataclass
class _Inbox:
    """The reports of a run's latest graph, on their way to its client. The scheduler never opens them."""

    client: str
    graph: int = -1
    reports: dict[int, bytes] = field(default_factory=dict)
    expected: int = 0
    complete: asyncio.Event = field(default_factory=asyncio.Event)
    departed: list[str] = field(default_factory=list)
    """The workers that have left since the client last asked. Another may have the same address by now."""

    def turn_to(self, graph: int) -> None:
        if graph > self.graph:
            self.graph, self.reports, self.expected = graph, {}, 0
            self.complete.clear()


class StorePlugin(SchedulerPlugin):
    """Takes in the results of the tasks through handlers, as a plugin's hooks never see a task's value."""

    name, idempotent = NAME, True

    def start(self, scheduler: Any) -> None:  # type: ignore[override]
        self.store, self._scheduler = Store(), scheduler
        self._inboxes: dict[str, _Inbox] = {}
        self._monitor = WorkerMonitor(scheduler)
        for name in ("append", "since", "record", "weaken", "history"):
            private.add_handler(scheduler, f"pdcut_{name}", getattr(self.store, name))
        for name in ("open", "close", "stop", "runs", "workers", "memory", "reports", "waiting"):
            private.add_handler(scheduler, f"pdcut_{name}", getattr(self, f"_{name}"))
        for name in ("append", "deliver", "abandon"):
            private.add_stream_handler(scheduler, f"pdcut_{name}", getattr(self, f"_{name}"))

    def remove_client(self, scheduler: Any, client: str) -> None:
        for run in [run for run, inbox in self._inboxes.items() if inbox.client == client]:
            self._close(run, "abandoned")
            self._stop(run)

    def add_worker(self, scheduler: Any, worker: str) -> None:
        if self._monitor.wanted:
            self._monitor.ask_newcomers()

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        self._monitor.forget(worker)
        for inbox in self._inboxes.values():
            inbox.departed.append(worker)

    def _open(self, run: str, history: bytes, about: dict[str, Any], owner: str) -> None:
        self.store.open(run, history, about)
        self._inboxes.setdefault(run, _Inbox(owner))

    def _close(self, run: str, status: str) -> None:
        self.store.close(run, status)
        self._monitor.wanted.pop(run, None)
        self._monitor.held.pop(run, None)
        private.tidy_spans(self._scheduler)
        self._inboxes.pop(run, None)

    def _stop(self, run: str, last_graph: float = math.inf) -> None:
        """Tell the workers to abandon their solves, without waiting for any that may be dying."""
        scheduler, workers = self._scheduler, self._monitor.fit()
        private.call_soon(scheduler, private.run_on_workers, scheduler, workers, stop_run, run, last_graph)

    def _runs(self) -> list[dict[str, Any]]:
        return [{"id": name, **run.summary()} for name, run in self.store.runs.items()]

    def _workers(self, run: str, wanted: int, held: list[str], anew: bool = False) -> tuple[Any, list[str]]:
        """Note the threads that the run could use and its parts' workers. Return states, and who left."""
        monitor, inbox = self._monitor, self._inboxes[run]
        if anew:
            monitor.ask_again()
        monitor.wanted[run], monitor.held[run] = wanted, held
        private.redirect_stranded(self._scheduler, run, monitor.fit())
        departed, inbox.departed = inbox.departed, []
        return monitor.states(run), departed

    def _waiting(self, run: str, what: str | None) -> str:
        """Show on the dashboard what the run waits for; by default its tasks."""
        what = self.store.runs[run].about["waiting"] = self._monitor.waits_for(run) if what is None else what
        return what

    def _memory(self) -> dict[str, int]:
        return private.running_workers(self._scheduler)

    def _append(self, run: str, key: Stamp, facts: bytes, worker: str) -> None:
        self.store.append(run, key, facts)

    def _abandon(self, run: str, graph: int, worker: str) -> None:
        self._stop(run, graph)

    def _deliver(self, run: str, graph: int, task: int, report: bytes, worker: str) -> None:
        inbox = self._inboxes.get(run)
        if inbox and graph >= inbox.graph:
            inbox.turn_to(graph)
            inbox.reports.setdefault(task, report)
            if len(inbox.reports) == inbox.expected:
                inbox.complete.set()

    async def _reports(self, run: str, graph: int, expected: int, seconds: float, **about: Any) -> Any:
        """Wait a little for all reports of a graph. Return them, or none, and `_workers`."""
        inbox = self._inboxes[run]
        inbox.turn_to(graph)
        inbox.expected = expected
        if len(inbox.reports) < expected:
            with suppress(TimeoutError):
                await asyncio.wait_for(inbox.complete.wait(), seconds)
        if complete := len(inbox.reports) == expected:
            self.store.runs[run].about.pop("waiting", None)
        return [inbox.reports[task] for task in range(expected)] if complete else [], self._workers(
            run, **about
        )


class SchedulerStore:
    """The store as a task sees it."""

    def append(self, run: str, key: Stamp, facts: bytes) -> None:
        private.tell_scheduler("append", run=run, key=key, facts=facts)

    def since(self, run: str, n: int) -> list[tuple[Stamp, bytes]]:
        return list(private.ask_from_task("since", run=run, n=n))
