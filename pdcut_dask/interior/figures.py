"""What is known of an iterate, and what is asked of it. Reading these needs no kernel."""

from __future__ import annotations

from dataclasses import dataclass

from pdcut_dask.interior.form import Iterate


@dataclass(frozen=True)
class Figures:
    """An iterate, in the units of its form."""

    primal: float
    dual: float
    """The two objectives. Neither is a bound while its residual is not zero."""
    complementarity: float
    """The sum of the products of the slacks and their duals."""
    doubt: float
    """By how much the residuals could move the objectives."""
    primal_residual: float
    dual_residual: float
    """The largest, relative as in the final check."""


@dataclass(frozen=True)
class Goal:
    gap: float
    offset: float
    unit: float
    """The gap counts relative to the objective with its offset, or to this if it is larger."""

    def size(self, figures: Figures) -> float:
        return max(abs(figures.primal + self.offset), self.unit)

    def gap_of(self, figures: Figures) -> float:
        return (abs(figures.primal - figures.dual) + figures.doubt) / self.size(figures)


@dataclass(frozen=True, eq=False)
class Waypoint:
    """A shard's iterate, from which the steps can go on."""

    steps: int
    regularisation: float
    iterate: Iterate
