"""Runs the task graphs in this process, on Dask's synchronous scheduler."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from dask.local import get_sync

from pdcut_dask.cluster.graph import Home, build, by_phase
from pdcut_dask.cuts.store import Store
from pdcut_dask.methods.protocol import Graph, Part, Report
from pdcut_dask.model.history import History
from pdcut_dask.model.packing import pack

_RUN = "local"


class LocalRunner:
    def __init__(self, parts: Sequence[Part], history: History, about: dict[str, Any]) -> None:
        self._store = Store()
        self._store.open(_RUN, pack(history.to_fields()), about)
        width = len(history.labels["link"])
        self._homes = [Home(_RUN, self._store, width, part.factory, *part.data) for part in parts]

    def run(self, graph: Graph, iteration: int, seconds: float) -> list[list[Report]]:
        tasks = build(graph, self._homes, _RUN, 0, iteration, seconds)
        return by_phase(graph, get_sync(tasks, list(tasks)))

    def record(self, record: dict[str, Any]) -> None:
        self._store.record(_RUN, pack(record))

    def finish(self, status: str) -> History:
        self._store.close(_RUN, status)
        return self._store.runs[_RUN].history
