"""Time the two-block method: its ε-cuts, and HiGHS and the barrier method beside it.

    python examples/benchmarks/two_block.py [--only obstacle] [--seed 1]

Each figure is the median of three interleaved runs, on a cluster of two workers that is already running.
"""

import argparse
from typing import Any

import numpy as np
from harness import two_workers

import pdcut_dask as pdc
from pdcut_dask import families

COLUMNS = (
    "problem | links | iterations | two workers (s) | ε-cuts (s) | saved by ε "
    "| HiGHS's simplex (s) | time over HiGHS | barrier (s)"
)


def one_node(seed: int, *, in_halves: bool = True, hours: int = 4368) -> pdc.Problem:
    """Return the first node of an expansion model, without its lines and with half of the cap on CO2."""
    lp = families.expansion(2, seed, hours).lp
    rows, columns = (
        np.flatnonzero(
            [not name.endswith((",1)", "(1)")) and not {"flow", "line"} & words(name) for name in names]
        )
        for names in (lp.row_names, lp.col_names)
    )
    upper, halves = lp.row_upper[rows], np.arange(len(rows)) % hours * 2 // hours
    upper[-1], halves[-1] = upper[-1] / 2, -1
    bounds = lp.row_lower[rows], upper, lp.col_lower[columns], lp.col_upper[columns]
    blocks = halves if in_halves else None
    return pdc.Problem.from_lp(lp.cost[columns], lp.matrix[rows][:, columns], *bounds, row_blocks=blocks)


def words(name: str) -> set[str]:
    return set(name.split("(")[0].split("_"))


PROBLEMS = {
    "obstacle": ("obstacle, size 40", lambda seed: families.obstacle(40, seed)),
    "two_stage": ("two_stage, size 1,300", lambda seed: families.two_stage(1300, seed)),
    "portfolio": ("portfolio, size 21,000", lambda seed: families.portfolio(21000, seed)),
    "halves": ("one node, 4,368 hours, in halves", one_node),
    "bare": ("the same as a bare LP", lambda seed: one_node(seed, in_halves=False)),
}


def table_row(label: str, problem: pdc.Problem, settings: dict[str, dict[str, Any]], repeats: int) -> str:
    rounds = [{name: pdc.solve(problem, **each) for name, each in settings.items()} for _ in range(repeats)]
    for results in rounds:
        for result in results.values():
            assert result.status == "optimal", result
            assert np.isclose(result.objective, results["two"].objective, rtol=2e-6, atol=2e-6)
    seconds = {name: np.median([results[name].seconds for results in rounds]) for name in settings}
    two, eps, highs, barrier = (seconds.get(name, np.nan) for name in ("two", "eps", "highs", "barrier"))
    return (
        f"| {label} | {rounds[0]['two'].linking} | {rounds[0]['two'].iterations} | {two:.1f} "
        f"| {eps:.1f} | {1 - eps / two:.0%} | {highs:.1f} | {two / highs:.2f} "
        f"| {barrier:.1f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PROBLEMS, nargs="+", default=list(PROBLEMS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--no-highs", action="store_true", help="leave out the slowest runs")
    args = parser.parse_args()
    with two_workers() as client:
        settings: dict[str, dict[str, Any]] = {
            "two": {"client": client, "method": "pdcut"},
            "eps": {"client": client, "method": "pdcut", "cuts": "eps"},
            "barrier": {"client": client, "method": "barrier"},
            **({} if args.no_highs else {"highs": {"method": "direct"}}),
        }
        table_row("", families.portfolio(2500), settings, 1)  # Loads the package and the kernels everywhere.
        print(f"| {COLUMNS} |\n{'|---' * (COLUMNS.count('|') + 1)}|")
        for label, make in map(PROBLEMS.__getitem__, args.only):
            print(table_row(label, make(args.seed), settings, args.repeats), flush=True)


if __name__ == "__main__":
    main()
