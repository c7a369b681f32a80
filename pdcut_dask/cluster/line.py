"""A run's line to its scheduler. It outlasts a dropped connection, as Dask's client does."""

from __future__ import annotations

import asyncio
import concurrent.futures
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distributed import Client

from pdcut_dask.cluster import private
from pdcut_dask.model.errors import ClusterError

_TRIES, _PAUSE_SECONDS = 4, 0.5
"""A request can fail, or find the run without a client, just before the client learns of the break."""
_FAILURES = (Exception, asyncio.CancelledError, concurrent.futures.CancelledError)


class Line:
    def __init__(self, client: Client, run: str) -> None:
        self.client, self.run, self._address = client, run, private.scheduler_address(client)
        self._is_lost = False

    def ask(self, handler: str, *, needs_an_answer: bool = True, **arguments: Any) -> Any:
        """Every handler bears being called twice. One answers None if the run is not live."""
        for _ in range(_TRIES):
            while self.client.status == "connecting":  # Dask gives up after its timeout for connecting.
                time.sleep(_PAUSE_SECONDS / 10)
            if self._is_lost or self.client.status != "running":
                break
            try:
                answer = private.ask(self.client, handler, run=self.run, **arguments)
            except _FAILURES as error:
                if self.client.status == "running" and not isinstance(error, OSError):
                    raise
            else:
                if answer is not None or not needs_an_answer:
                    return answer
            time.sleep(_PAUSE_SECONDS)
        raise self._lost()

    def tell(self, handler: str, **arguments: Any) -> None:
        self.ask(handler, needs_an_answer=False, **arguments)

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Whatever Dask raises for a client that has closed, name the cause."""
        try:
            yield
        except _FAILURES:
            if self.client.status in ("running", "connecting"):
                raise
            raise self._lost() from None

    def _lost(self) -> ClusterError:
        self._is_lost = True
        return ClusterError(
            f"the connection to the scheduler {self._address} was lost, as when its job has ended; "
            "start it again, and resume from the checkpoint if there is one"
        )
