"""What the scheduler knows of its workers that matters to a run."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import dask

from pdcut_dask.cluster import private
from pdcut_dask.cluster.preflight import PROBE
from pdcut_dask.model.errors import InputError

_ADAPTIVE_SECONDS = 10.0
"""A cluster that has asked for its target size this recently is adaptive."""


@dataclass(frozen=True)
class WorkerStates:
    """The workers at one moment, by address."""

    threads: dict[str, int] = field(default_factory=dict)
    """Of those that have the package, the least loaded by other runs first."""
    taken: dict[str, float] = field(default_factory=dict)
    """For how many seconds other tasks have held all threads. It is infinite for a paused worker."""
    blocked: list[str] = field(default_factory=list)
    """Where that keeps a task of this run from starting."""
    silent: dict[str, float] = field(default_factory=dict)
    """The seconds since each worker with a task of this run was heard from."""
    unfit: dict[str, str] = field(default_factory=dict)
    """What the others lack."""
    memory: dict[str, tuple[int, int]] = field(default_factory=dict)
    """The bytes and the limit of each worker that has a limit."""
    unasked: int = 0
    heartbeat: float = 0.5
    is_adaptive: bool = False


@dataclass(frozen=True)
class Restrictions:
    """What the user's `dask.annotate` says of where tasks may run."""

    workers: Sequence[Any] = ()
    resources: dict[str, float] = field(default_factory=dict)
    allow_other_workers: bool = False

    @classmethod
    def in_force(cls) -> Restrictions:
        given = dask.get_annotations()
        workers, resources = given.get("workers"), given.get("resources") or {}
        if callable(workers) or callable(resources):
            raise InputError("a solve cannot follow dask.annotate with a function; give it plain values")
        workers = [workers] if isinstance(workers, str | int) else list(workers or ())
        return cls(workers, dict(resources), bool(given.get("allow_other_workers")))

    def threads(self, workers: Mapping[str, private.WorkerLoad]) -> dict[str, int]:
        """Return how many of the run's tasks each worker can hold at once, unless that is none."""
        found = {}
        for address, worker in workers.items():
            shares = (worker.resources.get(name, 0) // need for name, need in self.resources.items() if need)
            if slots := int(min([worker.threads, *shares])):
                found[address] = slots
        named = {address: n for address, n in found.items() if workers[address].aliases & set(self.workers)}
        return named if named or (self.workers and not self.allow_other_workers) else found

    def __str__(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in vars(self).items() if value)


class WorkerMonitor:
    """Runs on the scheduler's event loop."""

    def __init__(self, scheduler: Any) -> None:
        self._scheduler, self._asked = scheduler, -math.inf
        self._lacks: dict[str, str | None] = {}
        """What each worker lacks: nothing if it is fit, and None while it has not answered."""
        self.wanted: dict[str, int] = {}
        """The threads that each live run could use."""
        self.held: dict[str, list[str]] = {}
        """The workers that hold each live run's parts."""
        # Dask sizes a cluster by its backlog, and a run shows it one iteration at a time, or none.
        private.raise_adaptive_target(scheduler, self._workers_wanted)

    def fit(self) -> list[str]:
        return [address for address, lack in self._lacks.items() if lack == ""]

    def forget(self, address: str) -> None:
        self._lacks.pop(address, None)

    def ask_again(self) -> None:
        """The package may have been installed since the last run."""
        self._lacks = {address: lack for address, lack in self._lacks.items() if not lack}

    def ask_newcomers(self) -> None:
        for address in private.worker_threads(self._scheduler).keys() - self._lacks.keys():
            self._lacks[address] = None
            private.call_soon(self._scheduler, self._probe, address)

    def states(self, run: str, restrictions: Restrictions) -> dict[str, Any]:
        """Return the fields of `WorkerStates`."""
        workers = private.worker_loads(self._scheduler, run)
        self.ask_newcomers()
        parts = Counter(address for other, held in self.held.items() if other != run for address in held)
        threads, taken, blocked, silent, allowed = {}, {}, [], {}, restrictions.threads(workers)
        for address in sorted(self.fit(), key=lambda each: (parts[each] / workers[each].threads, each)):
            worker = workers[address]
            if not (worker.is_running or worker.is_paused) or address not in allowed:
                continue
            threads[address] = allowed[address]
            if worker.is_paused or len(worker.others) >= worker.threads:
                taken[address] = math.inf if worker.is_paused else sorted(worker.others)[-worker.threads]
                is_queued = not worker.own_hold_a_thread and any(age is None for _, age in worker.own)
                # Dask gives a paused worker no task, so none is seen to queue there.
                if is_queued or (worker.is_paused and address in self.held[run]):
                    blocked.append(address)
            if worker.own:
                silent[address] = worker.silent_seconds
        return {
            "threads": threads,
            "taken": taken,
            "blocked": blocked,
            "silent": silent,
            "unfit": {address: lack for address, lack in self._lacks.items() if lack},
            "memory": {address: worker.memory for address, worker in workers.items() if worker.memory[1]},
            "unasked": sum(lack is None for lack in self._lacks.values()),
            "heartbeat": private.heartbeat_seconds(self._scheduler),
            "is_adaptive": time.monotonic() - self._asked < _ADAPTIVE_SECONDS,
        }

    def waits_for(self, run: str) -> str:
        """Say where the run's unfinished tasks stand."""
        found = []
        for address, worker in private.worker_loads(self._scheduler, run).items():
            if worker.is_paused and address in self.held.get(run, ()):
                found.append(f"the worker {address}, which is paused, as when short of memory")
                continue
            for name, age in worker.own:
                if worker.silent_seconds > 5 * private.heartbeat_seconds(self._scheduler):
                    state = "and that has not been heard from"
                elif age is not None:
                    state = f"where it has run for {age:.0f} s"
                else:
                    state = "which is busy with other tasks"
                found.append(f"{name} on the worker {address}, {state}")
        more = f"; and {len(found) - 2:,} more tasks" * (len(found) > 2)
        return "; ".join(found[:2]) + more or "tasks that Dask has not yet given to a worker"

    async def _probe(self, address: str) -> None:
        answers = await private.run_on_workers(self._scheduler, [address], eval, PROBE)
        if address in self._lacks and address in answers:
            self._lacks[address] = answers[address]
        else:
            self.forget(address)

    def _workers_wanted(self) -> int:
        self._asked, threads = time.monotonic(), private.worker_threads(self._scheduler).values()
        wanted = sum(self.wanted.values())
        workers = math.ceil(wanted * len(threads) / sum(threads)) if threads else min(wanted, 1)
        # A job of several workers that is still in the queue would be cancelled for having too many.
        return max(workers, private.planned_workers(self._scheduler)) if workers > len(threads) else workers
