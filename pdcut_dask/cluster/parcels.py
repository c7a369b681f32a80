"""Brings bulky reports, such as the pieces of an answer, straight from the workers to the client."""

from __future__ import annotations

import asyncio
import pickle
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from distributed import Client

from pdcut_dask.cluster import private
from pdcut_dask.methods.protocol import Report

BULKY = 2**17
"""A report of fewer bytes costs the scheduler less than a further call would cost the client."""
_REACH_SECONDS = 2.0
"""A firewall may drop a call without a word."""


@dataclass(frozen=True)
class Ticket:
    """Stands in for a report that waits on its worker."""

    worker: str
    token: str
    graph: int
    task: int


class Collector:
    """A client that cannot reach the workers, as behind a gateway, has the scheduler pass the reports on."""

    def __init__(self, client: Client) -> None:
        self._client, self._reaches = client, False if client.direct_to_workers is False else None

    def fetch(self, sent: Sequence[bytes]) -> Future[list[Report] | None]:
        """The outcome is None if a worker has lost its report."""
        found = [pickle.loads(data) for data in sent]
        if any(isinstance(each, Ticket) for each in found):
            return asyncio.run_coroutine_threadsafe(self._fetch(found), private.event_loop(self._client))
        (outcome := Future[list[Report] | None]()).set_result(found)
        return outcome

    async def _fetch(self, found: list[Any]) -> list[Report] | None:
        if self._reaches is None:
            worker = next(each.worker for each in found if isinstance(each, Ticket))
            try:
                await asyncio.wait_for(private.greet_worker(self._client, worker), _REACH_SECONDS)
                self._reaches = True
            except OSError:
                self._reaches = False
        reports = await asyncio.gather(*map(self._redeem, found))
        return [report for report in reports if report] if all(reports) else None

    async def _redeem(self, ticket: Ticket | Report) -> Report | None:
        if not isinstance(ticket, Ticket):
            return ticket
        which = {"token": ticket.token, "graph": ticket.graph, "task": ticket.task}
        try:
            reply = await private.ask_worker(
                self._client, ticket.worker, bool(self._reaches), "parcel", **which
            )
        except OSError:
            self._reaches = False
            return None
        return pickle.loads(reply["data"]) if len(reply["data"]) else None
