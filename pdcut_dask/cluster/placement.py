"""Which workers a run uses, and which of them holds which part."""

from __future__ import annotations

import itertools
import logging
import math
import time
from collections import Counter, deque
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from distributed import Future

from pdcut_dask.cluster.line import Line
from pdcut_dask.cluster.preflight import lacking, refusal
from pdcut_dask.cluster.worker_state import Restrictions, WorkerStates
from pdcut_dask.methods.protocol import Part, Report
from pdcut_dask.methods.watchdog import Reminder
from pdcut_dask.model.errors import ClusterError, Stopped

logger = logging.getLogger("pdcut_dask")

_POLL_SECONDS = 0.05
_PROBE_SECONDS = 5.0
"""How long a run waits for all workers to say what they have. A slower one counts as joining later."""
_SECONDS_PER_THREAD = 0.25
"""An adaptive cluster is asked for a thread per so much of a graph's work, which dwarfs a task's cost."""
_PATIENCE_SECONDS = 0.5
"""With two heartbeats, how long a task may queue behind others before its part moves."""
_SILENT_SECONDS = 30.0
"""A worker whose task holds the GIL is silent too, so this doubles each time that it is acted on."""
_FIRST_REST_SECONDS = 2.0
"""How long a worker that was given up is left alone. It doubles each time, as a move costs warm solvers."""
_MOST_DEATHS, _MOST_STARVED, _NEAR_THE_LIMIT = 20, 4, 0.7
"""Dask ends a worker at 0.95 of its limit, but its last heartbeat may have come well before."""
_LEAST_BYTES = 250e6
"""What a worker has once the kernels are loaded."""
_SERIALS = itertools.count()


