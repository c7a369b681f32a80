"""What the benchmarks share: a cluster, and timing whole processes of `pdcut` and its peers."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event, Thread

import psutil
from distributed import Client, LocalCluster

HIGHS_SOLVERS = ("hipo", "ipx", "simplex")


@contextmanager
def two_workers() -> Iterator[Client]:
    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **on_loopback) as cluster, Client(cluster) as client:
        yield client


def pdcut(model: str, *flags: str, python: str = sys.executable) -> tuple[float, dict]:
    """Return the command's seconds and answer."""
    command = [python, "-P", "-m", "pdcut_dask", "solve", model, "--json", "--quiet", *flags]
    start = time.perf_counter()
    answer = json.loads(subprocess.run(command, stdout=subprocess.PIPE).stdout)
    assert answer["status"] == "optimal", answer
    return time.perf_counter() - start, answer


@contextmanager
def peak_memory(processes: list[psutil.Process]) -> Iterator[list[float]]:
    """Yield the GiB that each has added at its peak so far."""
    first, added, done = [each.memory_info().rss for each in processes], [0.0] * len(processes), Event()

    def watch() -> None:
        while not done.wait(0.05):
            for at, each in enumerate(processes):
                added[at] = max(added[at], (each.memory_info().rss - first[at]) / 2**30)

    Thread(target=watch, daemon=True).start()
    try:
        yield added
    finally:
        done.set()


def peer(python: str, model: str, solver: str, seconds: float, expected: float) -> tuple[float, str]:
    """Return a time that the peer needs at least, and the entry for the table."""
    start, command = time.perf_counter(), [python, str(Path(__file__).with_name("peers.py")), model, solver]
    try:
        run = subprocess.run(command, capture_output=True, text=True, timeout=seconds)
    except subprocess.TimeoutExpired:
        return seconds, f"> {seconds:.0f}"
    elapsed = time.perf_counter() - start
    if run.returncode:
        return float("inf"), f"failed at {elapsed:.0f}"
    objective = float(run.stdout.split()[-1])
    if abs(objective - expected) > 1e-5 * max(1, abs(expected)):
        return float("inf"), f"{elapsed:.1f} (objective {objective:.9g})"
    return elapsed, f"{elapsed:.1f}"


def against_highs(python: str, model: str, seconds: float, objective: float, multiple: float) -> str:
    """Return the cells for the HiGHS solvers and the ratio.

    Each is cut off at this multiple of our `seconds`, or once it is slower than a right one before it.
    """
    peers: list[tuple[float, str]] = []
    for solver in HIGHS_SOLVERS:
        peers.append(
            peer(python, model, solver, min([multiple * seconds, *(t for t, _ in peers)]), objective)
        )
    best, entry = min(peers, key=lambda found: found[0])
    return f"{' | '.join(text for _, text in peers)} | {'> ' * ('>' in entry)}{best / seconds:.1f}"
