"""What happened in each iteration of a run, in the user's units."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pdcut_dask.model.arrays import Floats

if TYPE_CHECKING:
    import xarray as xr

DETAIL_BYTES = 64 * 2**20
"""Past this size, the vectors of the oldest iterations are dropped and read as NaN."""

SCALARS = {
    "lower_bound": "proved lower bound on the optimum",
    "upper_bound": "proved upper bound on the optimum",
    "seconds": "wall time since the run began",
    "lp_seconds": "time in the slowest LP task of each phase, summed over the phases",
    "pivots": "simplex pivots of all LPs",
    "master_pivots": "simplex pivots of the masters",
    "retries": "LP solves that were repeated with other settings",
    "cuts": "new cuts",
    "feasibility_cuts": "new feasibility cuts",
    "points": "new points",
    "rays": "new rays",
}
INTERIOR = {
    "primal_objective": "objective of the iterate, which is no bound while it is infeasible",
    "dual_objective": "objective of the multipliers, which is no bound while they are infeasible",
    "primal_residual": "largest relative violation of a row or a bound",
    "dual_residual": "largest relative violation of a reduced cost's sign",
}
"""Further scalars, which only the barrier method has."""
TREE = {"nodes": "nodes of the search tree that have been solved", "open_nodes": "nodes that are still open"}
"""Further scalars, which only a problem with integer variables has."""
VECTORS = {
    "x": ("link", "linking variables at which the blocks were evaluated"),
    "p": ("link", "prices of the linking variables"),
    "block_seconds": ("block", "time for which the block's tasks ran"),
    "block_pivots": ("block", "simplex pivots in the block's tasks"),
    "early_stops": ("block", "solves of the block that stopped early"),
    "early_pivots": ("block", "simplex pivots of those solves"),
    "epsilon": ("block", "how far those solves were from their optima; NaN unless measured"),
}
SHARD_TIMES = {
    "merge_seconds": "part of the block's time that went into merging Schur complements",
    "wait_seconds": "time for which the block's tasks waited for others",
}
"""Further totals, which only the barrier method has."""
_SUMMED = {name: VECTORS[name][1] for name in ("block_seconds", "block_pivots")}
_MEASURED = ("lower_bound", "upper_bound", "seconds", "lp_seconds", *INTERIOR)


class History:
    """One record per iteration. Scalars are kept for ever, vectors up to DETAIL_BYTES."""

    def __init__(
        self, links: Sequence[str], blocks: Sequence[str], *, interior: bool = False, tree: bool = False
    ) -> None:
        self.labels = {"link": list(links), "block": list(blocks)}
        names = SCALARS | (INTERIOR if interior else {}) | (TREE if tree else {})
        self.scalars: dict[str, list[float]] = {name: [] for name in names}
        self.interior, self.tree, self.tol = interior, tree, 0.0
        """`tol` is the run's option, or 0 if a file does not have it."""
        width = sum(len(self.labels[axis]) for axis, _ in VECTORS.values())
        kept = max(DETAIL_BYTES // (8 * max(width, 1)), 1)
        self.vectors: dict[str, deque[Floats]] = {name: deque(maxlen=kept) for name in VECTORS}
        self.totals = {name: np.zeros(len(blocks)) for name in _SUMMED | (SHARD_TIMES if interior else {})}
        """Each block's load over all iterations, dropped ones included."""
        self.workers = [""] * len(blocks)
        """The worker that held each block in the last iteration."""

    def __len__(self) -> int:
        return len(self.scalars["seconds"])

    def append(self, record: Mapping[str, Any]) -> None:
        for name, values in self.scalars.items():
            values.append(float(record[name]))
        for name, vectors in self.vectors.items():
            vectors.append(record[name])
        for name, total in self.totals.items():
            total += record[name]
        self.workers = [record["part_workers"][part] for part in record["block_parts"].tolist()]

    def weaken(self, name: str, beyond: float, to: float) -> None:
        """Replace the bounds that claim as much as `beyond`, which a check has not borne out."""
        sign = 1.0 if name == "lower_bound" else -1.0
        self.scalars[name][:] = [
            to if sign * bound >= sign * beyond else bound for bound in self.scalars[name]
        ]

    def regrouped(self, blocks: Sequence[str]) -> History:
        """Return the history for another number of blocks. Each block's load goes to the one in its place."""
        if (count := len(self.workers)) == len(blocks):
            return self
        fields, shares = self.to_fields(), np.eye(len(blocks))[np.arange(count) * len(blocks) // count]
        loads = [name for name, (axis, _) in VECTORS.items() if axis == "block"]
        for name in (*loads, *(f"total_{name}" for name in self.totals)):
            fields[name] = fields[name] @ shares
        return History.from_fields({**fields, "block": blocks, "workers": [""] * len(blocks)})

    def to_fields(self) -> dict[str, Any]:
        """Return everything in a form that `pack` takes."""
        fields: dict[str, Any] = dict(self.labels)
        fields.update({name: np.array(values) for name, values in self.scalars.items()})
        fields.update({name: self._kept(name) for name in VECTORS})
        fields.update({f"total_{name}": total for name, total in self.totals.items()}, workers=self.workers)
        fields["tol"] = self.tol
        return fields

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> History:
        history = cls(
            fields["link"], fields["block"], interior="dual_residual" in fields, tree="nodes" in fields
        )
        for name, values in history.scalars.items():
            values.extend(fields[name].tolist())
        for name, vectors in history.vectors.items():
            vectors.extend(fields[name])
        history.totals = {name: fields.get(f"total_{name}", none) for name, none in history.totals.items()}
        history.workers, history.tol = list(fields["workers"]), float(fields.get("tol", 0.0))
        return history

    def to_dataset(self) -> xr.Dataset:
        import xarray as xr

        variables: dict[str, Any] = {}
        for name, scalars in self.scalars.items():
            values = np.array(scalars, dtype=float if name in _MEASURED else np.int64)
            variables[name] = ("iteration", values, {"long_name": (SCALARS | INTERIOR | TREE)[name]})
        for name, (axis, meaning) in VECTORS.items():
            kept = self._kept(name)
            whole = np.full((len(self), kept.shape[1]), np.nan)
            whole[len(self) - len(kept) :] = kept
            variables[name] = (("iteration", axis), whole, {"long_name": meaning})
        for name, total in self.totals.items():
            variables[f"total_{name}"] = (
                "block",
                total,
                {"long_name": f"{(_SUMMED | SHARD_TIMES)[name]}, in all"},
            )
        variables["worker"] = ("block", np.array(self.workers, dtype=object), {"long_name": "last worker"})
        labels = {axis: np.array(names, dtype=object) for axis, names in self.labels.items()}
        return xr.Dataset(
            variables,
            {"iteration": np.arange(1, len(self) + 1), **labels},
            {"tol": self.tol} if self.tol else {},
        )

    def _kept(self, name: str) -> Floats:
        vectors = self.vectors[name]
        return np.array(vectors, dtype=float).reshape(len(vectors), len(self.labels[VECTORS[name][0]]))
