"""Chooses where a run lives: on the user's client, on an embedded cluster, or in this process."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pdcut_dask.methods.driver import Runner
from pdcut_dask.methods.protocol import Part
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.history import History
from pdcut_dask.model.options import require_count

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger("pdcut_dask")


@dataclass(frozen=True)
class Venue:
    """What the user said about where to run."""

    client: Client | None = None
    workers: int | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            require_count("workers", self.workers, 0)
        if self.client is not None and self.workers is not None:
            raise InputError("give either client or workers, not both")
        if self.client is not None:
            from distributed import Client

            if (
                not isinstance(self.client, Client)
                or self.client.asynchronous
                or self.client.status != "running"
            ):
                raise InputError(f"client must be a running, synchronous Dask Client, not {self.client!r}")

    @contextmanager
    def runner(self, parts: Sequence[Part], history: History, about: dict[str, Any]) -> Iterator[Runner]:
        if self.workers == 0:
            from pdcut_dask.cluster.local import LocalRunner

            logger.info("Cluster  none: all tasks run in this process")
            yield LocalRunner(parts, history, about)
            return

        from dask.system import CPU_COUNT
        from distributed import span

        from pdcut_dask.cluster.embedded import embedded_client
        from pdcut_dask.cluster.remote import ClusterRunner

        with ExitStack() as stack:
            client = self.client or (_current_client() if self.workers is None else None)
            if client is None:
                workers = self.workers or min(CPU_COUNT, len(parts))
                logger.info(f"Cluster  embedded, {workers} worker process{'es' * (workers > 1)}")
                client = stack.enter_context(embedded_client(workers))
            else:
                logger.info(f"Cluster  {client.scheduler.address}")
            stack.enter_context(span("pdcut"))  # Or the scheduler would keep a span for each graph.
            yield stack.enter_context(closing(ClusterRunner(client, parts, history, about)))


def _current_client() -> Client | None:
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].Client.current()
    return None
