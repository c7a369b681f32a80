"""Find the shape of a loaded membrane that rests on bumps, from two subdomains.

Usage: python examples/obstacle.py [PICTURE.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import pdcut_dask as pdc
from pdcut_dask import families

SIZE = 12


def main(picture: str) -> None:
    problem = families.obstacle(SIZE)
    result = pdc.solve(problem, method="pdcut", workers=0)
    print(f"{result.status}: objective {result.objective:.6g} after {result.iterations} iterations")
    assert result.status == "optimal" and result.col_value is not None
    # The margin is the clamped edge, at height zero.
    height = np.pad(result.col_value.reshape(-1, SIZE).T, 1)
    floor = np.pad(problem.lp.col_lower.reshape(-1, SIZE).T, 1, constant_values=np.nan)
    across, along = np.indices(height.shape) / (SIZE + 1)
    touches = height - floor < 1e-6
    line = touches.sum(axis=1).argmax()
    interface = (np.count_nonzero(problem.row_blocks == 0) / SIZE + 0.5) / (SIZE + 1)

    figure = Figure(figsize=(9, 4.4), layout="constrained")
    plan, section = figure.subplots(2, sharex=True)
    contours = plan.contourf(along, across, height, levels=12, cmap="YlGnBu_r")
    figure.colorbar(contours, ax=plan, label="height", pad=0.01)
    plan.plot(along[touches], across[touches], ".", color="crimson", markersize=5)
    plan.axhline(across[line, 0], color="black", linestyle=":")
    plan.set(title="The membrane from above; it touches the obstacle at the red nodes", ylabel="across")
    section.fill_between(along[line], floor[line], -0.2, color="0.8", label="obstacle")
    section.plot(along[line], height[line], label="membrane")
    section.plot(along[line, touches[line]], height[line, touches[line]], ".", color="crimson")
    for axes in plan, section:
        axes.axvline(interface, color="black", linestyle="--", linewidth=1, label="interface")
    section.set(title="Section along the dotted line", xlabel="along", ylabel="height", ylim=(-0.2, 0.5))
    section.legend(loc="upper right", ncols=3, frameon=False)
    figure.savefig(picture, dpi=100)
    print(f"Saved {picture}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "obstacle.png")
