"""Runs the task graphs in this process, on Dask's synchronous scheduler."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from dask.local import get_sync

from pdcut_dask.cluster.graph import Home, build, built, by_phase
from pdcut_dask.cuts.store import Stamp, Store
from pdcut_dask.methods.protocol import Graph, Part, Report
from pdcut_dask.model.errors import Stopped
from pdcut_dask.model.history import History
from pdcut_dask.model.packing import pack


class LocalRunner:
    def __init__(self, history: History, about: dict[str, Any]) -> None:
        self._id, self._store, self._width = "local", Store(), len(history.labels["link"])
        self._store.open(self._id, pack(history.to_fields()), about)
        self._homes: dict[Part, Home] = {}
        self._interrupted = False

    def threads(self, seconds: float) -> int:
        return 1

    def assign(self, parts: Sequence[Part]) -> None:
        place = (self._id, self._store, self._width)
        self._homes = {
            part: self._homes.get(part) or Home(*place, part.factory, built(part.blocks), *part.data)
            for part in parts
        }

    def run(self, graph: Graph, iteration: int, seconds: float) -> list[list[Report]]:
        tasks = build(
            graph, list(self._homes.values()), self._id, 0, iteration, seconds, self._check_for_interrupt
        )
        return by_phase(graph, get_sync(tasks, list(tasks)))

    def interrupt(self) -> None:
        self._interrupted = True
        for home in self._homes.values():
            home.stop()

    def ready(self) -> bool:
        self._interrupted = False
        return True

    def record(self, record: dict[str, Any]) -> None:
        self._store.record(self._id, pack(record))

    def history(self) -> History:
        return self._store.runs[self._id].history

    def facts(self) -> list[tuple[Stamp, bytes]]:
        return self._store.since(self._id, 0)

    def add_facts(self, entries: Sequence[tuple[Stamp, bytes]]) -> None:
        for key, facts in entries:
            self._store.append(self._id, key, facts)

    def close(self, status: str) -> None:
        self._store.close(self._id, status)

    def _check_for_interrupt(self, *_: object) -> None:
        if self._interrupted:
            raise Stopped
