"""Where a solve's tasks run, and its entry on the dashboard there."""

from __future__ import annotations

import logging
from contextlib import ExitStack, suppress
from typing import Any

from pdcut_dask.cluster.connection import Connection
from pdcut_dask.methods.protocol import Demand, Runner
from pdcut_dask.model.errors import ClusterError, InputError
from pdcut_dask.model.history import History
from pdcut_dask.views.log import ESSENTIAL

logger = logging.getLogger("pdcut_dask")


class Site:
    """Connects on first demand, and stays connected until it is closed or a brief run turns out long."""

    def __init__(self, connection: Connection) -> None:
        self.connection, self._stack, self._status = connection, ExitStack(), "failed"
        self.runner: Runner | None = None
        self._listed: Runner | None = None
        """Unlike `runner`, it may be that of a run without tasks."""
        self._is_brief = False

    def connect(self, demand: Demand, about: dict[str, Any], seconds: float) -> Runner:
        if self._is_brief and not demand.is_brief and self.connection.would_start_a_cluster():
            self.close("handed over")
        if self.runner:
            return self.runner
        runner, client, is_embedded = self._stack.enter_context(self.connection.connect(demand, seconds))
        if client:
            from pdcut_dask.views import dashboard

            if is_embedded:
                self._stack.callback(dashboard.linger, client)
        self._open(runner, about)
        if client and (page := dashboard.install(client, lazy=is_embedded)):
            logger.info(f"Watch    {page}", extra=ESSENTIAL)
        self.runner, self._is_brief = runner, demand.is_brief
        return runner

    def announce(self, about: dict[str, Any]) -> None:
        """List a run without tasks on the dashboard of the user's client, if its scheduler can."""
        with suppress(InputError, OSError):
            if client := self.connection.given_client():
                from pdcut_dask.cluster.remote import ClusterRunner
                from pdcut_dask.views import dashboard

                self._open(ClusterRunner(client, Demand(0)), about)
                dashboard.install(client)

    def close(self, status: str, objective: float | None = None) -> None:
        if self._listed and objective is not None:
            with suppress(ClusterError):
                self._listed.note(objective=float(objective))
        self._status, self.runner, self._listed, self._is_brief = status, None, None, False
        self._stack.close()

    def _open(self, runner: Runner, about: dict[str, Any]) -> None:
        self._stack.callback(lambda: runner.close(self._status))
        runner.open(History([], []), about)
        self._listed = runner
