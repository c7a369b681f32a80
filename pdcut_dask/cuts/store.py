"""The store of runs: the one authority on their facts and history."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

from pdcut_dask.model.history import History
from pdcut_dask.model.packing import pack, unpack

Stamp: TypeAlias = tuple[int, int, int]
"""Names the task that found some facts: its iteration, its phase and its part."""

FINISHED_RUNS_KEPT = 8


class FactStore(Protocol):
    """What a task needs of the store, wherever that lives."""

    def append(self, run: str, key: Stamp, facts: bytes) -> None: ...

    def since(self, run: str, n: int) -> list[tuple[Stamp, bytes]]: ...


@dataclass
class Run:
    history: History
    about: dict[str, Any]
    entries: list[tuple[Stamp, bytes]] = field(default_factory=list)
    keys: set[Stamp] = field(default_factory=set)
    running: bool = True
    started: float = field(default_factory=time.time)
    ended: float | None = None

    def summary(self) -> dict[str, Any]:
        bounds = {
            name: next(reversed(self.history.scalars[name]), None) for name in ("lower_bound", "upper_bound")
        }
        return {"status": "running", **self.about, "iterations": len(self.history), **bounds}


class Store:
    """Holds facts as bytes and never computes with them, so it may live on the scheduler's event loop."""

    def __init__(self) -> None:
        self.runs: dict[str, Run] = {}

    def open(self, run: str, history: bytes, about: dict[str, Any]) -> None:
        started = self.runs[run].started if run in self.runs else time.time()
        self.runs[run] = Run(History.from_fields(unpack(history)), dict(about), started=started)

    def note(self, run: str, facts: dict[str, Any]) -> None:
        self.runs[run].about.update(facts)

    def append(self, run: str, key: Stamp, facts: bytes) -> None:
        """Add the facts of one task. A task that runs twice, or after its run has ended, adds nothing."""
        held = self.runs.get(run)
        key = (key[0], key[1], key[2])
        if held and held.running and key not in held.keys:
            held.keys.add(key)
            held.entries.append((key, bytes(facts)))

    def since(self, run: str, n: int) -> list[tuple[Stamp, bytes]]:
        """Return all but the first `n` entries."""
        return self.runs[run].entries[n:] if run in self.runs else []

    def record(self, run: str, record: bytes, number: int | None = None) -> None:
        """With its number, a record that comes twice counts once."""
        if number is None or number > len(self.runs[run].history):
            self.runs[run].history.append(unpack(record))

    def weaken(self, run: str, name: str, beyond: float, to: float) -> None:
        self.runs[run].history.weaken(name, beyond, to)

    def history(self, run: str) -> bytes:
        return pack(self.runs[run].history.to_fields())

    def close(self, run: str, status: str) -> None:
        """Drop the run's facts, and the histories of all but the last few finished runs."""
        if run not in self.runs:
            return
        held = self.runs[run] = self.runs.pop(run)
        held.running, held.entries, held.keys = False, [], set()
        held.ended = held.ended or time.time()
        held.about.pop("waiting", None)
        held.about["status"] = status
        for old in [name for name, other in self.runs.items() if not other.running][:-FINISHED_RUNS_KEPT]:
            del self.runs[old]
