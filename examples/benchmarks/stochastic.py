"""Time whole processes on stochastic programs: `pdcut solve` against HiGHS on the extensive form.

    python examples/benchmarks/stochastic.py CORPUS [--peer-python PYTHON] [--only PART ...]

PYTHON runs the peers. With `highspy[extras]` and `pyscipopt` installed, those include HiPO and SCIP.
A peer is cut off once it has taken a stated multiple of our time.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import against_highs, pdcut, peer, two_workers

import pdcut_dask as pdc
from pdcut_dask.blocks.given import whole_lp
from pdcut_dask.files.writing import write_mps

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
        seconds, answer, _ = pdcut(model, *sampled(sample))
        problem = pdc.read(model, sample=sample)
        with tempfile.TemporaryDirectory() as folder:
            write_mps(whole_lp(problem, problem.blocks), whole := f"{folder}/whole.mps")
            peers = against_highs(python, whole, seconds, answer["objective"], multiple)
        print(
            f"| {name} | {seconds:.1f} | {warm[name].seconds:.1f} | {answer['iterations']} | {peers} |",
            flush=True,
        )


def profile(corpus: Path) -> None:
    print(
        "| problem | all | blocks, summed | between | before | after | estimate: 16 workers | 256 workers |"
    )
    for name, result in on_running_cluster(corpus, LARGE).items():
        cells = (f"{seconds:.1f}" for seconds in (result.seconds, *breakdown(result)))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def breakdown(result: pdc.Result) -> list[float]:
    """Split the time of a run on two workers, and estimate it for more."""
    first, last = (float(result.history.seconds[at]) for at in (0, -1))
    busy = result.history.block_seconds.sum("block").values
    between, before, after = last - first - busy[1:].sum() / 2, first - busy[0] / 2, result.seconds - last
    estimates = [between + before + (busy.sum() + 2 * after) / workers for workers in (16, 256)]
    return [busy.sum(), between, before, after, *estimates]


def scip(corpus: Path, python: str) -> None:
    seconds, answer, _ = pdcut(model := core(corpus, "stormG2_1000"))
    _, entry = peer(python, model, "scip", 20 * seconds, answer["objective"])
    print(f"stormG2_1000: pdcut {seconds:.1f} s, SCIP's Benders {entry} s", flush=True)


def against_release(corpus: Path, python: str) -> None:
    print("| problem | pdcut (s) | iterations | the release (s) | ratio |")
    for name, sample in LARGE:
        seconds, answer, _ = pdcut(core(corpus, name), *sampled(sample))
        before, expected, _ = pdcut(core(corpus, name), *sampled(sample), python=python)
        assert abs(answer["objective"] - expected["objective"]) <= 2e-6 * abs(expected["objective"])
        print(
            f"| {name} | {seconds:.1f} | {answer['iterations']} | {before:.1f} | {before / seconds:.1f} |",
            flush=True,
        )


def scaling(corpus: Path) -> None:
    (small, _, _), (large, _, gigabytes) = (
        pdcut(core(corpus, "storm"), *sampled(n), watch=True) for n in (10_000, 100_000)
    )
    print(
        f"storm, 10,000 to 100,000: {small:.1f} s to {large:.1f} s, {large / small:.1f}x; {gigabytes:.2f} GB"
    )


def workers(corpus: Path) -> None:
    one, two = (pdcut(core(corpus, "ssn"), *sampled(4000), "--workers", count)[0] for count in "12")
    print(f"ssn, 4,000: one worker {one:.1f} s, two {two:.1f} s, {one / two:.2f} times as fast", flush=True)


def start(corpus: Path) -> None:
    """Change each of storm's demands by up to 1 %, and solve with and without the result from before."""
    problem = pdc.read(core(corpus, "storm"), sample=10_000)
    (block,) = problem.blocks
    demand = block.variation.changes["row_lower"]
    factors = np.random.default_rng(0).uniform(0.99, 1.01, len(demand.places))
    variation = replace(
        block.variation, changes={"row_lower": replace(demand, values=demand.values * factors)}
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
