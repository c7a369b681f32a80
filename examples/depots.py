"""Choose which depots to open before the demand is known, and draw the map.

Usage: python examples/depots.py [PICTURE.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.families.location import CUSTOMERS, SITES, Region

SCENARIOS, SEED = 20, 0


def main(picture: str) -> None:
    region = Region.drawn(SEED)
    result = pdc.solve(families.depots(SCENARIOS, SEED), method="benders", workers=0)
    assert result.status == "optimal" and result.col_value is not None
    is_open = result.col_value[:SITES] == 1
    print(f"{result.status}: open {np.flatnonzero(is_open).tolist()} at a cost of {result.objective:.2f}")
    # Each scenario has its shipments by depot and customer, and then its unmet demand.
    mean = result.col_value[SITES:].reshape(SCENARIOS, SITES + 1, CUSTOMERS).mean(axis=0)

    figure = Figure(figsize=(10, 4.6), layout="constrained")
    land, bounds = figure.subplots(1, 2)
    for site, customer in np.argwhere(mean[:SITES] > 0.05):
        ends = np.c_[region.sites[site], region.customers[customer]]
        land.plot(*ends, color="#56b4e9", linewidth=mean[site, customer] / 8, zorder=1)
    land.scatter(*region.customers.T, s=region.usual_demand, color="0.25", label="customer")
    for chosen, fill, label in (is_open, "#e69f00", "open"), (~is_open, "white", "not opened"):
        land.scatter(
            *region.sites[chosen].T, region.capacity[chosen], fill, marker="s", edgecolor="0.4", label=label
        )
    land.set(title="Depots by capacity, and the mean shipments", xticks=[], yticks=[], aspect="equal")
    land.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
    history = result.history
    bounds.plot(history.iteration, history.upper_bound, "o-", color="#d55e00", label="best decision")
    bounds.plot(history.iteration, history.lower_bound, "o-", color="#0072b2", label="bound")
    bounds.set(
        title=f"The proof, in {int(history.nodes[-1])} nodes", xlabel="iteration", ylabel="expected cost"
    )
    bounds.set_ylim(0.96 * result.lower_bound, 1.04 * result.upper_bound)
    bounds.legend(frameon=False)
    figure.savefig(picture, dpi=100)
    print(f"Saved {picture}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "depots.png")
