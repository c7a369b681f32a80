"""The contract between the master and a rule that keeps its points near the best one."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol, Self

from pdcut_dask.cuts.facts import Mix
from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Trial:
    """A point at which to evaluate the blocks, or a direction."""

    x: Floats
    along: bool = False
    root_value: float = math.nan
    """The root's own cost there; NaN if the master did not choose the point."""
    predicted: float = -math.inf
    """The master's value there. It is infinite, with no point to go to, if the LP is infeasible."""
    root_mix: Mix | None = None
    must_be_exact: bool = False
    penalty_only: bool = False
    """Whether an infeasible block may answer with its penalised cut alone."""


class Proposer(Protocol):
    """What a stabilisation may ask of the master. Bounds and proofs are noted as they turn up."""

    iteration: int
    accuracy: float
    """The gap that ends the run."""

    def anywhere(self) -> Trial:
        """Return the master's optimum, or its ray."""

    def inside(self, lower: Floats, upper: Floats) -> tuple[Trial | None, bool]:
        """Return the same within a box, or None if that holds no point; and whether the box binds."""

    def near(self, centre: Floats, room: float) -> Trial | None:
        """After `anywhere`, return a point nearer the centre whose value is less than `room` worse."""

    def find_bound(self) -> None:
        """Note a lower bound, and leave the master as it was."""


@dataclass(frozen=True, eq=False)
class Stabilisation(ABC):
    """In each iteration the master calls `after` if the last trial has a value, and then `propose`.

    It is an immutable record of numbers, so that it can travel with a task and be saved in a checkpoint.
    No bound rests on it: a poor one costs iterations only.
    """

    centre: Floats
    value: float = math.inf
    """The objective at the centre, once it is known."""
    feasible: bool = True
    """If not, the value includes the blocks' penalties."""

    def first_trial(self) -> Trial:
        return Trial(self.centre)

    def improves(self, trial: Trial, value: float) -> bool:
        promised = self.value - trial.predicted
        return value < self.value - (tuned.ENOUGH_PROGRESS * promised if math.isfinite(promised) else 0.0)

    @abstractmethod
    def after(self, trial: Trial, value: float, feasible: bool) -> Self:
        """Return the state once the trial has been found to have this value."""

    @abstractmethod
    def propose(self, master: Proposer) -> tuple[Self, Trial]:
        """Return the state and the next trial. Repeated, it must come to ask for the master's optimum."""
