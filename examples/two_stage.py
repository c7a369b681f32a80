"""Choose the capacities of depots before the demand is known.

Usage: python examples/two_stage.py [PICTURE.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.families.supply import DEPOTS, TOWNS

SCENARIOS = 50


def main(picture: str) -> None:
    problem = families.two_stage(SCENARIOS)
    result = pdc.solve(problem, method="pdcut", workers=0)
    print(f"{result.status}: objective {result.objective:.6g} after {result.iterations} iterations")
    assert result.status == "optimal" and result.col_value is not None
    capacity = result.col_value[:DEPOTS]
    lost = result.col_value[DEPOTS:].reshape(SCENARIOS, -1)[:, -TOWNS:].sum(axis=1)
    # After the budget, each scenario has a row `shipped − capacity` for each depot, then the demands.
    rows = (problem.lp.matrix @ result.col_value)[1:].reshape(SCENARIOS, -1)
    shipped, demand = rows[:, :DEPOTS] + capacity, rows[:, DEPOTS:].sum(axis=1)

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    first, second = figure.subplots(1, 2)
    depots, ranks, order = np.arange(DEPOTS), np.arange(SCENARIOS), demand.argsort()
    first.bar(depots, capacity, color="0.85", label="capacity")
    spread = depots + np.linspace(-0.3, 0.3, SCENARIOS)[:, None]
    first.plot(spread.ravel(), shipped[order].ravel(), ".", markersize=3, label="shipped in a scenario")
    first.set(title="First stage: what to build", xlabel="depot", ylabel="units", xticks=depots)
    second.bar(ranks, (demand - lost)[order], label="shipped")
    second.bar(ranks, lost[order], bottom=(demand - lost)[order], color="crimson", label="lost")
    second.axhline(capacity.sum(), color="black", linestyle="--", linewidth=1, label="total capacity")
    second.set(title="Second stage: what is sold", xlabel="scenario, in order of demand")
    for axes, top in (first, capacity.max()), (second, demand.max()):
        axes.set_ylim(0, 1.2 * top)
        axes.legend(loc="upper left", ncols=3, frameon=False, columnspacing=1)
    figure.savefig(picture, dpi=100)
    print(f"Saved {picture}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "two_stage.png")
