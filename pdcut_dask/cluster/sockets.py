"""A channel between tasks in two worker processes.

It is opened as Dask opens any connection, so it uses the worker's own port and its TLS. The tasks' threads
then take its socket over: an iteration has hundreds of hops, and one through two event loops is far slower.
"""

from __future__ import annotations

import asyncio
import socket
import struct
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from distributed import Status, get_worker
from distributed.comm import Comm, connect

from pdcut_dask.cluster import private
from pdcut_dask.cluster.channels import POLL_SECONDS, Channel, Waiting
from pdcut_dask.model.arrays import Floats

T = TypeVar("T")
Key = tuple[str, int, int, int]

_LENGTH = struct.Struct("<Q")
_UNCLAIMED_SECONDS = 600.0
"""A connection that no task has asked for by then belongs to a graph that was given up."""
_arrivals: dict[Key, Future[Channel]] = {}
_lock = threading.Lock()


def equip_workers() -> None:
    """Let the workers of this process take calls from their peers."""
    for worker in private.workers_here():
        private.add_handler(worker, "pdcut_channel", _take_call)


def dial(address: str, key: Key, waiting: Waiting) -> Channel:
    worker = get_worker()

    async def call() -> Channel:
        comm = await connect(address, **worker.connection_args)
        await comm.write({"op": "pdcut_channel", "key": key, "reply": False})
        return _channel_over(comm)

    channel = _outcome(asyncio.run_coroutine_threadsafe(call(), private.event_loop(worker)), waiting)
    channel.receive(waiting)  # Until this greeting, the other event loop would swallow what is sent.
    return channel


def accept(key: Key, waiting: Waiting) -> Channel:
    try:
        channel = _outcome(_arrival(key), waiting)
    finally:
        _arrivals.pop(key, None)
    channel.send(np.zeros(0), waiting)
    return channel


async def _take_call(comm: Comm, key: Key) -> Status:
    channel, arrival = _channel_over(comm), _arrival(key := (key[0], key[1], key[2], key[3]))
    if not arrival.done():
        arrival.set_result(channel)
    asyncio.get_running_loop().call_later(_UNCLAIMED_SECONDS, _arrivals.pop, key, None)
    if isinstance(channel, _CommChannel):
        await channel.closed.wait()  # The server would read from it next.
    return Status.dont_reply


def _arrival(key: Key) -> Future[Channel]:
    with _lock:
        return _arrivals.setdefault(key, Future())


def _channel_over(comm: Comm) -> Channel:
    return _SocketChannel(taken) if (taken := private.take_socket(comm)) else _CommChannel(comm)


def _outcome(future: Future[T], waiting: Waiting) -> T:
    try:
        while not wait([future], POLL_SECONDS).done:
            waiting()
    finally:
        future.cancel()
    return future.result()


class _SocketChannel:
    def __init__(self, connected: socket.socket) -> None:
        self._socket = connected
        connected.settimeout(POLL_SECONDS)

    def send(self, numbers: Floats, waiting: Waiting) -> None:
        self._move(self._socket.send, memoryview(_LENGTH.pack(len(numbers)) + numbers.tobytes()), waiting)

    def receive(self, waiting: Waiting) -> Floats:
        self._move(self._socket.recv_into, memoryview(length := bytearray(_LENGTH.size)), waiting)
        numbers = np.empty(_LENGTH.unpack(length)[0])
        self._move(self._socket.recv_into, numbers.view(np.uint8).data, waiting)
        return numbers

    def close(self) -> None:
        self._socket.close()

    __del__ = close

    @staticmethod
    def _move(some: Callable[[Any], int], left: memoryview, waiting: Waiting) -> None:
        while len(left):
            try:
                if not (count := some(left)):
                    raise ConnectionResetError("the other worker has closed the connection")
                left = left[count:]
            except TimeoutError as error:
                if error.errno:  # The system's, and not the poll's.
                    raise
                waiting()


class _CommChannel:
    """For Dask's protocols that have no socket to take."""

    def __init__(self, comm: Comm) -> None:
        self._comm, self._loop, self.closed = comm, asyncio.get_running_loop(), asyncio.Event()

    def send(self, numbers: Floats, waiting: Waiting) -> None:
        _outcome(asyncio.run_coroutine_threadsafe(self._comm.write([numbers.tobytes()]), self._loop), waiting)

    def receive(self, waiting: Waiting) -> Floats:
        (data,) = _outcome(asyncio.run_coroutine_threadsafe(self._comm.read(), self._loop), waiting)
        return np.frombuffer(data).copy()

    def close(self) -> None:
        with suppress(RuntimeError):  # The worker has closed.
            self._loop.call_soon_threadsafe(self._comm.abort)
            self._loop.call_soon_threadsafe(self.closed.set)
