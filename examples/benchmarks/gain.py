"""Measure the two-block method's parallel gain over five seeds, on sizes that take ten seconds or more.

    python examples/benchmarks/gain.py [--only obstacle]

The gain is one minus the ratio of the times on two workers and on none. The two runs of a seed follow each
other, in an order that alternates, on a cluster that is already running.
"""

import argparse

import numpy as np
from harness import two_workers

import pdcut_dask as pdc
from pdcut_dask import families

SIZES = {"obstacle": 50, "two_stage": 2200, "portfolio": 60_000}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=SIZES, nargs="+", default=list(SIZES))
    parser.add_argument("--seeds", type=int, default=5)
    args = parser.parse_args()
    with two_workers() as client:
        places = [{"client": client}, {"workers": 0}]
        for place in places:  # Loads the package and the kernels everywhere.
            pdc.solve(families.portfolio(2500), method="pdcut", **place)
        print(
            "| family | size | none (s) | two workers (s) | median gain | least | most |\n" + "|---" * 7 + "|"
        )
        for family in args.only:
            seconds = np.zeros((args.seeds, 2))
            for seed in range(args.seeds):
                problem = getattr(families, family)(SIZES[family], seed)
                for at in (0, 1) if seed % 2 else (1, 0):
                    result = pdc.solve(problem, method="pdcut", **places[at])
                    assert result.status == "optimal", result
                    seconds[seed, at] = result.seconds
            (two, none), gains = np.median(seconds, axis=0), 1 - seconds[:, 0] / seconds[:, 1]
            spread = " | ".join(f"{gain:.0%}" for gain in np.quantile(gains, [0.5, 0, 1]))
            print(f"| {family} | {SIZES[family]:,} | {none:.1f} | {two:.1f} | {spread} |", flush=True)


if __name__ == "__main__":
    main()
