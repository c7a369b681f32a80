"""The bounds that may be reported, and the best point that has passed the check."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from pdcut_dask.model.result import Result, Status

SIDES = {"duals": 1.0, "point": -1.0}
"""What each bound of a minimisation rests on, and the direction in which it claims more."""


@dataclass
class Ledger:
    """It outlasts the attempts, which are all at the same LP. Its own figures are of the minimisation."""

    sense: float
    checked: dict[str, float] = field(default_factory=lambda: {"duals": -math.inf, "point": math.inf})
    doubted: dict[str, float] = field(default_factory=dict)
    """A method's bounds that a check has replaced or refuted."""
    best: Result | None = None

    def by_side(self, lower: float, upper: float) -> dict[str, float]:
        return dict(zip(SIDES, (lower, upper) if self.sense > 0 else (-upper, -lower), strict=True))

    def note(self, found: Result, sides: list[str]) -> None:
        """Take what a checked result proves on these sides."""
        bounds = self.by_side(found.lower_bound, found.upper_bound)
        for side in sides:
            is_better = SIDES[side] * bounds[side] > SIDES[side] * self.checked[side]
            if is_better or (found.status == Status.OPTIMAL and len(sides) == len(SIDES)):
                self.checked[side] = bounds[side]
                if side == "point":
                    self.best = _point_of(found, found.status, -math.inf, math.inf)

    def reported(self, vouched: tuple[float, float]) -> tuple[float, float]:
        """Return the lower and the upper bound, given those of the method."""
        own = {
            side: bound for side, bound in self.by_side(*vouched).items() if bound != self.doubted.get(side)
        }
        upper = min(self.checked["point"], own.get("point", math.inf))
        lower = min(max(self.checked["duals"], own.get("duals", -math.inf)), upper)
        return (lower, upper) if self.sense > 0 else (-upper, -lower)

    def result(self, status: Status, vouched: tuple[float, float] = (-math.inf, math.inf)) -> Result:
        return _point_of(self.best or Result(status), status, *self.reported(vouched))


def _point_of(found: Result, status: Status, lower: float, upper: float) -> Result:
    return Result(status, found.objective, lower, upper, found.col_value, _block_costs=found._block_costs)
