"""Time whole processes on stochastic programs: `pdcut solve` against HiGHS on the extensive form.

    python examples/benchmarks/stochastic.py CORPUS [--peer-python PYTHON] [--only PART ...]

PYTHON runs the peers. With `highspy[extras]` and `pyscipopt` installed, those include HiPO and SCIP.
A peer is cut off once it has taken a stated multiple of our time.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from subprocess import DEVNULL

import numpy as np
import psutil
from distributed import Client
from harness import against_highs, pdcut, peak_memory, peer, two_workers

import pdcut_dask as pdc
from pdcut_dask.blocks.given import whole_lp
from pdcut_dask.cluster.embedded import embedded_client
from pdcut_dask.files.writing import write_mps
from pdcut_dask.model.block import Change

CASES = (("ssn", 500, 1000), ("storm", 1000, 12))
"""The problem, its sample, and the multiple of our time at which a peer is cut off."""
LARGE = (("storm", 10_000), ("ssn", 4000), ("rand1_10000", None))


def core(corpus: Path, name: str) -> str:
    return str(corpus / "smps" / name / f"{name}.cor")


def sampled(size: int | None) -> list[str]:
    return ["--sample", str(size)] if size else []


def on_running_cluster(corpus: Path, cases: Iterable[tuple]) -> dict[str, pdc.Result]:
    with two_workers() as client:
        pdc.solve(
            pdc.read(core(corpus, "20term"), sample=1000), client, max_iterations=1
        )  # Loads the kernels.
        return {
            name: pdc.solve(pdc.read(core(corpus, name), sample=size), client) for name, size, *_ in cases
        }


def speed(corpus: Path, python: str, against: list[str]) -> None:
    warm = on_running_cluster(corpus, CASES)
    print("| problem | pdcut (s) | running cluster (s) | iterations | HiPO | IPX | simplex | ratio |")
    for name, sample, multiple in (case for case in CASES if case[0] in against):
        model = core(corpus, name)
        seconds, answer = pdcut(model, *sampled(sample))
        problem = pdc.read(model, sample=sample)
        with tempfile.TemporaryDirectory() as folder:
            write_mps(whole_lp(problem, problem.blocks), whole := f"{folder}/whole.mps")
            peers = against_highs(python, whole, seconds, answer["objective"], multiple)
        print(
            f"| {name} | {seconds:.1f} | {warm[name].seconds:.1f} | {answer['iterations']} | {peers} |",
            flush=True,
        )


def profile(corpus: Path) -> None:
    print("| problem | all | blocks, summed | between | before | after |")
    for name, result in on_running_cluster(corpus, LARGE).items():
        cells = (f"{seconds:.1f}" for seconds in (result.seconds, *breakdown(result)))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def breakdown(result: pdc.Result) -> list[float]:
    """Split the time of a run on two workers."""
    first, last = (float(result.history.seconds[at]) for at in (0, -1))
    busy = result.history.block_seconds.sum("block").values
    return [busy.sum(), last - first - busy[1:].sum() / 2, first - busy[0] / 2, result.seconds - last]


def scip(corpus: Path, python: str) -> None:
    seconds, answer = pdcut(model := core(corpus, "stormG2_1000"))
    _, entry = peer(python, model, "scip", 20 * seconds, answer["objective"])
    print(f"stormG2_1000: pdcut {seconds:.1f} s, SCIP's Benders {entry} s", flush=True)


def against_release(corpus: Path, python: str) -> None:
    print("| problem | pdcut (s) | iterations | the release (s) | ratio |")
    for name, sample in LARGE:
        seconds, answer = pdcut(core(corpus, name), *sampled(sample))
        before, expected = pdcut(core(corpus, name), *sampled(sample), python=python)
        assert abs(answer["objective"] - expected["objective"]) <= 2e-6 * abs(expected["objective"])
        print(
            f"| {name} | {seconds:.1f} | {answer['iterations']} | {before:.1f} | {before / seconds:.1f} |",
            flush=True,
        )


def scaling(corpus: Path) -> None:
    """The scheduler has a process of its own here, so that its memory shows."""
    with tempfile.TemporaryDirectory() as folder:
        file, here = f"{folder}/scheduler.json", ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        commands = [
            ["scheduler", "--port", "0"],
            *[["worker", "--no-nanny", "--nthreads", "1", "--memory-limit", "0"]] * 2,
        ]
        processes = [
            psutil.Popen(
                [sys.executable, "-m", "dask", *command, "--scheduler-file", file, *here], stderr=DEVNULL
            )
            for command in commands
        ]
        try:
            with Client(scheduler_file=file) as client:
                client.wait_for_workers(2)
                pdc.solve(pdc.read(core(corpus, "storm"), sample=1000), client, max_iterations=1)
                for size in (50_000, 500_000):
                    with peak_memory([psutil.Process(), *processes]) as added:
                        started, problem = time.perf_counter(), pdc.read(core(corpus, "storm"), sample=size)
                        result = pdc.solve(problem, client, vectors=False)
                    print(
                        f"storm, {size:,}: {result.status} in {time.perf_counter() - started:.0f} s and "
                        f"{result.iterations} iterations; GiB added: client {added[0]:.2f}, "
                        f"scheduler {added[1]:.2f}, workers {sum(added[2:]):.2f}",
                        flush=True,
                    )
        finally:
            for process in processes:
                process.kill()


def workers(corpus: Path) -> None:
    def report(label: str, one: float, two: float) -> None:
        print(f"ssn, 4,000, {label}: one worker {one:.1f} s, two {two:.1f} s, {one / two:.2f} times as fast")

    with embedded_client(1) as single, embedded_client(2) as double:
        for client in (single, double):  # Loads the kernels.
            pdc.solve(pdc.read(core(corpus, "20term"), sample=1000), client, max_iterations=1)
        for seed in range(3):
            problem = pdc.read(core(corpus, "ssn"), sample=4000, seed=seed)
            report("running cluster", *(pdc.solve(problem, client).seconds for client in (single, double)))
    for seed in "012":
        flags = *sampled(4000), "--seed", seed, "--workers"
        report("whole process", *(pdcut(core(corpus, "ssn"), *flags, count)[0] for count in "12"))


def start(corpus: Path) -> None:
    """Change each of storm's demands by up to 1 %, and solve with and without the result from before."""
    problem = pdc.read(core(corpus, "storm"), sample=10_000)
    (block,) = problem.blocks
    demand = block.variation.changes["row_lower"]
    factors = np.random.default_rng(0).uniform(0.99, 1.01, len(demand.places))
    variation = replace(
        block.variation, changes={"row_lower": Change(demand.places, demand.values * factors)}
    )
    changed = replace(problem, blocks=[replace(block, variation=variation)])
    with two_workers() as client:
        earlier = pdc.solve(problem, client)
        cold, warm = (pdc.solve(changed, client, start=result) for result in (None, earlier))
    assert warm.status == "optimal" and abs(warm.objective - cold.objective) <= 2e-6 * cold.objective
    for label, result in (("cold", cold), ("with start", warm)):
        print(f"storm, {label}: {result.seconds:.1f} s, {result.iterations} iterations", end="; ")
        print(f"the answer and its check take {breakdown(result)[3]:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="the folder that holds smps/")
    parser.add_argument("--peer-python", default=sys.executable)
    parser.add_argument(
        "--release-python", help="an interpreter that has an earlier release, to compare with"
    )
    everything = ["scaling", "workers", "start", "profile", "scip", *(name for name, _, _ in CASES)]
    parser.add_argument("--only", nargs="*", choices=everything, default=everything)
    args = parser.parse_args()
    for part in (scaling, workers, start, profile):
        if part.__name__ in args.only:
            part(args.corpus)
    if args.release_python:
        against_release(args.corpus, args.release_python)
    if "scip" in args.only:
        scip(args.corpus, args.peer_python)
    if any(name in args.only for name, _, _ in CASES):
        speed(args.corpus, args.peer_python, args.only)


if __name__ == "__main__":
    main()
