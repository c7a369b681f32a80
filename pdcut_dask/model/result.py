"""The answer of a solve."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from html import escape
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from pdcut_dask.model.arrays import Floats, Ints, Packed
from pdcut_dask.model.breakdown import Breakdown, by_block, layout, texts
from pdcut_dask.model.conflict import Conflict, Proof, infeasibility, unboundedness
from pdcut_dask.model.history import History

if TYPE_CHECKING:
    import xarray as xr


class Status(StrEnum):
    """How a solve ended. Each compares equal to its name in lower case.

    Attributes
    ----------
    OPTIMAL, INFEASIBLE, UNBOUNDED
        These are `proved`: the solution or the ray has passed a check on the problem itself. With integer
        variables, the bound rests on a finished search instead.
    TIME_LIMIT, ITERATION_LIMIT, INTERRUPTED, NUMERICAL_ERROR
        The run ended early. Its bounds hold, and it has the best point if one was found.
    """

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    INTERRUPTED = "interrupted"
    NUMERICAL_ERROR = "numerical_error"

    @property
    def proved(self) -> bool:
        return self in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)


@dataclass(eq=False, repr=False)
class Result:
    """The answer for the user's LP, in its own order and sense. A value that is not known is None.

    Attributes
    ----------
    status, message
        How the solve ended, and anything to know about that.
    objective, col_value
        The best point that was found: its objective, and the value of each column. With
        `vectors=False`, only `x` and `block_cost` are kept of it, and nothing of `row_dual`.
    lower_bound, upper_bound, gap
        Bounds on the optimum, infinite if unknown, and the relative gap that `tol` limits.
    row_dual
        With the signs of HiGHS: the reduced costs are `c − Aᵀ row_dual`. With integer variables,
        they are those of the LP in which these are fixed.
    vertex
        Whether `col_value` is known to be a basic solution: with integer variables, of that same LP.
    dual_ray, primal_ray
        The proof of `infeasible`, a Farkas ray by row; and that of `unbounded`, a direction by column.
        A model that lacks only an integer point has no ray.
    x
        The linking variables, such as a first stage: a DataArray along `link`, labelled by name.
    block_cost
        Each given block's own cost, not weighted: a DataArray along `block`. See also `block`.
    method, blocks, linking
        The method that ran, and its numbers of blocks and of linking variables.
    iterations, seconds, history
        The number of iterations, the wall time, and an `xarray.Dataset` with an entry per iteration.
    name, col_names, row_names
        The names of the problem, its columns and its rows.
    """

    status: Status
    objective: float | None = None
    lower_bound: float = -math.inf
    upper_bound: float = math.inf
    col_value: Floats | None = None
    row_dual: Floats | None = None
    dual_ray: Floats | None = None
    primal_ray: Floats | None = None
    message: str = ""
    method: str = "direct"
    blocks: int = 1
    linking: int = 0
    seconds: float = 0.0
    name: str = "problem"
    col_names: Sequence[str] | None = None
    row_names: Sequence[str] | None = None
    vertex: bool = False
    _history: History = field(default_factory=lambda: History([], []))
    _proof: Proof | None = None
    _breakdown: Breakdown | None = None
    _bases: Packed | None = None
    """Each scenario's last basis, for a run that starts from this one."""
    _block_costs: Floats | None = None
    """Given while `col_value` has only the first stage, as the rest has stayed on the workers."""
    _decision: tuple[list[str], Floats] | None = None
    """The names and values of `x`, in a result without vectors."""

    @property
    def iterations(self) -> int:
        return len(self._history)

    @property
    def gap(self) -> float:
        return relative_gap(self.lower_bound, self.upper_bound, self.objective)

    @cached_property
    def history(self) -> xr.Dataset:
        """Bounds, iterates and load, one entry per iteration."""
        return self._history.to_dataset()

    @property
    def x(self) -> xr.DataArray | None:
        import xarray as xr

        found = self._named_x()
        return None if found is None else xr.DataArray(found[1], {"link": texts(found[0])}, "link", "x")

    @property
    def block_cost(self) -> xr.DataArray | None:
        parts = self._breakdown or Breakdown(np.zeros(0, int))
        if self.col_value is None and self._decision is None:
            return None
        return by_block(parts.costs, parts.names, parts.probabilities, "block_cost")

    def block(self, name: Any) -> xr.Dataset:
        """Return a given block's `col_value` and `row_dual`, as far as they are known, labelled by name.

        A scenario of a Pyomo tree has those of its whole path, from the first stage on.
        """
        import xarray as xr

        whole, found = bool(self._breakdown and self._breakdown.is_a_tree), {}
        for key, axis in (("col_value", "column"), ("row_dual", "row")):
            places, names = self._lines_of(str(name), axis, whole)
            if (vector := getattr(self, key)) is not None:
                found[key] = xr.DataArray(vector[places], {axis: texts(names)}, axis)
        return xr.Dataset(found, attrs={"name": str(name)})

    def fill(self, model: Any, block: Any = None) -> None:
        """Write a scenario's values into its Pyomo model, and its duals if that has a suffix `dual`.

        Parameters
        ----------
        model, block
            What the creator returns for the name `block`. Without a name, only the first stage is written.
        """
        import_module("pdcut_dask.modellers.pyomo_fill").fill(self, model, block)

    def _lines_of(self, name: str | None, axis: str, whole: bool) -> tuple[Ints, Sequence[str]]:
        """Return a block's columns or rows and its names for them; if `whole`, the first stage's too."""
        parts = self._breakdown or Breakdown(np.zeros(0, int))
        if whole and parts.paths and name in parts.paths.numbers:
            return parts.paths.of(str(name), axis)
        runs = parts.columns if axis == "column" else parts.rows
        places = np.zeros(0, int) if name is None else runs[parts.number_of(name)]
        if whole and (name is None or not parts.is_a_tree):
            places = np.r_[: runs.edges[0], places]
        names = self._names(axis[0], places)
        return places, [each.removesuffix(f"@{name}") for each in names] if runs.order is None else names

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the netCDF file that `out=` writes. `load`, `pdcut report` and `start=` take it."""
        import_module("pdcut_dask.files.runs.result").write_result(self, path)

    def _named_x(self) -> tuple[list[str], Floats] | None:
        if self.col_value is None:
            return self._decision
        return self._names("c", links := self._link_columns()), self.col_value[links]

    def _conflict(self) -> Conflict | None:
        proof, names = self._proof or Proof(np.zeros(0)), (self.row_names, self.col_names)
        if self.dual_ray is not None:
            return infeasibility(self.dual_ray, proof, *names)
        return None if self.primal_ray is None else unboundedness(self.primal_ray, proof, *names)

    def _drop_vectors(self) -> None:
        """A ray stays, as it is the proof and says where the fault lies."""
        if self.col_value is not None:
            self._breakdown = self._breakdown or Breakdown(self._link_columns())
        self._decision = self._named_x()
        self.col_value = self.row_dual = self._bases = self._block_costs = None

    def _link_columns(self) -> Ints:
        """Return the columns of `x`. Without given blocks, they are those that the method has followed."""
        if self._breakdown:
            return self._breakdown.links
        if self.col_value is None or not (followed := set(self._history.labels["link"])):
            return np.zeros(0, int)
        names = self.col_names or (f"c{column}" for column in range(len(self.col_value)))
        return np.flatnonzero([name in followed for name in names])

    def _names(self, stem: str, places: Ints) -> list[str]:
        names = self.col_names if stem == "c" else self.row_names
        return [f"{stem}{at}" if names is None else names[at] for at in places.tolist()]

    def summary(self) -> dict[str, Any]:
        """Return the figures that `--json` prints; None stands for unknown."""
        figures = ("objective", "lower_bound", "upper_bound", "gap")
        rest = ("iterations", "method", "blocks", "linking", "seconds", "message")
        known = {name: _finite(getattr(self, name)) for name in figures}
        return {"status": str(self.status), **known, **{name: getattr(self, name) for name in rest}}

    def __repr__(self) -> str:
        known = (f"{key}={value!r}" for key, value in self.summary().items() if value not in (None, ""))
        return f"Result({', '.join(known)})"

    def _repr_html_(self) -> str:
        """Return the summary as a table for a notebook, with the reason if there is no optimum."""
        conflict = self._conflict()
        return self._summary_html(in_python=True) + (conflict.html() if conflict else "")

    def _summary_html(self, *, in_python: bool = False) -> str:
        bounded = math.isfinite(self.lower_bound) or math.isfinite(self.upper_bound)
        decomposed, parts = self.method != "direct", self._breakdown
        links = len(parts.links) if parts else self.linking
        vectors = {name: getattr(self, name) for name in ("col_value", "row_dual", "dual_ray", "primal_ray")}
        held = (f"{name} ({len(vector):,})" for name, vector in vectors.items() if vector is not None)
        lines = {
            "status": f"{self.status}{'' if self.status.proved else ' (not proved)'}",
            "message": self.message,
            "objective": self.objective is not None and f"{self.objective:.12g}",
            "lower bound": bounded and f"{self.lower_bound:.12g}",
            "upper bound": bounded and f"{self.upper_bound:.12g}",
            "relative gap": math.isfinite(self.gap) and f"{self.gap:.1e}",
            "vertex": self.vertex and "yes",
            "method": self.method,
            "structure": layout(len(parts.names) if parts else 0, self.method, self.blocks),
            "linking variables": links and f"{links:,}",
            "iterations": decomposed and f"{self.iterations:,}",
            "time": f"{self.seconds:,.2f} s",
            "vectors": in_python and ", ".join(held),
        }
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{label}</th><td {left}>{escape(text)}</td></tr>"
            for label, text in lines.items()
            if text
        )
        # The classes keep a notebook from reading the dollar signs of a name as TeX.
        return (
            '<table class="tex2jax_ignore mathjax_ignore">'
            f"<caption {left}><b>{escape(self.name)}</b></caption>{rows}</table>"
        )


def relative_gap(lower: float, upper: float, objective: float | None = None) -> float:
    """Return the gap that `tol` limits. Without an objective, the bound nearer to zero stands in."""
    if not (math.isfinite(lower) and math.isfinite(upper)):
        return math.inf
    size = min(abs(lower), abs(upper)) if objective is None else abs(objective)
    return max(upper - lower, 0.0) / max(1.0, size)


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
