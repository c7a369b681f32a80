"""Chooses where a run lives: on the user's client, on an embedded cluster, or in this process."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pdcut_dask.cluster import private
from pdcut_dask.methods.protocol import Demand, Runner
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.options import require_count

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger("pdcut_dask")

_CONNECT_SECONDS = 10
_WORTH_WORKERS = 8.0
"""Two workers save half of so many seconds, and take as long to start and to import a modeller's library."""


@dataclass(frozen=True)
class Connection:
    """What the user said about where to run."""

    client: Client | None = None
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            require_count("workers", self.workers, 0)
        if len(given := [name for name, value in vars(self).items() if value is not None]) > 1:
            raise InputError(f"give only one of {' and '.join(given)}")
        if self.client is not None:
            _require_usable(self.client)

    def given_client(self) -> Client | None:
        """Return the client that was passed, or else the current one if nothing else was."""
        client = self.client or (_current_client() if self == Connection() else None)
        return client and _require_usable(client)

    def would_start_a_cluster(self) -> bool:
        """Say whether a run that is not brief gets one, though the user has asked for none."""
        return self == Connection() and not (self.given_client() or private.in_a_task())

    def builds_here(self, seconds: float | None) -> bool:
        """Say whether blocks that take so long to build are not worth any workers."""
        if seconds is None:
            return False
        return self.workers == 0 or (seconds < _WORTH_WORKERS and self.would_start_a_cluster())

    @contextmanager
    def connect(self, demand: Demand, seconds: float) -> Iterator[tuple[Runner, Client | None, bool]]:
        """Yield a runner, its client if it has one, and whether that client's cluster is an embedded one."""
        from pdcut_dask.cluster.local import LocalRunner

        client = self.given_client()
        embedded = not (client or self.scheduler)
        workers = self.workers or (1 if demand.is_small else min(private.cpu_count(), demand.most))
        # A task has been given one thread of a machine that it shares.
        alone = self.workers == 0 or (embedded and self.workers is None and private.in_a_task())
        if alone or (embedded and self.workers is None and demand.is_brief):
            workers = 1 if alone else workers
            threads = f", on {workers} threads" * (workers > 1)
            logger.info(f"Cluster  none: all tasks run in this process{threads}")
            yield LocalRunner(workers), None, False
            return

        from pdcut_dask.cluster.embedded import embedded_client, threaded_client
        from pdcut_dask.cluster.remote import ClusterRunner

        with ExitStack() as stack:
            if embedded:
                kind = (
                    f"thread{'s' * (workers > 1)}" if demand.in_threads else f"process{'es' * (workers > 1)}"
                )
                logger.info(f"Cluster  embedded, {workers} worker {kind}")
                client = stack.enter_context(
                    (threaded_client if demand.in_threads else embedded_client)(workers, seconds)
                )
            else:
                client = client or stack.enter_context(closing(_connect(str(self.scheduler))))
                logger.info(f"Cluster  {self.scheduler or private.scheduler_address(client)}")
                stack.enter_context(_thread_given_up())
            yield ClusterRunner(client, demand, is_embedded=embedded), client, embedded


def _require_usable(client: Client) -> Client:
    from distributed import Client

    if not isinstance(client, Client) or client.asynchronous or client.status != "running":
        raise InputError(f"client must be a running, synchronous Dask Client, not {client!r}")
    return client


@contextmanager
def _thread_given_up() -> Iterator[None]:
    """A solve inside a task would otherwise wait for the thread that it holds itself."""
    from distributed import rejoin, secede

    if holds_one := private.holds_a_thread():
        secede()
    try:
        yield
    finally:
        if holds_one:
            rejoin()


def _connect(address: str) -> Client:
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach the scheduler {address!r}: {error}") from None


def _current_client() -> Client | None:
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].Client.current()
    return None