def place(current: Sequence[str | None], threads: Mapping[str, int]) -> list[str]:
    """Spread the parts evenly over the threads, the earlier workers first, and move as few as possible."""
    # The n-th slot of every worker comes before the next of any, so two parts get two workers.
    slots = sorted(
        (turn // count, turn, address not in current, rank, address)
        for rank, (address, count) in enumerate(threads.items())
        for turn in range(-(-len(current) * count // sum(threads.values())) + 1)
    )
    room = Counter(address for *_, address in slots[: len(current)])
    kept: list[str | None] = []
    for address in current:
        stays = address is not None and room[address] > 0
        kept.append(address if stays else None)
        if address is not None and stays:
            room[address] -= 1
    free = room.elements()
    return [next(free) if address is None else address for address in kept]


class Selection:
    """The workers that a run should use: those that have the package, and get to its tasks."""

    def __init__(self) -> None:
        self.states, self.usable = WorkerStates(), dict[str, int]()
        self._blocked_since: dict[str, float] = {}
        self._resting_until: dict[str, float] = {}
        self._rests: dict[str, int] = {}
        self._silent_seconds = _SILENT_SECONDS

    def update(self, states: WorkerStates, holding: set[str]) -> None:
        """`holding` are the workers that have parts of the run."""
        now, patience = time.monotonic(), _PATIENCE_SECONDS + 2 * states.heartbeat
        self._blocked_since = {address: self._blocked_since.get(address, now) for address in states.blocked}
        failing = {address for address, since in self._blocked_since.items() if now - since > patience}
        if mute := {a for a, s in states.silent.items() if s > self._silent_seconds} & self.usable.keys():
            failing, self._silent_seconds = failing | mute, 2 * self._silent_seconds
            self._resting_until.update(dict.fromkeys(mute, now + self._silent_seconds))
        for address in failing - self._resting_until.keys():
            self._rests[address] = self._rests.get(address, -1) + 1
            self._resting_until[address] = now + _FIRST_REST_SECONDS * 2 ** self._rests[address]
        self._resting_until = {
            address: until
            for address, until in self._resting_until.items()
            if now < until or address in states.taken
        }
        occupied = {address for address, seconds in states.taken.items() if seconds > patience} - holding
        free = {a: n for a, n in states.threads.items() if a not in occupied and a not in self._resting_until}
        # If none is free, a move would gain nothing until one is.
        waiting = {a: n for a, n in states.threads.items() if a in holding}
        rested = {a: n for a, n in states.threads.items() if a not in states.taken and a not in holding}
        self.states, self.usable = states, free or rested or waiting or states.threads


class Placement:
    """Asks for a run's workers, waits for them, and says where each part belongs."""

    def __init__(self, line: Line, most: int, restrictions: Restrictions) -> None:
        """The run can use at `most` so many threads."""
        self._line, self._most, self._restrictions, self._selection = line, most, restrictions, Selection()
        self._wanted, self._work, self._unfit = min(most, 2), deque([0.0], maxlen=2), set[str]()
        self._has_begun = self._has_worked = self._has_told_of_memory = self.interrupted = False
        self.addresses: dict[Part, str] = {}
        self.preferred: dict[Part, str | None] = {}
        self._deaths = self._starved = self._furthest = 0
        """How often workers were lost since the furthest iteration, and how often near their limit."""
        self._demand: Future | None = None

    @property
    def usable(self) -> dict[str, int]:
        return self._selection.usable

    @property
    def is_adaptive(self) -> bool:
        return self._selection.states.is_adaptive

    def learn_from(self, reports: list[Report], iteration: int) -> None:
        self._has_worked = True
        if iteration > self._furthest:
            self._deaths, self._starved, self._furthest = 0, 0, iteration
        if iteration:
            self._work.append(sum(report.seconds for report in reports))
            self._wanted = min(max(self._wanted, int(min(self._work) / _SECONDS_PER_THREAD)), self._most)
        if (short := [r.worker for r in reports if r.is_short_of_memory]) and not self._has_told_of_memory:
            self._has_told_of_memory = True
            logger.warning(
                f"The worker {short[0]} is short of memory, so it gives up certificates, and then the "
                "solvers that it used longest ago. That costs time, which more memory would save."
            )

    def about(self) -> dict[str, Any]:
        return {
            "wanted": self._wanted,
            "held": list(self.addresses.values()),
            "restrictions": vars(self._restrictions),
        }

    def look(self, *, anew: bool = False) -> None:
        self.note(*self._line.ask("workers", anew=anew, **self.about()))

    def note(self, fields: dict[str, Any], departed: Sequence[str]) -> None:
        states, holding = WorkerStates(**fields), set(self.addresses.values())
        if lost := (holding - states.threads.keys()) | holding.intersection(departed):
            logger.info(f"{len(lost)} of the run's workers left. Their blocks move to others.")
            self.addresses = {part: at for part, at in self.addresses.items() if at not in lost}
            self.count_death(lost)
        elif not states.threads and (starved := list(filter(self._was_starved, departed))):
            self.count_death(starved)  # Before they could take a part.
        self._tell_of_pauses(states)
        if self._has_begun and (new := {a: states.unfit[a] for a in states.unfit.keys() - self._unfit}):
            logger.warning(f"Left alone: {lacking(new)}.")
            self._unfit.update(new)
        self._selection.update(states, holding - lost)

    def count_death(self, addresses: Collection[str] = ()) -> None:
        """Give up if workers die too often, and soon if the last that was heard points to their memory."""
        memory = self._selection.states.memory
        limit = min((memory[address][1] for address in addresses if address in memory), default=0)
        self._deaths, self._starved = self._deaths + 1, self._starved + any(map(self._was_starved, addresses))
        of_memory = f"they may be short of memory{f', with a limit of {limit / 1e6:,.0f} MB' * bool(limit)}"
        if self._deaths == _MOST_DEATHS or self._starved == _MOST_STARVED:
            raise ClusterError(
                f"workers left {self._deaths} times in one iteration; {of_memory}"
                + ("; give each more, or use more of them" if self._starved else ", or live too briefly")
            )
        if limit and self._deaths == 2:
            logger.warning(f"Workers have left twice in one iteration; {of_memory}.")

    def _was_starved(self, address: str) -> bool:
        states = self._selection.states
        used, limit = states.memory.get(address, (0, math.inf))
        return max(used, _LEAST_BYTES) > _NEAR_THE_LIMIT * limit or states.taken.get(address) == math.inf

    def _tell_of_pauses(self, states: WorkerStates) -> None:
        paused = [address for address in states.memory if states.taken.get(address) == math.inf]
        if paused and len(paused) == len(states.threads) and not self._has_told_of_memory:
            self._has_told_of_memory, limit = True, states.memory[paused[0]][1]
            logger.warning(
                f"Dask has paused all workers, as it does when they are short of memory: {paused[0]} has a "
                f"limit of {limit / 1e6:,.0f} MB. If that lasts, give them more."
            )

    def _begin(self, deadline: float) -> None:
        """Refuse a cluster whose workers lack the package, before any gets a task."""
        self.look(anew=True)
        patience = time.monotonic() + _PROBE_SECONDS
        while (states := self._selection.states).unasked:
            if self.interrupted or time.monotonic() > min(patience, deadline):
                break
            time.sleep(_POLL_SECONDS / 5)
            self.look()
        if states.unfit:
            raise refusal(lacking(states.unfit))
        self._has_begun = True

    def wait(self, deadline: float) -> None:
        if not self._has_begun:
            self._begin(deadline)
        try:
            self._wait(deadline)
        finally:
            if self._demand:
                self._demand.release()
            self._demand = None

    def _wait(self, deadline: float) -> None:
        waiting_since, told, reminder = time.monotonic(), False, Reminder()
        while not self.usable:
            unfit = self._selection.states.unfit
            if unfit and not self._has_worked and (reminder.is_due() or time.monotonic() >= deadline):
                raise refusal(lacking(unfit))
            if self.interrupted or time.monotonic() >= deadline:
                raise Stopped
            if self._demand is None or self._demand.cancelled():
                # A real task keeps an idle timeout away, and any adaptive cluster sees it.
                key = "wait_for_a_worker", self._line.run, next(_SERIALS)
                self._demand = self._line.client.submit(int, key=key)
            suiting = f" that suits {self._restrictions}" * bool(str(self._restrictions))
            what = f"a worker with the package: {lacking(unfit)}" if unfit else f"a worker{suiting} to join"
            if not told and (self._has_worked or time.monotonic() - waiting_since > 1):
                logger.warning(f"No worker{suiting} is available. Waiting for one.")
                told = bool(self._line.ask("waiting", what=what))
            if reminder.is_due():
                reminder.tell(self._line.ask("waiting", what=what), logging.WARNING)
            time.sleep(_POLL_SECONDS)
            self.look()

    def moves(self, parts: Sequence[Part], *, only_lost: bool = True) -> dict[Part, str]:
        heavy = [part for part in parts if not part.light]
        wishes = [self.addresses.get(part) or self.preferred.get(part) for part in heavy]
        places = dict(zip(heavy, place(wishes, self.usable), strict=True))
        moves = {}
        for part in parts:
            current = self.addresses.get(part, "")
            if current not in self.usable or not (only_lost or places.get(part, current) == current):
                moves[part] = places.get(part) or places[heavy[0]]
        return moves
