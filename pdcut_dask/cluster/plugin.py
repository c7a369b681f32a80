"""The store of runs as a scheduler plugin, and the way to it from a task or a client."""

from __future__ import annotations

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from distributed import SchedulerPlugin

from pdcut_dask.cluster import private
from pdcut_dask.cluster.graph import stop_run
from pdcut_dask.cluster.worker_state import Restrictions, WorkerMonitor
from pdcut_dask.cuts.store import Stamp, Store

NAME = "pdcut-store"
_RETURN_SECONDS = 120.0
"""How long a run's facts wait for a client that has gone. By default, Dask's tries to reconnect for 30 s."""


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
    expiry: asyncio.TimerHandle | None = None
    """Set while the client is away."""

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
        for name in ("append", "since", "record", "weaken", "history", "note"):
            private.add_handler(scheduler, f"pdcut_{name}", getattr(self.store, name))
        for name in ("open", "close", "stop", "runs", "workers", "memory", "reports", "waiting", "facts"):
            private.add_handler(scheduler, f"pdcut_{name}", getattr(self, f"_{name}"))
        for name in ("append", "deliver", "abandon"):
            private.add_stream_handler(scheduler, f"pdcut_{name}", getattr(self, f"_{name}"))

    def remove_client(self, scheduler: Any, client: str) -> None:
        for run, inbox in self._inboxes.items():
            if inbox.client == client and not inbox.expiry:
                inbox.expiry = asyncio.get_running_loop().call_later(
                    _RETURN_SECONDS, self._close, run, "abandoned"
                )
                inbox.departed += self._monitor.held.pop(run, [])  # Dask drops all tasks of such a client.
                self._monitor.wanted.pop(run, None)
                held = self.store.runs[run]
                held.running, held.ended, held.about["status"] = False, time.time(), "abandoned"
                self._stop(run, inbox.graph + 1)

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
        if (inbox := self._inboxes.pop(run, None)) and inbox.expiry:
            inbox.expiry.cancel()

    def _stop(self, run: str, last_graph: float) -> None:
        """Tell the workers to abandon their solves, without waiting for any that may be dying."""
        scheduler, workers = self._scheduler, self._monitor.fit()
        private.call_soon(scheduler, private.run_on_workers, scheduler, workers, stop_run, run, last_graph)

    def _runs(self) -> list[dict[str, Any]]:
        return [{"id": name, **run.summary()} for name, run in self.store.runs.items()]

    def _workers(
        self, run: str, wanted: int, held: list[str], restrictions: dict[str, Any], anew: bool = False
    ) -> tuple[Any, list[str]] | None:
        """Note the threads that the run could use and its parts' workers. Return states, and who left."""
        if not self._is_live(run):
            return None
        monitor, inbox = self._monitor, self._inboxes[run]
        if anew:
            monitor.ask_again()
        monitor.wanted[run], monitor.held[run] = wanted, held
        states = monitor.states(run, Restrictions(**restrictions))
        private.redirect_stranded(self._scheduler, run, states["threads"])
        departed, inbox.departed = inbox.departed, []
        return states, departed

    def _is_live(self, run: str) -> bool:
        """A run whose client has come back goes on."""
        inbox, held = self._inboxes.get(run), self.store.runs.get(run)
        if inbox and held and inbox.expiry and private.has_client(self._scheduler, inbox.client):
            inbox.expiry.cancel()
            inbox.expiry, held.running, held.ended = None, True, None
            del held.about["status"]
        return bool(inbox and held and not inbox.expiry)

    def _facts(self, run: str) -> list[tuple[Stamp, bytes]] | None:
        return self.store.since(run, 0) if self._is_live(run) else None

    def _waiting(self, run: str, what: str | None) -> str | None:
        """Show on the dashboard what the run waits for; by default its tasks."""
        if not self._is_live(run):
            return None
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
        if not self._is_live(run):
            return None
        inbox, held = self._inboxes[run], self.store.runs[run]
        inbox.turn_to(graph)
        inbox.expected = expected
        if len(inbox.reports) < expected:
            with suppress(TimeoutError):
                await asyncio.wait_for(inbox.complete.wait(), seconds)
        if complete := len(inbox.reports) == expected:
            held.about.pop("waiting", None)
        workers = self._workers(run, **about)
        return workers and ([inbox.reports[task] for task in range(expected)] if complete else [], workers)


class SchedulerStore:
    """The store as a task sees it."""

    def append(self, run: str, key: Stamp, facts: bytes) -> None:
        private.tell_scheduler("append", run=run, key=key, facts=facts)

    def since(self, run: str, n: int) -> list[tuple[Stamp, bytes]]:
        return list(private.ask_from_task("since", run=run, n=n))
