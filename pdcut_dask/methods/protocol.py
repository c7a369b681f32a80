"""What a method and a runner say to each other: parts, tasks and their reports."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

import numpy as np

from pdcut_dask.blocks.communicator import Transport
from pdcut_dask.cuts.store import Stamp
from pdcut_dask.cuts.store_client import StoreClient
from pdcut_dask.highs.meter import Meter
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.errors import NumericalTrouble, Stopped
from pdcut_dask.model.history import History

LOADS = ("block_seconds", "block_pivots", "early_stops", "early_pivots", "epsilon")


@dataclass(frozen=True)
class Demand:
    """What a method wants of a cluster that is started for it."""

    most: int
    """The workers that it can use."""
    in_threads: bool = False
    """Whether its tasks release the GIL, so that threads can serve, without a copy of the problem."""
    is_brief: bool = False
    """Whether the run will be over before a cluster pays, or anybody can open its dashboard."""
    is_small: bool = False
    """Whether a second thread would only slow it down."""


@dataclass(frozen=True, eq=False)
class Part:
    """A share of the problem that stays on one worker: there, `factory(store, blocks, *data)` makes it."""

    name: str
    factory: Callable[..., PartSolver]
    blocks: Sequence[Any]
    """Each is a Block or a `dask.delayed` of one."""
    data: tuple[Any, ...]
    light: bool = False
    """Whether it works only while the others wait, and so needs no thread of its own."""


@dataclass(frozen=True)
class Call:
    """One task: the method `step` of a part's solver, with these arguments."""

    part: int
    label: str
    step: str
    arguments: tuple[Any, ...] = ()
    together: bool = False
    """Whether the calls of its phase run at the same time, and reach each other through a `Transport`."""


Graph: TypeAlias = Sequence[Sequence[Call]]
"""Phases of calls. The calls of a phase run side by side, once those of the phase before have ended."""


@dataclass
class Report:
    """What a task sends back. Its facts have gone to the store."""

    answer: Any
    """None if the task was stopped or met trouble."""
    stopped: bool
    trouble: str | None
    started: float
    seconds: float
    meter: Meter
    facts: Ints
    """How many it found of each kind."""
    worker: str = ""
    is_short_of_memory: bool = False
    """Whether its worker has had to give up certificates or solvers."""

    def load(self) -> Floats:
        """Return the task's entry for each of LOADS."""
        meter = self.meter
        return np.array([self.seconds, meter.pivots, meter.early_stops, meter.early_pivots, meter.epsilon])


class PartSolver:
    """A part with its warm solvers. It is only a cache: the part and the store can rebuild it."""

    can_be_rebuilt = True
    """If not, a new one costs the run some iterations, so it is kept when memory is short."""

    def __init__(self, store: StoreClient) -> None:
        self.store, self.meter = store, Meter()
        self.earlier: Sequence[Report] = ()
        """The reports of the phase before."""

    def meet(self, transport: Transport) -> None:
        """Take the way to the other tasks of a phase that runs together."""

    def look_ahead(self) -> None:
        """Begin what the next task will need, while a cluster carries this one's report to the client."""

    def recover(self) -> None:
        """Drop whatever a step that met trouble may have left inconsistent."""

    def perform(
        self,
        call: Call,
        stamp: Stamp,
        seconds: float,
        earlier: Sequence[Report] = (),
        transport: Transport | None = None,
    ) -> Report:
        started, clock, meter = time.time(), time.perf_counter(), self.meter
        answer, stopped, trouble = None, False, None
        self.earlier = earlier
        if transport:
            self.meet(transport)
        self.store.begin(stamp)
        meter.start(seconds)
        try:
            answer = getattr(self, call.step)(*call.arguments)
        except Stopped:
            stopped = True
        except NumericalTrouble as error:
            trouble = str(error)
            self.recover()
        seconds = time.perf_counter() - clock - (transport.waited if transport else 0.0)
        return Report(answer, stopped, trouble, started, seconds, replace(meter), self.store.published)


class Runner(Protocol):
    """Runs task graphs on a method's parts, and is the client's way to the run's store."""

    parts: Sequence[Part]

    @property
    def may_lose_parts(self) -> bool:
        """Whether a worker could die, and the client live on."""

    @property
    def may_grow(self) -> bool:
        """Whether the cluster adds workers on demand."""

    def open(self, history: History, about: dict[str, Any]) -> None:
        """Begin the run anew in the store, with this history and no facts."""

    def note(self, **facts: Any) -> None:
        """Add to what the store knows `about` the run."""

    def threads(self, seconds: float) -> int:
        """Return how many tasks can run at once, waiting at most so long for a worker."""

    def assign(self, parts: Sequence[Part], *, in_place: bool = False) -> None:
        """Take the parts that the next graphs refer to. One that has not changed keeps its solvers.

        `in_place`, each new one goes to the worker of the one that had its number.
        """

    def rebalance(self, before: Callable[[], None]) -> None:
        """Spread the parts over the workers that there are now. Call `before` if one has to move for it."""

    def shortfall(self, needs: Sequence[float]) -> tuple[float, float] | None:
        """Given the bytes that each part needs, return a worker's need and its memory, if that is less."""

    def run(self, graph: Graph, iteration: int, seconds: float) -> list[list[Report]]:
        """Return the report of each call. Raise Stopped if the time runs out or on an interrupt."""

    def interrupt(self) -> None:
        """Stop the graph that is running. A signal handler may call this."""

    def ready(self) -> bool:
        """Forget any interrupt, and say whether a graph could start at once."""

    def record(self, record: dict[str, Any]) -> None: ...

    def weaken(self, name: str, beyond: float, to: float) -> None:
        """Call `History.weaken` in the store."""

    def history(self) -> History: ...

    def facts(self) -> list[tuple[Stamp, bytes]]: ...

    def add_facts(self, entries: Sequence[tuple[Stamp, bytes]]) -> None: ...

    def close(self, status: str) -> None: ...


def require_time(reports: Sequence[Report]) -> None:
    """Raise Stopped if a task was stopped, unless that was for the trouble of a peer."""
    if any(report.stopped for report in reports) and not any(report.trouble for report in reports):
        raise Stopped


def calls_to(parts: Sequence[Part], step: str, *arguments: Any) -> list[Call]:
    return [Call(index, f"{step}_{part.name}", step, arguments) for index, part in enumerate(parts)]


def answers_to(runner: Runner, calls: Sequence[Call], seconds: float) -> list[Any]:
    (reports,) = runner.run([calls], 0, seconds)
    require_time(reports)
    return [report.answer for report in reports]
