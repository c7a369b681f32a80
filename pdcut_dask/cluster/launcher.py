"""Worker processes for the embedded cluster.

One helper process does the imports, which can overlap with the parent's own work, and then forks the
workers. It never imports the user's script, so that needs no `__main__` guard. It replaces a worker that
dies, and ends them all when its standard input closes, as it does however the parent ends.
"""

from __future__ import annotations

import json
import os
import select
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CAN_FORK = sys.platform == "linux"
"""Windows has no fork, and macOS's libraries do not survive one: there each worker is its own helper."""
_POLL_SECONDS = 0.5
_START = f"""import json, os, sys
sys.path[:] = json.loads(os.environ.pop("PDCUT_PATH"))
from {__name__} import serve
serve()"""


class Launcher:
    def __init__(self) -> None:
        self._helpers, self._folder = [_start_helper()], TemporaryDirectory(prefix="pdcut-")
        self._failures = Path(self._folder.name, "failures")
        self._order, self._closing, self._lock = "", threading.Event(), threading.Lock()

    def launch(self, scheduler: str, workers: int, config: dict[str, Any]) -> None:
        """The workers get this Dask configuration, which may have been set in code."""
        self._order = json.dumps(
            [workers, scheduler, config, str(self._failures)], default=str, skipkeys=True
        )
        if not _CAN_FORK:
            self._helpers += [_start_helper() for _ in range(workers - 1)]
        for helper in self._helpers:
            self._instruct(helper)

    def replace_the_dead(self) -> None:
        """From now on. A helper that can fork does so itself."""
        if not _CAN_FORK:
            threading.Thread(target=self._watch, name="pdcut", daemon=True).start()

    def _watch(self) -> None:
        while not self._closing.wait(_POLL_SECONDS):
            with self._lock:
                for at, helper in enumerate(self._helpers):
                    if helper.poll() is not None and not self._closing.is_set():
                        with suppress(OSError):
                            _pipe(helper).close()
                        self._helpers[at] = _start_helper()
                        self._instruct(self._helpers[at])

    def _instruct(self, helper: subprocess.Popen[str]) -> None:
        with suppress(OSError):  # It has failed, as `failure` will say.
            print(self._order, file=_pipe(helper), flush=True)

    def failure(self) -> str:
        """Return why a worker did not start, if one has not."""
        cause = self._failures.read_text("utf-8") if self._failures.exists() else ""
        ended = [code for helper in self._helpers if (code := helper.poll()) is not None]
        return cause or (f"its workers' process ended with the code {ended[0]}" if ended else "")

    def close(self) -> None:
        with self._lock:
            self._closing.set()
        for helper in self._helpers:
            if _CAN_FORK and helper.poll() is None:
                os.killpg(helper.pid, signal.SIGKILL)
            with suppress(OSError):
                _pipe(helper).close()
            helper.kill()
            helper.wait()
        self._folder.cleanup()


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
    paths = [
        path for path in sys.path if isinstance(path, str) and "\0" not in path
    ]  # Python skips the rest.
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _START],
        stdin=subprocess.PIPE,
        text=True,
        env={**os.environ, **_ONE_THREAD, "PDCUT_PATH": json.dumps(paths)},
        start_new_session=True,  # Ctrl-C is for the client, which then collects the best point.
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # The same on Windows.
    )


def _pipe(helper: subprocess.Popen[str]) -> IO[str]:
    assert helper.stdin is not None
    return helper.stdin


def serve() -> None:
    from pdcut_dask.cluster.worker import run_worker

    if not (order := sys.stdin.readline()):
        return
    count, *arguments = json.loads(order)
    if not _CAN_FORK:
        run_worker(*arguments)
        return
    running = 0
    while True:
        for _ in range(count - running):
            if os.fork() == 0:
                try:
                    run_worker(*arguments)
                finally:
                    os._exit(0)
        running = count
        if select.select([sys.stdin], [], [], _POLL_SECONDS)[0]:
            os.killpg(0, signal.SIGKILL)
        while running and os.waitpid(-1, os.WNOHANG)[0]:
            running -= 1
