"""Time `auto`, and give each other method as long, as whole processes.

    python examples/benchmarks/choice.py CORPUS [--only NAME ...]

The kernels must have been compiled by an earlier run.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from energy import model_file
from harness import pdcut

GENERATED = [
    "obstacle-12",
    "obstacle-42",
    "two_stage-130",
    "two_stage-1400",
    "portfolio-2000",
    "portfolio-22000",
]
SAMPLED, BARE = ["storm", "ssn", "20term"], ["model-energy", "expansion-3", "expansion-10", "storm-mps"]
COMMAND = [sys.executable, "-m", "pdcut_dask"]


def arguments(name: str, corpus: Path, folder: str) -> list[str]:
    if name in BARE:
        return [model_file(name.removesuffix("-mps"), corpus, folder)]
    if name in GENERATED:
        family, size = name.split("-")
        command = [*COMMAND, "generate", family, "--size", size, "--out", f"{folder}/model.mps"]
        subprocess.run(command, check=True, capture_output=True)
        return [f"{folder}/model.mps", "--dec", f"{folder}/model.dec"]
    return [str(corpus / "smps" / name / f"{name}.cor"), *["--sample", "1000"] * (name in SAMPLED)]


def within(seconds: float, given: list[str], method: str) -> str:
    started, command = (
        time.perf_counter(),
        [*COMMAND, "solve", *given, "--method", method, "--json", "--quiet"],
    )
    with suppress(subprocess.TimeoutExpired):
        answer = subprocess.run(command, capture_output=True, timeout=seconds).stdout
        if json.loads(answer)["status"] == "optimal":
            return f"{method} {time.perf_counter() - started:.1f} s"
    return ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="the folder that holds energy/ and smps/")
    everything = [*GENERATED, *SAMPLED, "stormG2_1000", *BARE]
    parser.add_argument("--only", nargs="+", choices=everything, default=everything)
    parser.add_argument("--methods", nargs="*", default=["barrier", "benders", "direct", "pdcut"])
    args = parser.parse_args()
    print("| problem | auto (s) | its choice | quicker |")
    for name in args.only:
        with tempfile.TemporaryDirectory() as folder:
            seconds, answer = pdcut(*(given := arguments(name, args.corpus, folder)))
            others = [within(seconds, given, method) for method in args.methods if method != answer["method"]]
        print(
            f"| {name} | {seconds:.1f} | {answer['method']} | {', '.join(filter(None, others))} |", flush=True
        )


if __name__ == "__main__":
    main()
