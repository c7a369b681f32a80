"""Time whole processes on bare files: `benders` finds the blocks itself, against HiGHS.

    python examples/benchmarks/energy.py CORPUS [--peer-python PYTHON] [--only PART ...]

PYTHON runs the peers. With `highspy[extras]` installed, those include HiPO. A peer is cut off once it has
taken a stated multiple of our time.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from harness import against_highs, pdcut, two_workers

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.blocks.given import whole_lp
from pdcut_dask.files.writing import write_mps

MULTIPLES = {"expansion-3": 10.2, "model-energy": 6, "storm": 4.5, "expansion-10": 2}
"""The multiple of our time at which a peer is cut off."""


def model_file(name: str, corpus: Path, folder: str) -> str:
    if name == "model-energy":
        return str(corpus / "energy" / "model-energy.lp.gz")
    if name == "storm":
        problem = pdc.read(corpus / "smps" / "storm" / "storm.cor", sample=1000)
        lp = whole_lp(problem, problem.blocks)
    else:
        lp = families.expansion(int(name.partition("-")[2])).lp
    write_mps(lp, path := f"{folder}/{name}.mps")
    return path


def speed(name: str, corpus: Path, python: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        model = model_file(name, corpus, folder)
        seconds, answer = pdcut(model, "--method", "benders")
        with two_workers() as client:
            pdc.solve(families.expansion(hours=300), client, method="benders", max_iterations=1)  # Warms up.
            warm = f"{pdc.solve(pdc.read(model), client, method='benders').seconds:.1f}"
        ours = " | ".join(str(answer[key]) for key in ("method", "blocks", "linking", "iterations"))
        print(f"| {name} | {ours} | {seconds:.1f} | {warm} | ", end="", flush=True)
        print(against_highs(python, model, seconds, answer["objective"], MULTIPLES[name]), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="the folder that holds energy/ and smps/")
    parser.add_argument("--peer-python", default=sys.executable)
    parser.add_argument("--only", nargs="+", choices=MULTIPLES, default=list(MULTIPLES))
    args = parser.parse_args()
    print(
        "| problem | method | blocks | links | iterations | pdcut | running | HiPO | IPX | simplex | ratio |"
    )
    for name in args.only:
        speed(name, args.corpus, args.peer_python)


if __name__ == "__main__":
    main()
