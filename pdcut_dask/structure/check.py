"""Measures vectors on the user's own data, block by block. A whole LP is one block with no links."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pdcut_dask.model.arrays import Floats, Matrix
from pdcut_dask.model.block import Block, Linking
from pdcut_dask.model.duality import homogeneous, overshoot, support, wrong_signs

RESIDUAL = 5e-7
"""The largest relative violation of a row, a bound or a sign that an answer may have."""
_MARGIN_OVER_RESIDUAL = 200
_ROUNDING, _NEGLIGIBLE = 1e-11, 1e-9


@dataclass
class Vectors:
    """What an answer consists of. A ray's largest entry over the whole LP has size one."""

    col_value: Floats | None = None
    row_dual: Floats | None = None
    dual_ray: Floats | None = None
    primal_ray: Floats | None = None

    def sliced(self, rows: slice, columns: slice) -> Vectors:
        parts = (
            (self.col_value, columns),
            (self.row_dual, rows),
            (self.dual_ray, rows),
            (self.primal_ray, columns),
        )
        return Vectors(*(None if vector is None else vector[chosen] for vector, chosen in parts))


@dataclass
class Measure:
    """How good one vector of a minimisation is."""

    value: float = 0.0
    """Its objective, without the offset."""
    size: float = 0.0
    """The sum of the sizes of that objective's terms, which limits its accuracy."""
    doubt: float = 0.0
    """By how much the residuals could move that objective, to first order."""
    residuals: dict[str, float] = field(default_factory=dict)

    def add(self, other: Measure) -> None:
        self.value += other.value
        self.size += other.size
        self.doubt += other.doubt
        for name, residual in other.residuals.items():
            self.residuals[name] = float(np.maximum(residual, self.residuals.get(name, 0.0)))

    def fault(self) -> str | None:
        for name, residual in self.residuals.items():
            if not residual <= RESIDUAL:
                return f"{name} of {residual:.1e}"
        return None

    def ray_fault(self, margin: float) -> str | None:
        needed = max(_MARGIN_OVER_RESIDUAL * max(self.residuals.values()), _ROUNDING * max(self.size, 1.0))
        return self.fault() or (None if margin > needed else f"a margin of only {margin:.1e}")


class Audit:
    """The measures of some blocks' vectors, and what their multipliers add to the columns of `x`."""

    def __init__(self, width: int) -> None:
        self.point, self.duals, self.ray = Measure(), Measure(), Measure()
        self._push, self._push_size, self._largest_entry = np.zeros((3, width))
        self.imprints: list[Floats] = []
        """What a ray adds up to in the rows or the columns, in the order of the whole LP."""

    def add(self, other: Audit) -> None:
        self.point.add(other.point)
        self.duals.add(other.duals)
        self.ray.add(other.ray)
        self.imprints += other.imprints
        self._push += other._push
        self._push_size += other._push_size
        self._largest_entry = np.maximum(self._largest_entry, other._largest_entry)

    def add_block(self, block: Block, own: Vectors, shared: Vectors) -> None:
        """Measure a block's vectors. `shared` holds the `x` of the point and of the primal ray."""
        sizes, link_sizes = abs(block.A), abs(block.B)
        for measure, z, x, ray in (
            (self.point, own.col_value, shared.col_value, False),
            (self.ray, own.primal_ray, shared.primal_ray, True),
        ):
            if z is None or x is None:
                continue
            x = x[block.links]
            activity, terms = block.A @ z + block.B @ x, sizes @ np.abs(z) + link_sizes @ np.abs(x)
            if ray:
                self.imprints.append(_beyond_rounding(activity, terms))
            excess = _excess(activity, block.row_lower, block.row_upper, ray)
            # A ray has no scale of its own, so a row of tiny entries must not pass for being tiny.
            floor = _floor(np.maximum(_largest(sizes, 1), _largest(link_sizes, 1))) if ray else 1.0
            relative = excess / (floor + terms)
            doubt = 0.0 if own.row_dual is None else float(np.abs(own.row_dual) @ excess)
            measure.add(Measure(doubt=doubt, residuals={"a row violation": _worst(relative)}))
            measure.add(_columns(z, block.cost, block.col_lower, block.col_upper, ray))
        ray = own.row_dual is None
        if (y := own.dual_ray if ray else own.row_dual) is None:
            return
        self.duals.add(_multipliers("a row dual", y, block.row_lower, block.row_upper, 1.0, None))
        cost = np.zeros(block.columns) if ray else block.cost
        scale = (_floor(_largest(sizes, 0)) if ray else 1 + np.abs(cost)) + np.abs(y) @ sizes
        bounds = (block.col_lower, block.col_upper)
        self.duals.add(_multipliers("a reduced cost", cost - y @ block.A, *bounds, scale, own.col_value))
        self._push[block.links] += y @ block.B
        self._push_size[block.links] += np.abs(y) @ link_sizes
        if ray:
            self.imprints.append(_beyond_rounding(y @ block.A, scale))
            np.maximum.at(self._largest_entry, block.links, _largest(link_sizes, 0))

    def add_linking(self, linking: Linking, shared: Vectors, *, dual_ray: bool) -> None:
        """Measure the columns of `x`, once every block has been added."""
        bounds = (linking.lower, linking.upper)
        for measure, x, ray in ((self.point, shared.col_value, False), (self.ray, shared.primal_ray, True)):
            if x is not None:
                measure.add(_columns(x, linking.cost, *bounds, ray))
        cost = np.zeros(len(linking)) if dual_ray else linking.cost
        scale = (_floor(self._largest_entry) if dual_ray else 1 + np.abs(cost)) + self._push_size
        self.duals.add(_multipliers("a reduced cost", cost - self._push, *bounds, scale, shared.col_value))
        if dual_ray:
            self.imprints.insert(0, _beyond_rounding(self._push, scale))


def total(audits: Sequence[Audit], width: int) -> Audit:
    whole = Audit(width)
    for audit in audits:
        whole.add(audit)
    return whole


def _columns(values: Floats, cost: Floats, lower: Floats, upper: Floats, ray: bool) -> Measure:
    residual = _worst(_excess(values, lower, upper, ray) / (1 + np.abs(values)))
    size = float(np.abs(cost) @ np.abs(values))
    return Measure(float(cost @ values), size, residuals={"a bound violation": residual})


def _multipliers(
    name: str, multipliers: Floats, lower: Floats, upper: Floats, scale: Floats | float, values: Floats | None
) -> Measure:
    terms = support(multipliers[:, None], lower[:, None], upper[:, None])
    wrong = wrong_signs(multipliers, lower, upper)
    doubt = 0.0 if values is None else float(wrong @ np.abs(values))
    residuals = {f"{name} with a wrong sign": _worst(wrong / scale)}
    return Measure(float(terms.sum()), float(np.abs(terms).sum()), doubt, residuals)


def _excess(values: Floats, lower: Floats, upper: Floats, ray: bool) -> Floats:
    return (
        overshoot(values, homogeneous(lower), homogeneous(upper)) if ray else overshoot(values, lower, upper)
    )


def _beyond_rounding(sums: Floats, sizes: Floats) -> Floats:
    return np.where(np.abs(sums) > _NEGLIGIBLE * sizes, sums, 0.0)


def _largest(sizes: Matrix, axis: int) -> Floats:
    return sizes.max(axis=axis).toarray().ravel() if sizes.nnz else np.zeros(sizes.shape[1 - axis])


def _floor(largest_entries: Floats) -> Floats:
    return np.clip(largest_entries, 1e-300, 1.0)


def _worst(residuals: Floats) -> float:
    return float(residuals.max(initial=0.0))
