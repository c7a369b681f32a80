"""Work that cannot be relied on to stop in time, run in a thread that can be left behind.

HiGHS looks at no clock while it factorises a basis, which can take minutes. Nor do METIS or the readers.
"""

from __future__ import annotations

import logging
import math
import queue
import threading
import time
import weakref
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from pdcut_dask.highs.meter import Meter
from pdcut_dask.model.errors import Stopped

logger = logging.getLogger("pdcut_dask")
T = TypeVar("T")

LATE_SECONDS = 1.0
"""How long work may take to notice that its time is up."""
QUIET_SECONDS = 30.0
_POLL_SECONDS = 0.1


class Reminder:
    """Says what a wait is for: after QUIET_SECONDS, and then each time that the wait has doubled."""

    def __init__(self) -> None:
        self._began, self._next = time.monotonic(), QUIET_SECONDS

    def is_due(self) -> bool:
        return time.monotonic() - self._began >= self._next

    def tell(self, what: str, level: int = logging.INFO) -> None:
        logger.log(
            level, "Waiting for %s. Nothing has finished in %.0f s.", what, time.monotonic() - self._began
        )
        self._next *= 2


class Watchdog:
    """Keeps one thread, as HiGHS sets itself up anew for each."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._deadline = math.inf
        self._last: Future[Any] | None = None
        threading.Thread(target=_serve, args=(self._jobs,), name="pdcut", daemon=True).start()
        weakref.finalize(self, self._jobs.put, None)

    @property
    def idle(self) -> bool:
        return self._last is None or self._last.done()

    def run(self, work: Callable[[], T], seconds: float, what: str = "") -> T:
        """Return what the work returns, or raise Stopped once it is late. The log says `what` takes long."""
        self._deadline, outcome = time.monotonic() + max(seconds, 0.0), Future[T]()
        self._last = outcome
        self._jobs.put((outcome, work))
        reminder = Reminder()
        while not wait([outcome], _POLL_SECONDS).done:
            if what and reminder.is_due():
                reminder.tell(what)
            if time.monotonic() > self._deadline + LATE_SECONDS:
                raise Stopped
        self._last = None
        return outcome.result()

    def time_is_up(self) -> None:
        self._deadline = min(self._deadline, time.monotonic())


def within(seconds: float, work: Callable[[], T]) -> T:
    return Watchdog().run(work, seconds) if math.isfinite(seconds) else work()


def in_highs(work: Callable[[Meter], T], seconds: float, given: Meter | None = None) -> T:
    """HiGHS runs in a thread of its own, so that this one can hear Ctrl-C."""
    (meter := given or Meter()).start(seconds)
    try:
        return Watchdog().run(lambda: work(meter), seconds, "HiGHS")
    except (KeyboardInterrupt, Stopped):
        meter.stopped = True
        raise


def fulfil(outcome: Future[T], work: Callable[[], T]) -> None:
    try:
        outcome.set_result(work())
    except BaseException as error:
        outcome.set_exception(error)


def _serve(jobs: queue.SimpleQueue[Any]) -> None:
    while job := jobs.get():
        fulfil(*job)
        del job  # Or the idle thread would keep the last problem alive.
