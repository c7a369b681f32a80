"""What a method, the driver and a runner say to each other."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

import numpy as np

from pdcut_dask.cuts.ledger import Ledger
from pdcut_dask.cuts.store import Stamp
from pdcut_dask.highs.meter import Meter
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.errors import NumericalTrouble, Stopped
from pdcut_dask.model.result import Status
from pdcut_dask.structure.verdict import Evidence

LOADS = ("block_seconds", "block_pivots", "early_stops", "early_pivots", "epsilon")


@dataclass(frozen=True)
class Part:
    """A share of the problem that stays on one worker: there, `factory(ledger, *data)` makes it."""

    name: str
    factory: Callable[..., Resident]
    data: tuple[Any, ...]


@dataclass(frozen=True)
class Call:
    """One task: the method `step` of a part's resident, with these arguments."""

    part: int
    label: str
    step: str
    arguments: tuple[Any, ...] = ()


Graph: TypeAlias = Sequence[Sequence[Call]]
"""Phases of calls. The calls of a phase run side by side, once those of the phase before have ended."""


@dataclass
class Report:
    """What a task sends back. Its facts have gone to the store."""

    answer: Any
    """None if the task was stopped or met trouble."""
    trouble: str | None
    started: float
    seconds: float
    meter: Meter
    facts: Ints
    """How many it found of each kind."""
    worker: str = ""

    def load(self) -> Floats:
        """Return the task's entry for each of LOADS."""
        meter = self.meter
        return np.array([self.seconds, meter.pivots, meter.early_stops, meter.early_pivots, meter.epsilon])


class Resident:
    """A part with its warm solvers. It is only a cache: the part and the store can rebuild it."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.meter = ledger, Meter()
        self.earlier: Sequence[Report] = ()
        """The reports of the phase before."""
        self._lock = threading.Lock()  # A cancelled task may still be running when the next one starts.

    def perform(self, call: Call, stamp: Stamp, seconds: float, earlier: Sequence[Report]) -> Report:
        with self._lock:
            started, clock, meter = time.time(), time.perf_counter(), self.meter
            answer = trouble = None
            self.earlier = earlier
            self.ledger.begin(stamp)
            meter.start(seconds)
            try:
                answer = getattr(self, call.step)(*call.arguments)
            except Stopped:
                pass
            except NumericalTrouble as error:
                trouble = str(error)
            seconds = time.perf_counter() - clock
            return Report(answer, trouble, started, seconds, replace(meter), self.ledger.published)


Run: TypeAlias = Callable[[Graph], list[list[Report]]]


@dataclass
class Step:
    """What one iteration did, in the method's own units."""

    x: Floats
    p: Floats
    loads: Floats
    """A row for each of LOADS, and a column for each block."""
    block_parts: Ints
    """The part that holds each block."""
    claim: Status | None = None
    """`infeasible` or `unbounded`, if the iteration found a proof."""
    stalled: bool = False
    """Whether the next iteration would only repeat an earlier one."""


class Method(Protocol):
    """Decides what to ask next. It holds nothing but small vectors, and runs in the client."""

    parts: Sequence[Part]
    block_names: Sequence[str]

    @property
    def lower(self) -> float: ...

    @property
    def upper(self) -> float: ...

    def iteration(self) -> Graph: ...

    def absorb(self, reports: list[list[Report]]) -> Step: ...

    def evidence(self, claim: Status, run: Run) -> Evidence:
        """Collect the vectors that prove the claim; for an unproved one, the best point."""

    def start_afresh(self) -> None:
        """Rebuild the masters from the store and take their next bounds, even if those are worse."""
