"""Measures vectors on the user's own data, block by block. A whole LP is one block with no links."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from pdcut_dask.model.arrays import Floats, Ints, Matrix, entry_rows
from pdcut_dask.model.block import Block, Linking
from pdcut_dask.model.duality import (
    HUGE,
    ROUNDING,
    SOLVE_ROUNDING,
    beyond,
    crossed,
    homogeneous,
    overshoot,
    row_prices,
    with_right_signs,
)
from pdcut_dask.model.sparse import largest_in_columns
from pdcut_dask.proof.far import FarRows
from pdcut_dask.proof.rows import Rows
from pdcut_dask.proof.rule import CANCELLED, FEASIBILITY, HEADROOM, NOISE, Reach, units

FAINT = 1e-4
"""A reduced cost below this share of its terms may be what a mix of penalties leaves of a zero."""
ON_COLUMNS = ("col_value", "primal_ray")
_EPSILON = ROUNDING / 8
_NEGLIGIBLE = 1e-9


@dataclass
class Vectors:
    """What an answer consists of. A ray's largest entry over the whole LP has size one."""

    col_value: Floats | None = None
    row_dual: Floats | None = None
    dual_ray: Floats | None = None
    primal_ray: Floats | None = None

    @property
    def multipliers(self) -> Floats | None:
        return self.dual_ray if self.row_dual is None else self.row_dual

    def scaled(self, ray_scale: float) -> Vectors:
        """Return copies, with the rays multiplied."""
        pairs = zip(vars(self).values(), (1.0, 1.0, ray_scale, ray_scale), strict=True)
        return Vectors(*(None if vector is None else factor * vector for vector, factor in pairs))

    def clipped(self, lower: Floats, upper: Floats) -> Vectors:
        """Move the point and the primal ray into these bounds, in place."""
        if self.col_value is not None:
            self.col_value[:] = self.col_value.clip(lower, upper)
        if self.primal_ray is not None:
            self.primal_ray[:] = self.primal_ray.clip(homogeneous(lower), homogeneous(upper))
        return self

    def sliced(self, rows: slice | Ints, columns: slice | Ints) -> Vectors:
        parts = (
            (self.col_value, columns),
            (self.row_dual, rows),
            (self.dual_ray, rows),
            (self.primal_ray, columns),
        )
        return Vectors(*(None if vector is None else vector[chosen] for vector, chosen in parts))


@dataclass(frozen=True, eq=False)
class Context:
    """What the audit of one block has to know of the whole LP."""

    reach: Reach
    linking: Linking


