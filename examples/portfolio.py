"""Track an index of 100 assets with 20 of them, as a CVXPY problem.

Usage: python examples/portfolio.py [PICTURE.png]
"""

import sys

import cvxpy as cp
import numpy as np
from matplotlib.figure import Figure

from pdcut_dask import families
from pdcut_dask.cvxpy import PDCUT
from pdcut_dask.families.replication import ASSETS

DAYS = 250


def main(picture: str) -> None:
    data = families.portfolio(DAYS).lp
    # After the budget, each day has a row of the assets' returns, with the index's on its right.
    returns, index = data.matrix[1:, :ASSETS], data.row_lower[1:]

    shares = cp.Variable(ASSETS, bounds=[0, 0.25])
    problem = cp.Problem(cp.Minimize(cp.norm1(returns @ shares - index) / DAYS), [cp.sum(shares) == 1])
    problem.solve(solver=PDCUT(method="pdcut"), workers=0)
    print(
        f"{problem.status}: objective {problem.value:.6g} after {problem.solver_stats.num_iters} iterations"
    )
    assert problem.status == "optimal"
    weights, replica = shares.value, returns @ shares.value

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    held, growth = figure.subplots(1, 2, width_ratios=[2, 3])
    held.bar(np.arange(ASSETS), 100 * weights)
    held.set(title="Weights", xlabel="asset, largest first", ylabel="per cent", xticks=range(0, ASSETS, 5))
    growth.plot(100 * np.cumprod(1 + index / 100), color="darkorange", label="index of 100 assets")
    growth.plot(100 * np.cumprod(1 + replica / 100), label=f"portfolio of {ASSETS}")
    growth.set(title=f"Mean daily difference: {problem.value:.2f} percentage points", xlabel="day")
    growth.set(ylabel="value of 100 invested")
    growth.legend(frameon=False)
    figure.savefig(picture, dpi=100)
    print(f"Saved {picture}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "portfolio.png")
