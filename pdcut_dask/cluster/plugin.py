"""The store of runs as a scheduler plugin, and the way to it from a task or a client."""

from __future__ import annotations

from typing import Any

from distributed import Client, SchedulerPlugin, get_worker
from distributed.utils import sync

from pdcut_dask.cuts.store import Stamp, Store

NAME = "pdcut-store"
_SERVED = ("append", "since", "record", "history", "close")


class StorePlugin(SchedulerPlugin):
    """Serves the store through handlers, because a plugin's hooks never see a task's value."""

    name, idempotent = NAME, True

    def start(self, scheduler: Any) -> None:  # type: ignore[override]
        self.store, self._scheduler = Store(), scheduler
        self._clients: dict[str, str] = {}
        scheduler.handlers.update({f"pdcut_{name}": getattr(self.store, name) for name in _SERVED})
        scheduler.handlers.update(pdcut_open=self._open, pdcut_workers=self._workers)

    def remove_client(self, scheduler: Any, client: str) -> None:
        for run, owner in self._clients.items():
            if owner == client and run in self.store.runs and self.store.runs[run].running:
                self.store.close(run, "abandoned")

    def _open(self, run: str, history: bytes, about: dict[str, Any], owner: str) -> None:
        self.store.open(run, history, about)
        self._clients = {name: client for name, client in self._clients.items() if name in self.store.runs}
        self._clients[run] = owner

    def _workers(self) -> dict[str, int]:
        """Return the threads of each worker that takes tasks."""
        return {worker.address: worker.nthreads for worker in self._scheduler.running}


class SchedulerStore:
    """The store as a task sees it."""

    def append(self, run: str, key: Stamp, facts: bytes) -> None:
        worker = get_worker()
        sync(worker.loop, worker.scheduler.pdcut_append, run=run, key=key, facts=facts)

    def since(self, run: str, n: int) -> list[tuple[Stamp, bytes]]:
        worker = get_worker()
        return list(sync(worker.loop, worker.scheduler.pdcut_since, run=run, n=n))


def ask(client: Client, handler: str, **arguments: Any) -> Any:
    """Call one of the plugin's handlers from a client."""
    return client.sync(getattr(client.scheduler, f"pdcut_{handler}"), **arguments)
