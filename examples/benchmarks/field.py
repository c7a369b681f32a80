"""Time `auto` against the best of HiGHS's solvers, on the LPs that other energy frameworks wrote.

    python examples/benchmarks/field.py CORPUS [--peer-python PYTHON] [--only NAME ...]

Integers are relaxed. Reading the file and loading the kernels count for neither side.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import HIGHS_SOLVERS

import pdcut_dask as pdc
from pdcut_dask import families

MULTIPLE = 10
"""A peer is cut off at so many times our time, or once it is slower than a right one before it."""


def best_peer(python: str, problem: pdc.Problem, ours: pdc.Result) -> tuple[float, str]:
    lp, best = problem.lp.minimisation(), (MULTIPLE * ours.seconds, "none")
    expected, matrix = problem.lp.sense * (ours.objective - problem.lp.offset), lp.matrix.tocsc()
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        np.savez(file.name, lp.cost, *lp.bounds, matrix.indptr, matrix.indices, matrix.data)
        for solver in HIGHS_SOLVERS:
            command = [python, str(Path(__file__).with_name("peers.py")), file.name, solver]
            try:
                seconds, value = map(
                    float, subprocess.check_output(command, timeout=best[0] + 1).split()[-2:]
                )
            except subprocess.SubprocessError:
                continue
            if abs(value - expected) <= 1e-5 * max(1, abs(expected)):
                best = min(best, (seconds, solver))
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="the folder that holds field/")
    parser.add_argument("--peer-python", default=sys.executable)
    parser.add_argument("--only", nargs="+")
    args = parser.parse_args()
    pdc.solve(families.expansion(hours=720), method="barrier")
    print("| LP | rows | winner | ours (s) | HiGHS (s) | its solver | ratio |")
    for path in sorted((args.corpus / "field").glob("*.mps.gz")):
        if (name := path.name.removesuffix(".mps.gz")) in (args.only or [name]):
            ours = pdc.solve(problem := pdc.read(path, relax=True))
            assert ours.status == "optimal", ours
            seconds, solver = best_peer(args.peer_python, problem, ours)
            theirs = f"{seconds:.1f} | {solver} | {seconds / ours.seconds:.1f}"
            print(
                f"| {name} | {problem.lp.rows:,} | {ours.method} | {ours.seconds:.1f} | {theirs} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
