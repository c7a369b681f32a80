"""Track an index of 100 assets with 20 of them.

Usage: python examples/portfolio.py [PICTURE.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.families.replication import ASSETS

DAYS = 250


def main(picture: str) -> None:
    problem = families.portfolio(DAYS)
    result = pdc.solve(problem, method="pdcut", workers=0)
    print(f"{result.status}: objective {result.objective:.6g} after {result.iterations} iterations")
    assert result.status == "optimal" and result.col_value is not None
    weights = result.col_value[:ASSETS]
    # After the budget, each day has a row of the assets' returns, with the index's on its right.
    replica, index = problem.lp.matrix[1:, :ASSETS] @ weights, problem.lp.row_lower[1:]

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    held, growth = figure.subplots(1, 2, width_ratios=[2, 3])
    held.bar(np.arange(ASSETS), 100 * weights)
    held.set(title="Weights", xlabel="asset, largest first", ylabel="per cent", xticks=range(0, ASSETS, 5))
    growth.plot(100 * np.cumprod(1 + index / 100), color="darkorange", label="index of 100 assets")
    growth.plot(100 * np.cumprod(1 + replica / 100), label=f"portfolio of {ASSETS}")
    growth.set(title=f"Mean daily difference: {result.objective:.2f} percentage points", xlabel="day")
    growth.set(ylabel="value of 100 invested")
    growth.legend(frameon=False)
    figure.savefig(picture, dpi=100)
    print(f"Saved {picture}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "portfolio.png")
