"""Runs the task graphs on a Dask cluster, each part on the worker where its solvers are warm."""

from __future__ import annotations

import itertools
import logging
import time
import uuid
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from typing import Any

import dask
from dask.task_spec import TaskRef
from distributed import Client, Future, secede

from pdcut_dask.blocks.variation import is_lazy
from pdcut_dask.cluster import private
from pdcut_dask.cluster.cache import FirstReport, load, perform
from pdcut_dask.cluster.channels import Rendezvous
from pdcut_dask.cluster.delayed_blocks import CheckedBlock, require_same, sources_of, tasks_of
from pdcut_dask.cluster.graph import Sealed, build, by_phase
from pdcut_dask.cluster.line import Line
from pdcut_dask.cluster.memory import NEGLIGIBLE_BYTES, machine_memory, shortfall_here
from pdcut_dask.cluster.parcels import Collector
from pdcut_dask.cluster.placement import Placement
from pdcut_dask.cluster.plugin import SchedulerStore, StorePlugin
from pdcut_dask.cluster.preflight import require_scheduler
from pdcut_dask.cluster.private import ask
from pdcut_dask.cluster.worker_state import Restrictions
from pdcut_dask.cuts.store import Stamp
from pdcut_dask.methods.protocol import Demand, Graph, Part, Report
from pdcut_dask.methods.watchdog import LATE_SECONDS, Reminder
from pdcut_dask.model.block import Block
from pdcut_dask.model.errors import ClusterError, Stopped
from pdcut_dask.model.fingerprint import Fingerprint
from pdcut_dask.model.history import History
from pdcut_dask.model.packing import pack, unpack

logger = logging.getLogger("pdcut_dask")

_POLL_SECONDS = 0.2


class _OnWorkers(Rendezvous):
    def make_room(self) -> None:
        secede()

    def abandon(self) -> None:
        private.tell_scheduler("abandon", run=self.run, graph=self.graph)


