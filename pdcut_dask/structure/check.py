"""The final check of an answer, on the user's own LP and in the user's units."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pdcut_dask.model.arrays import Floats, Matrix
from pdcut_dask.model.duality import overshoot, recession, support, wrong_signs
from pdcut_dask.model.lp import LP

RESIDUAL = 5e-7
"""The largest relative violation of a row, a bound or a sign that an answer may have."""
_MARGIN_OVER_RESIDUAL = 200
_ROUNDING = 1e-11


@dataclass
class Measure:
    """How good a primal or a dual vector of a minimisation is."""

    value: float = 0.0
    """Its objective, without the offset."""
    size: float = 0.0
    """The sum of the sizes of that objective's terms, which limits its accuracy."""
    doubt: float = 0.0
    """By how much the residuals could move that objective, to first order."""
    residuals: dict[str, float] = field(default_factory=dict)

    def fault(self) -> str | None:
        for name, residual in self.residuals.items():
            if not residual <= RESIDUAL:
                return f"{name} of {residual:.1e}"
        return None

    def ray_fault(self, margin: float) -> str | None:
        """Judge a ray whose largest entry has size one, and that needs a positive margin."""
        needed = max(_MARGIN_OVER_RESIDUAL * max(self.residuals.values()), _ROUNDING * max(self.size, 1.0))
        return self.fault() or (None if margin > needed else f"a margin of only {margin:.1e}")


def measure_primal(lp: LP, values: Floats, y: Floats | None = None, *, ray: bool = False) -> Measure:
    lp = recession(lp) if ray else lp
    sizes = abs(lp.matrix)
    # A ray has no scale of its own, so a row of tiny entries must not pass for being tiny.
    floor = _largest(sizes, axis=1) if ray else 1.0
    in_rows = overshoot(lp.matrix @ values, lp.row_lower, lp.row_upper)
    in_bounds = overshoot(values, lp.col_lower, lp.col_upper)
    residuals = {
        "a row violation": _worst(in_rows / (floor + sizes @ np.abs(values))),
        "a bound violation": _worst(in_bounds / (1 + np.abs(values))),
    }
    doubt = 0.0 if y is None else float(np.abs(y) @ in_rows)
    return Measure(float(lp.cost @ values), float(np.abs(lp.cost) @ np.abs(values)), doubt, residuals)


def measure_dual(lp: LP, y: Floats, values: Floats | None = None, *, ray: bool = False) -> Measure:
    sizes = abs(lp.matrix)
    reduced = (0.0 if ray else lp.cost) - y @ lp.matrix
    floor = _largest(sizes, axis=0) if ray else 1.0 + np.abs(lp.cost)
    wrong = wrong_signs(reduced, lp.col_lower, lp.col_upper)
    residuals = {
        "a row dual with a wrong sign": _worst(wrong_signs(y, lp.row_lower, lp.row_upper)),
        "a reduced cost with a wrong sign": _worst(wrong / (floor + np.abs(y) @ sizes)),
    }
    value = size = 0.0
    for multipliers, lower, upper in ((y, lp.row_lower, lp.row_upper), (reduced, lp.col_lower, lp.col_upper)):
        terms = support(multipliers[:, None], lower[:, None], upper[:, None])
        value, size = value + terms.sum(), size + np.abs(terms).sum()
    return Measure(value, size, 0.0 if values is None else float(wrong @ np.abs(values)), residuals)


def _largest(sizes: Matrix, axis: int) -> Floats:
    """Return the largest entry of each row or column, but at most one and more than zero."""
    shape = sizes.shape
    if 0 in shape:
        return np.ones(shape[1 - axis])
    return np.clip(sizes.max(axis=axis).toarray().ravel(), 1e-300, 1.0)


def _worst(residuals: Floats) -> float:
    return float(residuals.max(initial=0.0))
