"""Keeps a worker's parts outside Dask's store of results, which would spill them without their solvers.

Dask holds only a token for each, and a part lives as long as its token does.
"""

from __future__ import annotations

import gc
import pickle
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from distributed import get_worker
from tornado.ioloop import PeriodicCallback

from pdcut_dask.cluster import private
from pdcut_dask.cluster.delayed_blocks import Built, blocks_of, require_same
from pdcut_dask.cluster.graph import CachedPart, Job
from pdcut_dask.cluster.memory import keep_memory_while, trim
from pdcut_dask.cluster.parcels import BULKY, Ticket
from pdcut_dask.highs.session import release_threads
from pdcut_dask.linalg.threads import one_blas_thread
from pdcut_dask.methods.protocol import Report
from pdcut_dask.model.fingerprint import Fingerprint

_CHECK_MS = 200
_lock, _caches = threading.Lock(), dict[str, "_WorkerCache"]()


@dataclass
class FirstReport(Report):
    """That of a part whose delayed blocks the client has not yet seen."""

    fingerprints: Sequence[Fingerprint] = ()


def load(
    token: tuple[Any, ...],
    expected: Sequence[tuple[str, Fingerprint]] | None,
    in_client: bool,
    head: Sequence[Any],
    data: Sequence[Any],
    runs: Sequence[range | None],
    in_hand: Sequence[Any],
    delayed: Sequence[Any],
) -> str:
    """The task that brings a part to this worker. `token` is its key.

    `expected` has the place and the fingerprint of each delayed block, once the run knows them.
    """
    blocks = in_hand or delayed
    found = [each.fingerprint for each in blocks if isinstance(each, Built)]
    if expected is not None:
        for (place, first), fingerprint in zip(expected, found, strict=True):
            require_same(place, first, fingerprint, in_order=True)
    run, store, width, factory = head
    part, worker = CachedPart(run, store, width, factory, blocks_of(blocks, runs), *data), get_worker()
    part.unseen = found if expected is None else []
    if not in_client:  # The user's own process is not ours to tune.
        keep_memory_while(part)
    with _lock:
        cache = _caches[worker.id] = _caches.get(worker.id) or _WorkerCache(worker)
        cache.parts[str(token)] = token, part
    return str(token)


def perform(job: Job, token: str, *earlier: Report) -> Report:
    """The task of one call. A part's solves are serial, so no library may start threads of its own.

    Its report goes to the client by way of the plugin, which is quicker than a gather.
    """
    cache = _caches[get_worker().id]
    try:
        with one_blas_thread():
            report = (part := cache.parts[token][1]).perform(job, earlier)
    finally:
        release_threads()
    cache.relieve()
    report.is_short_of_memory, cache.has_shed = cache.has_shed, False
    report.worker = str(get_worker().name)
    data = pickle.dumps(FirstReport(**vars(report), fingerprints=part.unseen) if part.unseen else report, 5)
    if len(data) > BULKY:
        part.parcels[job.task] = data
        data = pickle.dumps(Ticket(get_worker().address, token, job.graph, job.task))
    private.tell_scheduler("deliver", run=part.run, graph=job.graph, task=job.task, report=data)
    with one_blas_thread():
        part.look_ahead()
    return report


class _WorkerCache:
    def __init__(self, worker: Any) -> None:
        self._worker, self.has_shed = worker, False
        self.parts: dict[str, tuple[Any, CachedPart]] = {}
        self._timer = PeriodicCallback(self._check, _CHECK_MS)
        private.call_soon(worker, self._start)

    def close(self) -> None:
        """Dask calls this as the worker closes."""
        self._timer.stop()
        self.parts.clear()
        _caches.pop(self._worker.id, None)

    def relieve(self) -> None:
        """Give up what is least useful, while the worker has so much memory that Dask would pause it."""
        if not private.is_above_pause_mark(self._worker):
            return
        trim()
        with _lock:
            parts = sorted((part for _, part in self.parts.values()), key=lambda part: part.last_used)
        for give_up in (CachedPart.drop_certificates, CachedPart.drop_solver):
            for part in parts:
                if private.is_above_pause_mark(self._worker) and give_up(part):
                    self.has_shed = True
                    gc.collect()
                    trim()

    def _start(self) -> None:
        private.close_with(self._worker, self)
        private.add_handler(self._worker, "pdcut_parcel", self._hand_over)
        self._timer.start()

    def _hand_over(self, token: str, graph: int, task: int) -> Any:
        part = self.parts[token][1] if token in self.parts else None
        data = part.parcels.pop(task, b"") if part and part.graph == graph else b""
        return private.bulky_reply(data)

    def _check(self) -> None:
        with _lock:
            for token, (key, _) in list(self.parts.items()):
                if not private.has_task(self._worker, key):
                    del self.parts[token]
        if self.parts and private.is_paused(self._worker):
            self.relieve()
