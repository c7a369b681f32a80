"""What a decision costs, and how sure a sample makes that."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


class Interval(NamedTuple):
    low: float
    high: float


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """What `evaluate` returns.

    Attributes
    ----------
    mean
        The problem's objective at the decision.
    costs
        The objective in each scenario, with the first stage's part: a DataArray along `block`.
    infeasible
        The names of the scenarios that the decision cannot serve. Their cost is ∞, or −∞ if maximising.
    """

    mean: float
    costs: xr.DataArray
    infeasible: list[str]
    _stages: int = 2

    def interval(self, confidence: float = 0.95) -> Interval:
        """Return a confidence interval for the true mean, given an independent sample of two stages."""
        require_share("confidence", confidence)
        if self._stages > 2:
            raise InputError(
                f"an interval needs two stages, not {self._stages}: in a sampled tree, the later decisions "
                "fit the few futures that they see, so its costs are too low"
            )
        if "probability" not in self.costs.coords:
            raise InputError("an interval needs the scenarios' probabilities; see probability in block")
        if not math.isfinite(self.mean):
            return Interval(self.mean, self.mean)
        half = margin(self.costs.values, self.costs["probability"].values, (1 + confidence) / 2)
        return Interval(self.mean - half, self.mean + half)

    def __repr__(self) -> str:
        some = ", ".join(map(repr, self.infeasible[:5])) + ", …" * (len(self.infeasible) > 5)
        return (
            f"Outcome(mean={self.mean!r}, {len(self.costs):,} scenarios{some and f', infeasible in {some}'})"
        )


def margin(values: Floats, weights: Floats, level: float) -> float:
    """Return the standard error of the weighted mean, times this quantile of Student's t."""
    from scipy.special import stdtrit

    values, shares = values[weights > 0], weights[weights > 0] / weights.sum()
    if (freedom := 1 / (shares @ shares) - 1) < 1e-9:
        return math.inf
    return float(stdtrit(freedom, level) * np.sqrt(shares @ (values - shares @ values) ** 2 / freedom))


def require_share(name: str, value: Any, *, zero: bool = False, one: bool = False) -> None:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and (0 < value < 1 or (zero and value == 0) or (one and value == 1))):
        span = f"{'from' if zero else 'above'} 0 and {'up to' if one else 'below'} 1"
        raise InputError(f"{name} must be a number {span}, not {value!r}")