class ClusterRunner:
    """Tasks are pinned strictly, because a stolen task would find no warm solver, or not even the package.

    So it falls to the runner to notice that a worker has gone or is busy, to move its parts and to submit the
    graph again.
    """

    def __init__(self, client: Client, demand: Demand, *, is_embedded: bool = False) -> None:
        self.id = uuid.uuid4().hex[:12]
        self._client, self._width, self._recorded, self._line = client, 0, 0, Line(client, self.id)
        self._restrictions = Restrictions() if is_embedded else Restrictions.in_force()
        self._placement = Placement(self._line, demand.most, self._restrictions)
        self.parts: Sequence[Part] = ()
        self._cached: dict[Part, Future] = {}
        self._unsent: list[dict[str, Any]] = []
        self._built: dict[Part, list[Future | Block]] = {}
        """Blocks that workers have built. They outlive their part until the next parts have them."""
        self._seen: dict[Any, Fingerprint] = {}
        """Within a run, a block that is built again must also keep the order of its rows and columns."""
        self._held: list[Future] = []
        self._held_before: list[Future] = []
        self._collector = Collector(client)
        self._serials, self._epoch = itertools.count(), 0
        self._span = private.shared_span()
        require_scheduler(client)
        client.register_plugin(StorePlugin())
        self._span.__enter__()

    @property
    def may_grow(self) -> bool:
        return self._placement.is_adaptive

    @property
    def may_lose_parts(self) -> bool:
        return not self._placement.usable.keys() <= _workers_here()

    def open(self, history: History, about: dict[str, Any]) -> None:
        self._width, self._recorded = len(history.labels["link"]), len(history)
        self._line.tell("open", history=pack(history.to_fields()), about=about, owner=self._client.id)

    def note(self, **facts: Any) -> None:
        self._line.tell("note", facts=facts)

    def threads(self, seconds: float) -> int:
        with self._line.watched():
            self._placement.wait(time.monotonic() + seconds)
        return sum(self._placement.usable.values())

    def assign(self, parts: Sequence[Part], *, in_place: bool = False) -> None:
        pairs = zip(parts, self.parts if in_place else (), strict=False)
        self._placement.preferred = {new: self._placement.addresses.get(old) for new, old in pairs}
        self.parts = list(parts)
        for part in self._cached.keys() - set(parts):
            self._cached.pop(part).release()
            self._placement.addresses.pop(part, None)

    def rebalance(self, before: Callable[[], None]) -> None:
        placement, parts = self._placement, self.parts
        if placement.usable and (
            moves := placement.moves(parts, only_lost=False).items() - placement.moves(parts).items()
        ):
            before()
            for part, address in moves:
                self._send(part, address)

    def shortfall(self, needs: Sequence[float]) -> tuple[float, float] | None:
        addresses = [self._placement.addresses.get(part, "") for part in self.parts]
        if addresses[0] in _workers_here() and (short := shortfall_here(sum(needs))):
            return short
        for address, limit in ask(self._client, "memory").items():
            need = sum(need for need, place in zip(needs, addresses, strict=True) if place == address)
            if need > NEGLIGIBLE_BYTES and not limit:
                limit = self._client.run(machine_memory, workers=[address])[address]
            if 0 < limit < need:
                return need, limit
        return None

    def run(self, graph: Graph, iteration: int, seconds: float) -> list[list[Report]]:
        with self._line.watched():
            return self._run(graph, iteration, time.monotonic() + seconds)

    def _run(self, graph: Graph, iteration: int, deadline: float) -> list[list[Report]]:
        reminder = Reminder()
        while True:
            self._settle(deadline)
            cached = [TaskRef(self._cached[part].key) for part in self.parts]
            serial, left = next(self._serials), deadline - time.monotonic()
            places = [self._placement.addresses[self.parts[call.part]] for call in graph[0]]
            meeting = _OnWorkers(
                self.id, serial, self._epoch, [""] * len(places) if set(places) <= _workers_here() else places
            )
            tasks = build(graph, cached, self.id, serial, iteration, left, meeting, perform)
            addresses = (
                self._placement.addresses[self.parts[call.part]] for calls in graph for call in calls
            )
            # Tasks that wait for each other must not also wait for each other's resources.
            are_crowded = graph[0][0].together and len(set(places)) < len(places)
            with self._pinned(not are_crowded, workers=dict(zip(tasks, addresses, strict=True)).get):
                futures = self._client.get(tasks, list(tasks)[-len(graph[-1]) :], sync=False)
            self._hold(futures)
            reports = None
            try:
                self._send_records()
                if reports := self._collect(serial, len(tasks), deadline + LATE_SECONDS, reminder):
                    self._confirm(graph, reports)
                    self._placement.learn_from(reports, iteration)
                    return by_phase(graph, reports)
            finally:
                self._epoch += not reports or any(report.stopped or report.trouble for report in reports)
                if not reports:
                    self._hold([])
                    self._line.tell("stop", last_graph=serial)

    def interrupt(self) -> None:
        self._placement.interrupted = True

    def ready(self) -> bool:
        self._placement.interrupted = False
        self._placement.look()
        return bool(self._placement.usable)

    def record(self, record: dict[str, Any]) -> None:
        self._unsent.append(record)  # Sent once the next graph is under way.

    def weaken(self, name: str, beyond: float, to: float) -> None:
        self._send_records()
        self._line.tell("weaken", name=name, beyond=beyond, to=to)

    def history(self) -> History:
        self._send_records()
        return History.from_fields(unpack(self._line.ask("history")))

    def facts(self) -> list[tuple[Stamp, bytes]]:
        return list(self._line.ask("facts"))

    def add_facts(self, entries: Sequence[tuple[Stamp, bytes]]) -> None:
        for key, facts in entries:
            self._line.tell("append", key=key, facts=facts)

    def close(self, status: str) -> None:
        self._span.__exit__(None, None, None)
        self._hold([])
        self.assign(())
        self._built.clear()
        with suppress(ClusterError):  # A scheduler that has gone must not cost the result.
            self._line.tell("close", status=status)

    def _confirm(self, graph: Graph, reports: Sequence[Report]) -> None:
        for call, report in zip(itertools.chain(*graph), reports, strict=True):
            if isinstance(report, FirstReport):
                for item, found in zip(_checked(self.parts[call.part]), report.fingerprints, strict=True):
                    item.confirm(found)
                    require_same(item.place, self._seen.setdefault(item.key, found), found, in_order=True)

    def _expected(self, part: Part) -> list[tuple[str, Fingerprint]] | None:
        if any(item.key not in self._seen for item in _checked(part)):
            return None
        return [(item.place, self._seen[item.key]) for item in _checked(part)]

    def _send_records(self) -> None:
        while self._unsent:
            self._recorded += 1
            self._line.tell("record", record=pack(self._unsent.pop(0)), number=self._recorded)

    def _pinned(self, takes_resources: bool = True, **annotations: Any) -> AbstractContextManager[None]:
        """The placement has followed the user's annotations. Dask must not move a task on their account."""
        given = dask.get_annotations()
        if "resources" in given:
            annotations["resources"] = self._restrictions.resources if takes_resources else {}
        if "allow_other_workers" in given:
            annotations["allow_other_workers"] = False
        return dask.annotate(**annotations)

    def _hold(self, futures: list[Future]) -> None:
        """The graph before lives on. Its tasks may still look ahead, and the scheduler keeps dead groups."""
        for future in self._held_before + ([] if futures else self._held):
            future.release()
        self._held_before, self._held = self._held if futures else [], futures

    def _settle(self, deadline: float) -> None:
        """Give each part a live worker."""
        self._placement.wait(deadline)
        for part, address in self._placement.moves(self.parts).items():
            self._send(part, address)
        self._built = {part: self._built[part] for part in self.parts if part in self._built}

    def _send(self, part: Part, address: str) -> None:
        self._epoch += 1
        key = (f"load_{part.name}", self.id, next(self._serials))
        if part in self._cached:
            self._cached[part].release()
        with warnings.catch_warnings(), self._pinned(workers=[address]):
            # Sent as a task, not scattered, so that a large block is meant to be in the graph.
            warnings.filterwarnings("ignore", "Sending large graph")
            blocks, runs = sources_of(part.blocks)
            if is_lazy(blocks):
                for future in self._built.get(part, []):
                    if isinstance(future, Future) and not future.done():
                        future.release()  # Or it would wait for the old worker still.
                with dask.annotate(pdcut=self.id):
                    blocks = self._client.compute(
                        tasks_of(blocks), traverse=False, optimize_graph=False, workers=[address]
                    )
                self._built[part] = blocks
            head = self.id, SchedulerStore(), self._width, part.factory
            sealed, lazy = ((), blocks) if is_lazy(part.blocks) else (blocks, ())
            data = self._expected(part), address in _workers_here(), head, part.data, runs, sealed
            task = Sealed(key, load, key, *data)
            self._cached[part] = self._client.submit(task, lazy, key=key, workers=[address])
        self._placement.addresses[part] = address

    def _collect(self, graph: int, expected: int, deadline: float, reminder: Reminder) -> list[Report] | None:
        """Return the graph's reports, or None if a part has to move."""
        fetching = None
        while True:
            if fetching is None:
                wanted: dict[str, Any] = {"graph": graph, "expected": expected, "seconds": _POLL_SECONDS}
                sent, workers = self._line.ask("reports", **wanted, **self._placement.about())
                self._placement.note(*workers)
                fetching = self._collector.fetch(sent) if sent else None
            if fetching:
                with suppress(TimeoutError):
                    reports = fetching.result(_POLL_SECONDS)
                    if reports is None:  # Or one that never arrives is made for ever.
                        self._placement.count_death()
                    return reports
                self._placement.look()
            if self._placement.interrupted or time.monotonic() >= deadline:
                raise Stopped
            if len(self._placement.addresses) < len(self.parts):
                return None
            if busy := set(self._placement.addresses.values()) - self._placement.usable.keys():
                logger.info(f"{len(busy)} of the run's workers are busy. Their blocks move to others.")
                return None
            for future in self._held:
                if future.status == "error":
                    future.result()  # Raises what the task raised.
                if future.status == "cancelled":  # As by another client's restart of the cluster.
                    self._placement.addresses = {}
                    self._placement.count_death()
                    return None
            if reminder.is_due():
                reminder.tell(self._line.ask("waiting", what=None), logging.WARNING)


def _checked(part: Part) -> list[CheckedBlock]:
    return [item for item in sources_of(part.blocks)[0] if isinstance(item, CheckedBlock)]


def _workers_here() -> set[str]:
    """Return the addresses of the workers that are threads of this process."""
    return {worker.address for worker in private.workers_here()}
