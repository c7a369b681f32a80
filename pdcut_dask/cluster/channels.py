"""Carries numbers between the tasks of one graph while they run. The scheduler sees none of them."""

from __future__ import annotations

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar
from weakref import WeakValueDictionary

from pdcut_dask.highs.meter import Meter
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.errors import NumericalTrouble, Stopped

T = TypeVar("T")

POLL_SECONDS = 0.05
Waiting = Callable[[], None]
"""Is called every POLL_SECONDS of a wait, and may raise Stopped."""
ABANDONED: deque[tuple[str, float]] = deque(maxlen=256)
"""The runs that were stopped lately, each with its last graph. A task may start only after that news."""


class Channel(Protocol):
    """One end of the way between two tasks. It raises OSError once the other is closed."""

    def send(self, numbers: Floats, waiting: Waiting) -> None: ...

    def receive(self, waiting: Waiting) -> Floats: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class Rendezvous:
    """Where the tasks of a phase are. Their channels last for an epoch: until one fails or moves."""

    run: str
    graph: int
    epoch: int
    processes: Sequence[str]
    """Each one's worker, or "" for all if they lie in the client's process."""

    def channel(self, rank: int, other: int, waiting: Waiting) -> Channel:
        key = self.run, self.epoch, min(rank, other), max(rank, other)
        if self.processes[rank] == self.processes[other]:
            return _QueueChannel(key, rank < other)
        from pdcut_dask.cluster.sockets import accept, dial

        return accept(key, waiting) if rank < other else dial(self.processes[other], key, waiting)

    def make_room(self) -> None:
        """Give up the task's place on its worker, to whatever task stands in the way of a peer."""

    def abandon(self) -> None:
        """Stop the other tasks, which would wait for this one."""


@dataclass(eq=False)
class _Queues:
    both: tuple[queue.SimpleQueue[Floats], ...] = field(
        default_factory=lambda: (queue.SimpleQueue(), queue.SimpleQueue())
    )


_QUEUES: WeakValueDictionary[object, _Queues] = WeakValueDictionary()
_QUEUES_LOCK = threading.Lock()


class _QueueChannel:
    def __init__(self, key: object, is_first: bool) -> None:
        with _QUEUES_LOCK:
            self._queues = _QUEUES.setdefault(key, _Queues())
        self._incoming, self._outgoing = self._queues.both[:: 1 if is_first else -1]

    def send(self, numbers: Floats, waiting: Waiting) -> None:
        self._outgoing.put(numbers)

    def receive(self, waiting: Waiting) -> Floats:
        while True:
            try:
                return self._incoming.get(timeout=POLL_SECONDS)
            except queue.Empty:
                waiting()

    def close(self) -> None:
        pass


class Channels:
    """A part's channels, which each of its tasks uses in turn as its `Transport`."""

    def __init__(self) -> None:
        self._open: dict[int, Channel] = {}
        self._epoch, self.waited = -1, 0.0

    def begin(self, rendezvous: Rendezvous, rank: int, meter: Meter) -> None:
        if rendezvous.epoch != self._epoch:
            self.close()
            self._open, self._epoch = {}, rendezvous.epoch
        self._rendezvous, self._rank, self._meter = rendezvous, rank, meter
        self.waited, self._may_block_a_peer = 0.0, True

    def all_are_running(self) -> None:
        self._may_block_a_peer = False

    def send(self, rank: int, numbers: Floats) -> None:
        self._use(rank, lambda channel: channel.send(numbers, self._waiting))

    def receive(self, rank: int) -> Floats:
        return self._use(rank, lambda channel: channel.receive(self._waiting))

    def close(self) -> None:
        for channel in self._open.values():
            channel.close()

    def _use(self, rank: int, use: Callable[[Channel], T]) -> T:
        started = time.perf_counter()
        try:
            return use(self._channel(rank))
        except OSError as error:
            self._rendezvous.abandon()
            raise NumericalTrouble(f"the workers cannot reach each other: {error}") from None
        finally:
            self.waited += time.perf_counter() - started

    def _channel(self, rank: int) -> Channel:
        if rank not in self._open:
            self._open[rank] = self._rendezvous.channel(self._rank, rank, self._waiting)
        return self._open[rank]

    def _waiting(self) -> None:
        at = self._rendezvous
        if self._meter.seconds_left() <= 0 or any(
            run == at.run and at.graph <= last for run, last in list(ABANDONED)
        ):
            raise Stopped
        if self._may_block_a_peer:
            self._may_block_a_peer = False
            self._rendezvous.make_room()