@dataclass
class Measure:
    """How good one vector of a minimisation is."""

    value: float = 0.0
    """Its objective, without the offset."""
    size: float = 0.0
    """The sum of the sizes of that objective's terms, which limits its accuracy."""
    doubt: float = 0.0
    """By how much the residuals could move that objective."""
    noise: float = 0.0
    """What a dual objective loses to faint reduced costs, which polishing may win back."""
    tolerated: float = 0.0
    """How much of a dual ray's margin a point could make up by missing each row by FEASIBILITY."""
    broken_huge_bounds: int = 0
    faults: dict[str, float] = field(default_factory=dict)
    """The largest residual of each kind that is beyond its tolerance."""

    def add(self, other: Measure) -> None:
        for name in ("value", "size", "doubt", "noise", "tolerated", "broken_huge_bounds"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        for name, residual in other.faults.items():
            self.faults[name] = max(residual, self.faults.get(name, 0.0))

    def fault(self) -> str | None:
        return next((f"{name} of {residual:.1e}" for name, residual in self.faults.items()), None)


@dataclass
class Push:
    """What multipliers `y` do to some columns. Those of different blocks add up."""

    total: Floats
    """`y·A`"""
    terms: Floats
    """`|y|·|A|`"""
    play: Floats
    """The same for the play of `y`."""
    largest_entry: Floats

    @classmethod
    def of(cls, y: Floats, matrix: Matrix, sizes: Matrix, reach: Reach) -> Push:
        weights, turned = np.abs(y), sizes.T
        terms, of_play = turned @ weights, turned @ reach.play_of_prices(weights)
        return cls(matrix.T @ y, terms, of_play, largest_in_columns(sizes))

    def add(self, other: Push, at: np.ndarray | slice = slice(None)) -> None:
        self.total[at] += other.total
        self.terms[at] += other.terms
        self.play[at] += other.play
        self.largest_entry[at] = np.maximum(self.largest_entry[at], other.largest_entry)


class Audit:
    """The measures of some blocks' vectors, and what their multipliers add to the columns of `x`.

    It moves each vector into its bounds, in place, before it measures it.
    """

    def __init__(self, width: int) -> None:
        self.point, self.duals, self.ray = Measure(), Measure(), Measure()
        self.push = Push(*np.zeros((4, width)))
        self.far: list[FarRows] = []
        self.imprints: list[Floats] = []
        """What a ray adds up to in the rows or the columns, in the order of the whole LP."""

    def add(self, other: Audit) -> None:
        self.point.add(other.point)
        self.duals.add(other.duals)
        self.ray.add(other.ray)
        self.push.add(other.push)
        self.far += other.far
        self.imprints += other.imprints

    def add_block(
        self, block: Block, own: Vectors, linked: Vectors, context: Context, linking_rows: int = 0
    ) -> None:
        """`linked` has the values of the block's links.

        Of its last `linking_rows` rows it has only some entries. They count for its columns here, and
        `add_rows` must judge them whole.
        """
        reach, columns = context.reach, block.own_columns()
        if (y := own.multipliers) is not None:
            y[:] = with_right_signs(y, block.row_lower, block.row_upper)
        for measure, vector, ray in ((self.point, own.col_value, False), (self.ray, own.primal_ray, True)):
            if vector is not None:
                measure.add(_columns(vector, columns, reach, ray=ray))
        rows = Rows(block, context.reach, context.linking, linking_rows)
        row_terms = self._add_rows(rows, own, linked)
        if y is None:
            return
        if len(block.links):
            self.push.add(Push.of(y, block.B, rows.link_sizes, reach), block.links)
        push = Push.of(y, block.A, rows.sizes, reach)
        if own.row_dual is None:
            self.duals.add(_contradiction(columns, push, reach))
            self.imprints.append(_imprint(push))
        else:
            near = None if own.col_value is None else _near(rows.sizes, own.col_value, row_terms)
            self.duals.add(_reduced_costs(columns, push, reach, own.col_value, near))

    def add_rows(self, block: Block, own: Vectors, context: Context) -> None:
        """Judge the rows of a block without links, and leave its columns to others."""
        self._add_rows(Rows(block, context.reach, context.linking), own, own.sliced(slice(0), slice(0)))

    def add_links(self, linked: Vectors, context: Context) -> None:
        """Measure the columns of `x`, once every block has been added. So it is too late to move them."""
        linking, x = context.linking, linked.col_value
        for measure, vector, ray in ((self.point, x, False), (self.ray, linked.primal_ray, True)):
            if vector is not None:
                measure.add(_columns(inside := vector.copy(), linking, context.reach, ray=ray))
                measure.add(_faults("a bound violation", np.abs(inside - vector), 0.0))
        if linked.row_dual is not None:
            near = None if x is None else np.abs(x)
            self.duals.add(_reduced_costs(linking, self.push, context.reach, x, near))
        elif linked.dual_ray is not None:
            self.duals.add(_contradiction(linking, self.push, context.reach))
            self.imprints.insert(0, _imprint(self.push))

    def _add_rows(self, rows: Rows, own: Vectors, linked: Vectors) -> Floats:
        """Return the sizes of the rows' terms at the point, if there is one."""
        block, terms = rows.block, np.zeros(0)
        y = None if own.multipliers is None else own.multipliers * rows.is_whole
        if own.primal_ray is not None:
            assert linked.primal_ray is not None
            self._add_direction(rows, own.primal_ray, linked.primal_ray)
        if own.col_value is not None:
            assert linked.col_value is not None
            terms = self._add_point(
                rows, own.col_value, linked.col_value, None if own.row_dual is None else y
            )
        if y is None:
            return terms
        on_rows = y * np.where(y > 0, block.row_lower, np.where(y < 0, block.row_upper, 0.0))
        self.duals.add(Measure(float(on_rows.sum()), float(np.abs(on_rows).sum())))
        if own.row_dual is None:
            farthest = (
                np.minimum(np.maximum(-low, high), rows.reach.values) for low, high in rows.col_bounds
            )
            weights = np.abs(y)
            tolerated, doubt = FEASIBILITY * weights @ rows.units(), weights @ rows.play(*farthest)
            self.duals.add(Measure(doubt=float(doubt), tolerated=float(tolerated)))
        return terms

    def _add_point(self, rows: Rows, z: Floats, x: Floats, y: Floats | None) -> Floats:
        """Judge the rows, and return the sizes of their terms."""
        block, sizes = rows.block, (np.abs(z), np.abs(x))
        activity, terms = block.A @ z + block.B @ x, rows.weigh(*sizes)
        excess = np.maximum(block.row_lower - activity, activity - block.row_upper)
        is_far = max(size.max(initial=0) for size in sizes) > rows.reach.values
        self.point.add(_crossings("crossed sides", block.row_lower, block.row_upper))
        if not is_far and (excess <= ROUNDING * terms).all():
            return terms
        of_play = rows.play(*sizes)
        tolerance = FEASIBILITY * rows.units() + of_play
        self.point.add(_faults("a row violation", excess, tolerance, abs(of_play)))
        self.point.broken_huge_bounds += _huge(excess > tolerance, activity, block.row_lower, block.row_upper)
        if is_far:  # What the rounding of such values could hide is charged for.
            near_play = rows.play(*(size.clip(max=rows.reach.values) for size in sizes))
            if not self.point.faults:
                self.far.append(rows.far(np.r_[z, x], tolerance - of_play + near_play))
            excess, of_play = excess + np.maximum(of_play - near_play, 0.0), near_play
        self.point.doubt += _cost_of_mending(block, z, np.maximum(excess, 0.0), terms, of_play, y)
        return terms

    def _add_direction(self, rows: Rows, z: Floats, x: Floats) -> None:
        """A direction goes on for ever, so a row may stop it by no more than rounding."""
        block, terms = rows.block, rows.weigh(np.abs(z), np.abs(x))
        activity = block.A @ z + block.B @ x
        excess = overshoot(activity, homogeneous(block.row_lower), homogeneous(block.row_upper))
        self.ray.add(_faults("a row violation", excess, NOISE * terms))
        is_broken = excess > FEASIBILITY * (rows.units() + terms)
        self.ray.broken_huge_bounds += _huge(is_broken, activity, block.row_lower, block.row_upper, ray=True)
        self.ray.doubt += rows.reach.prices * float(beyond(excess, ROUNDING * terms).sum())
        self.ray.doubt += max(rows.reach.largest_cost, HUGE) * float((excess + _EPSILON * terms).sum())
        self.imprints.append(beyond(activity, _NEGLIGIBLE * terms)[rows.is_whole])


def _columns(values: Floats, columns: Linking, reach: Reach, *, ray: bool) -> Measure:
    """Clip a point or a direction in place, and measure it."""
    lower, upper = columns.lower, columns.upper
    clipped = np.clip(values, *((homogeneous(lower), homogeneous(upper)) if ray else (lower, upper)))
    measure = _crossings("crossed bounds", lower, upper)
    is_broken = np.abs(values - clipped) > FEASIBILITY * (1 + np.abs(values))
    measure.broken_huge_bounds = _huge(is_broken, values, lower, upper, ray=ray)
    values[:] = np.where(columns.curved, 0.0, clipped) if ray else clipped  # A square outgrows any gain.
    terms, sizes = columns.cost_terms(values), replace(columns, cost=np.abs(columns.cost))
    # A value beyond all bounds of the LP earns its objective no allowance for rounding.
    size, within = (
        sizes.cost_terms(np.abs(values).clip(max=most)).sum() for most in (np.inf, reach.largest_bound)
    )
    measure.value, measure.size, measure.doubt = float(terms.sum()), float(within), _EPSILON * (size - within)
    return measure


def _cost_of_mending(
    block: Block, z: Floats, excess: Floats, terms: Floats, play: Floats, y: Floats | None
) -> float:
    """Price the violations of the rows: at their multipliers, or at a penalty that those may not show."""
    costs = np.zeros(1) if y is None else np.abs(y) * beyond(excess, np.minimum(ROUNDING * terms, play))
    if (unexplained := beyond(excess, np.minimum(SOLVE_ROUNDING * terms, play))).any():
        costs = np.maximum(costs, row_prices(block.gradient(z), block.A) * unexplained)
    return float(costs.sum())


def _near(sizes: Matrix, z: Floats, row_terms: Floats) -> Floats:
    """A column at zero could still grow until it is as large as the other terms of its rows."""
    row_of = entry_rows(sizes)
    norms = np.bincount(row_of, sizes.data**2, len(row_terms))
    per_unit = row_terms / np.where(norms > 0, norms, np.inf)
    return np.maximum(np.abs(z), largest_in_columns(sizes, sizes.data * per_unit[row_of]))


def _reduced_costs(
    columns: Linking, push: Push, reach: Reach, at: Floats | None, near: Floats | None
) -> Measure:
    """Measure the columns' part of a dual objective: each goes where its reduced cost drives it.

    That is its bound, or else the reach. What a solve leaves of a zero drives it as far as the LP's largest
    bound, which rows may pass on to it, and mere rounding only `near` the point.
    """
    cost, lower, upper = columns.cost, columns.lower, columns.upper
    if (curved := columns.curved).any():
        straight = Linking(cost * ~curved, np.where(curved, 0.0, lower), np.where(curved, 0.0, upper))
        measure = _reduced_costs(straight, push, reach, None if at is None else at * ~curved, near)
        measure.add(_curved_costs(columns, push, reach, at))
        return measure
    reduced, terms = cost - push.total, np.abs(cost) + push.terms
    size, unit = np.abs(reduced), units(push.largest_entry) * (push.largest_entry > 0)
    gain = np.maximum(
        np.where(np.isinf(lower), reduced, -np.inf), np.where(np.isinf(upper), -reduced, -np.inf)
    )
    tolerance = FEASIBILITY * (unit + np.abs(cost))
    measure = _faults("a reduced cost with a wrong sign", gain, tolerance + push.play, abs(push.play))

    bound = np.where(reduced > 0, lower, upper)
    is_open, rounding = np.isinf(bound), np.minimum(ROUNDING * terms, push.play + ROUNDING * np.abs(cost))
    dust = SOLVE_ROUNDING * reach.largest_cost * unit
    is_residual = size <= np.where(is_open, CANCELLED * terms + dust, rounding)
    at = np.clip(0.0, lower, upper) if at is None else at
    near = np.ones(len(at)) if near is None else np.maximum(near, is_open)
    # What only the play of large multipliers lets pass must not get off as lightly.
    way = np.where(is_residual, np.where(size <= tolerance, near, HEADROOM * near), reach.values)
    way = np.maximum(way, reach.span * (is_open & (size > push.play + NOISE * np.abs(cost) + dust)))
    end = np.where(is_residual | is_open, np.clip(at - np.sign(reduced) * way, lower, upper), bound)
    parts = reduced * end
    measure.value, measure.size = float(parts.sum()), float(np.abs(parts) @ ~is_open)
    # Multipliers beyond the reach leave even the sign of a reduced cost unknown.
    unknown = np.flatnonzero(push.play < 0)
    farthest = np.maximum(-lower[unknown], upper[unknown]).clip(max=reach.values)
    measure.doubt = float(_EPSILON * (terms @ np.abs(end)) - push.play[unknown] @ farthest)
    is_faint = is_open | (size <= FEASIBILITY * unit + FAINT * terms)
    measure.noise = float((reduced * (at - end)) @ is_faint)
    return measure


def _curved_costs(columns: Linking, push: Push, reach: Reach, at: Floats | None) -> Measure:
    """Measure the curved columns' part of a dual objective: the least of `reduced·v + ½ q v²`, exactly."""
    assert columns.quadratic is not None
    curved = np.flatnonzero(columns.quadratic)
    cost, q = columns.cost[curved], columns.quadratic[curved]
    lower, upper = columns.lower[curved], columns.upper[curved]
    pushed, play, largest_entry = push.terms[curved], push.play[curved], push.largest_entry[curved]
    reduced, measure = cost - push.total[curved], _faults("a concave term", -q, 0.0)
    if at is not None:  # The bound needs no such test, but the multipliers are to be prices at the point.
        slope, sizes = reduced + q * at[curved], np.abs(cost) + np.abs(q * at[curved])
        gain = np.maximum(
            np.where(np.isinf(lower), slope, -np.inf), np.where(np.isinf(upper), -slope, -np.inf)
        )
        tolerance = FEASIBILITY * (units(largest_entry) + sizes) + play
        measure.add(_faults("a reduced cost with a wrong sign", gain, tolerance, abs(play)))
    end, error = (
        np.clip(-reduced / q, lower, upper),
        _EPSILON * (np.abs(cost) + pushed) + np.abs(play.clip(max=0)),
    )
    parts = (reduced + q * end / 2) * end
    measure.value, measure.size = float(parts.sum()), float(np.abs(reduced * end).sum())
    measure.doubt = float(error @ (np.abs(end) + np.minimum(error / q, upper - lower)))
    return measure


def _contradiction(columns: Linking, push: Push, reach: Reach) -> Measure:
    """Measure the columns' part of a dual ray's margin.

    A column without a bound could make up any margin, so it may press on that side by no more than rounding.
    """
    bound = np.where(push.total < 0, columns.lower, columns.upper)
    is_open, size = np.isinf(bound), np.abs(push.total)
    measure = _faults("a reduced cost with a wrong sign", size * is_open, NOISE * push.terms)
    is_far = is_open | ((size <= ROUNDING * push.terms) & (np.abs(bound) > reach.values))
    parts = -push.total * np.where(is_far, 0.0, bound)
    measure.value, measure.size = float(parts.sum()), float(np.abs(parts).sum())
    measure.doubt = measure.noise = reach.values * float(size[is_far].sum())
    return measure


def _imprint(push: Push) -> Floats:
    return beyond(push.total, _NEGLIGIBLE * (units(push.largest_entry) + push.terms))


def _faults(name: str, residuals: Floats, tolerance: Floats | float, error: Floats | float = 0.0) -> Measure:
    """Name the largest residual beyond its tolerance. It is known only to within the `error`."""
    if (is_fine := residuals <= tolerance).all():
        return Measure()
    return Measure(faults={name: float(np.maximum(residuals, error)[~is_fine].max())})


def _crossings(name: str, lower: Floats, upper: Floats) -> Measure:
    at = np.flatnonzero(lower > upper)
    return _faults(name, (lower[at] - upper[at]) * crossed(lower[at], upper[at]), 0.0)


def _huge(is_broken: np.ndarray, values: Floats, lower: Floats, upper: Floats, *, ray: bool = False) -> int:
    at = np.flatnonzero(is_broken)
    bounds = np.where(values[at] > (0.0 if ray else upper[at]), upper[at], -lower[at])
    return int(np.count_nonzero((bounds >= HUGE) & np.isfinite(bounds)))
