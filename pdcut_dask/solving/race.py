"""A method that `auto` has chosen, against the simplex method in a thread beside it."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable

from pdcut_dask.blocks.shape import Shape
from pdcut_dask.methods.direct.rival import Rival
from pdcut_dask.methods.method import Claim, Judgement
from pdcut_dask.model.result import Result

logger = logging.getLogger("pdcut_dask")

_CLEAR_LEAD = 0.25
"""If the simplex method needs this share of the other's time, the other waits, and leaves it the cores."""
_FAIR_TRIAL = 0.1
"""Its first pace says little, so it gets at least this share. The other waits so long at most to learn it."""


class Overtaken(Exception):
    """The simplex method has ended first, and the check has passed its answer."""

    def __init__(self, result: Result) -> None:
        self.result = result


class Race:
    def __init__(
        self, shape: Shape, check: Callable[[Claim], Judgement], may_wait: Callable[[], bool]
    ) -> None:
        self._rival, self._check, self._may_wait = Rival(shape), check, may_wait
        self._waited, self._was_behind = 0.0, False

    def look(self, seconds: float, is_sure: bool) -> None:
        """Raise Overtaken if the method has lost. It needs so many more seconds, for certain if `is_sure`."""
        rival, lead = self._rival, seconds * (1.0 if is_sure else _CLEAR_LEAD)
        waits = False
        while rival.is_running:
            started = time.monotonic()
            claim = rival.claim(waits)
            self._waited += time.monotonic() - started
            if claim and (result := self._check(claim).result):
                logger.info(f"Race     direct has won: the simplex method ended after {rival.seconds:.1f} s")
                raise Overtaken(result)
            if not rival.is_running:
                logger.info("Race     barrier has won: the simplex method has proved nothing")
                return
            needed = rival.seconds_needed()
            is_behind = needed is not None and needed > seconds
            # One reading may only show a busy moment of the machine.
            if is_behind and self._was_behind and rival.seconds > _FAIR_TRIAL * seconds:
                self.end()
            self._was_behind = is_behind
            is_ahead = is_sure or (self._waited < _FAIR_TRIAL * seconds if needed is None else needed < lead)
            if not (waits := is_ahead and self._waited < lead and self._may_wait()):
                return

    def end(self) -> None:
        """Declare the method the winner."""
        if (rival := self._rival).is_running:
            rival.halt()
            logger.info(
                f"Race     barrier has won: the simplex method was stopped after {rival.seconds:.1f} s"
            )

    def close(self, seconds: float) -> None:
        """Wait at most so long for the simplex method to stop."""
        self._rival.close(seconds)
