"""Time and memory that an iteration of the two-block method costs beyond its LP solves.

    python examples/benchmarks/overhead.py CORPUS/netlib/scfxm3.mps.gz

Overhead is an iteration's wall time less the slower LP of each of its two phases, on a stock Dask cluster
of two worker processes. A round trip of two empty tasks is timed beside it.
"""

import argparse
import gc
import time

import dask
import numpy as np
import psutil
from distributed import Client
from harness import two_workers

import pdcut_dask as pdc


def resident_megabytes() -> float:
    gc.collect()
    return psutil.Process().memory_info().rss / 2**20


def round_trip(client: Client) -> float:
    start = time.perf_counter()
    client.gather(client.map(abs, [1, 2], pure=False))
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("--iterations", type=int, default=2000, help="solve again until this many are done")
    args = parser.parse_args()
    problem = pdc.read(args.model)
    # Dask's profiler keeps an hour of samples, which would pass for a leak.
    dask.config.set({"distributed.worker.profile.enabled": False})
    with two_workers() as client:
        overheads: list[float] = []
        done = reported = 0
        print("iterations  client and scheduler (MB)  workers (MB)")
        while done < args.iterations:
            result = pdc.solve(problem, client, method="pdcut")
            history = result.history
            overheads.extend(np.diff(history.seconds) - history.lp_seconds.values[1:])
            done += result.iterations
            if done >= reported * args.iterations / 5:
                workers = "  ".join(f"{size:.0f}" for size in client.run(resident_megabytes).values())
                print(f"{done:10}  {resident_megabytes():25.0f}  {workers}")
                reported += 1
        empty = np.median([round_trip(client) for _ in range(100)])
    median, mean = np.median(overheads), np.mean(overheads)
    print(f"{result.status} in {result.iterations} iterations, with {result.linking} linking variables")
    print(f"overhead per iteration: median {1e3 * median:.0f} ms, mean {1e3 * mean:.0f} ms")
    print(f"empty round trip: {1e3 * empty:.0f} ms, so the overhead is {median / empty:.1f} round trips")


if __name__ == "__main__":
    main()
