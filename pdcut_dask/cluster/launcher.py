"""Worker processes for the embedded cluster.

One helper process does the imports, which can overlap with the parent's own work, and then forks the
workers. It never imports the user's script, so that needs no `__main__` guard. It replaces a worker that
dies, and ends them all when its standard input closes, as it does however the parent ends.
"""

from __future__ import annotations

import os
import select
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CAN_FORK = sys.platform == "linux"
"""Windows has no fork, and macOS's libraries do not survive one: there each worker is its own helper."""


class Launcher:
    def __init__(self) -> None:
        self._helpers = [_start_helper()]

    def launch(self, scheduler: str, workers: int) -> None:
        if not _CAN_FORK:
            self._helpers += [_start_helper() for _ in range(workers - 1)]
        for helper in self._helpers:
            _pipe(helper).write(f"{scheduler} {workers}\n")
            _pipe(helper).flush()

    def alive(self) -> bool:
        return all(helper.poll() is None for helper in self._helpers)

    def close(self) -> None:
        for helper in self._helpers:
            if _CAN_FORK and helper.poll() is None:
                os.killpg(helper.pid, signal.SIGKILL)
            with suppress(OSError):
                _pipe(helper).close()
            helper.kill()
            helper.wait()


_SPARE: list[Launcher] = []


@contextmanager
def warming_up() -> Iterator[None]:
    """Start the helper now, for an embedded cluster that may be wanted inside this context."""
    _SPARE.append(Launcher())
    try:
        yield
    finally:
        while _SPARE:
            _SPARE.pop().close()


def take_launcher() -> Launcher:
    return _SPARE.pop() if _SPARE else Launcher()


def _start_helper() -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        text=True,
        env={**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(path or "." for path in sys.path)},
        start_new_session=True,  # Ctrl-C is for the client, which then collects the best point.
    )


def _pipe(helper: subprocess.Popen[str]) -> IO[str]:
    assert helper.stdin is not None
    return helper.stdin


def _serve() -> None:
    from pdcut_dask.cluster.worker import run_worker

    if not (order := sys.stdin.readline().split()):
        return
    scheduler, count = order[0], int(order[1])
    if not _CAN_FORK:
        run_worker(scheduler)
        return
    running = 0
    while True:
        for _ in range(count - running):
            if os.fork() == 0:
                try:
                    run_worker(scheduler)
                finally:
                    os._exit(0)
        running = count
        if select.select([sys.stdin], [], [], 0.5)[0]:
            os.killpg(0, signal.SIGKILL)
        while running and os.waitpid(-1, os.WNOHANG)[0]:
            running -= 1


if __name__ == "__main__":
    _serve()
