"""A run's dealings with the workers: asking for them, waiting for them, and which holds which part."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from distributed import Client

from pdcut_dask.cluster.placement import place
from pdcut_dask.cluster.preflight import lacking, refusal
from pdcut_dask.cluster.private import ask
from pdcut_dask.cluster.roster import Roster, Selection
from pdcut_dask.methods.protocol import Part, Report
from pdcut_dask.methods.watchdog import Reminder
from pdcut_dask.model.errors import Stopped

logger = logging.getLogger("pdcut_dask")

_POLL_SECONDS = 0.05
_PROBE_SECONDS = 5.0
"""How long a run waits for all workers to say what they have. A slower one counts as joining later."""
_SECONDS_PER_THREAD = 0.25
"""An adaptive cluster is asked for a thread per so much of a graph's work, which dwarfs a task's cost."""


class Staffing:
    def __init__(self, client: Client, run: str, most: int) -> None:
        """The run can use at `most` so many threads."""
        self._client, self._run, self._most, self._selection = client, run, most, Selection()
        self._wanted, self._work, self._unfit = min(most, 2), deque([0.0], maxlen=2), set[str]()
        self._has_begun = self._has_worked = self._has_told_of_memory = self.interrupted = False
        self.addresses: dict[Part, str] = {}
        self.deaths = 0
        """How often parts have lost their workers."""

    @property
    def usable(self) -> dict[str, int]:
        return self._selection.usable

    @property
    def is_adaptive(self) -> bool:
        return self._selection.roster.is_adaptive

    def learn_from(self, reports: list[Report], iteration: int) -> None:
        self._has_worked = True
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
        return {"run": self._run, "wanted": self._wanted, "held": list(self.addresses.values())}

    def look(self, *, anew: bool = False) -> None:
        self.note(*ask(self._client, "workers", anew=anew, **self.about()))

    def note(self, fields: dict[str, Any], departed: Sequence[str]) -> None:
        roster, holding = Roster(**fields), set(self.addresses.values())
        if lost := (holding - roster.threads.keys()) | holding.intersection(departed):
            logger.info(f"{len(lost)} of the run's workers left. Their blocks move to others.")
            self.addresses = {part: at for part, at in self.addresses.items() if at not in lost}
            self.deaths += 1
        if self._has_begun and (new := {a: roster.unfit[a] for a in roster.unfit.keys() - self._unfit}):
            logger.warning(f"Left alone: {lacking(new)}.")
            self._unfit.update(new)
        self._selection.update(roster, holding - lost)

    def _begin(self, deadline: float) -> None:
        """Refuse a cluster whose workers lack the package, before any gets a task."""
        self.look(anew=True)
        patience = time.monotonic() + _PROBE_SECONDS
        while (roster := self._selection.roster).unasked:
            if self.interrupted or time.monotonic() > min(patience, deadline):
                break
            time.sleep(_POLL_SECONDS / 5)
            self.look()
        if roster.unfit:
            raise refusal(lacking(roster.unfit))
        self._has_begun = True

    def wait(self, deadline: float) -> None:
        if not self._has_begun:
            self._begin(deadline)
        waiting_since, told, reminder = time.monotonic(), False, Reminder()
        while not self.usable:
            unfit = self._selection.roster.unfit
            if unfit and not self._has_worked and (reminder.is_due() or time.monotonic() >= deadline):
                raise refusal(lacking(unfit))
            if self.interrupted or time.monotonic() >= deadline:
                raise Stopped
            what = f"a worker with the package: {lacking(unfit)}" if unfit else "a worker to join"
            if not told and (self._has_worked or time.monotonic() - waiting_since > 1):
                logger.warning("No worker is available. Waiting for one.")
                told = bool(ask(self._client, "waiting", run=self._run, what=what))
            if reminder.is_due():
                reminder.tell(ask(self._client, "waiting", run=self._run, what=what), logging.WARNING)
            time.sleep(_POLL_SECONDS)
            self.look()

    def moves(self, parts: Sequence[Part], *, only_lost: bool = True) -> dict[Part, str]:
        heavy = [part for part in parts if not part.light]
        places = dict(
            zip(heavy, place([self.addresses.get(part) for part in heavy], self.usable), strict=True)
        )
        moves = {}
        for part in parts:
            current = self.addresses.get(part, "")
            if current not in self.usable or not (only_lost or places.get(part, current) == current):
                moves[part] = places.get(part) or places[heavy[0]]
        return moves
