"""All that touches Dask's private parts."""

from __future__ import annotations

import asyncio
import socket
from typing import Any

from distributed import Status, Worker
from distributed.comm import Comm
from distributed.comm.tcp import TCP


def workers_here() -> list[Any]:
    """Return the workers that are threads of this process."""
    return [worker for worker in list(Worker._instances) if worker.status in (Status.running, Status.paused)]


def event_loop(worker: Any) -> asyncio.AbstractEventLoop:
    return worker.loop.asyncio_loop


def take_socket(comm: Comm) -> socket.socket | None:
    """Close an idle connection for Dask, and return its open socket. Only TCP and TLS have one."""
    if not isinstance(comm, TCP):
        return None
    stream: Any = comm.stream
    stream.io_loop.remove_handler(taken := stream.socket)
    stream.socket = socket.socket()
    comm.abort()
    return taken
