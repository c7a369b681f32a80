"""One block of a decomposed LP, and the variables that link the blocks."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdcut_dask.model import labels
from pdcut_dask.model.arrays import Floats, Ints, Mask, Matrix, as_costs, as_matrix, listed
from pdcut_dask.model.duality import crossed
from pdcut_dask.model.errors import InputError, concerning
from pdcut_dask.model.keywords import suggests_keywords
from pdcut_dask.model.labels import Axis, matrix_axes, vector_axes
from pdcut_dask.model.lp import LP, as_lp, if_any
from pdcut_dask.model.naming import as_names
from pdcut_dask.model.objective import Objective
from pdcut_dask.model.origin import Origin

logger = logging.getLogger("pdcut_dask")

REST = "(rest of the objective)"
"""Names a block's last row and column, if they hold its constant and what it adds to the costs of `x`."""


def rest_in(names: Sequence[str] | None) -> int | None:
    """Return the place of REST. Only the lines of a risk measure can come after it."""
    last = list(names[-3:]) if names is not None and len(names) else []
    return len(names or ()) - len(last) + last.index(REST) if REST in last else None


@dataclass(frozen=True, eq=False)
class Linking(Objective):
    """The costs and bounds of the linking variables `x`."""

    cost: Floats
    lower: Floats
    upper: Floats
    quadratic: Floats | None = None

    @classmethod
    def free(cls, size: int) -> Linking:
        return cls(np.zeros(size), np.full(size, -np.inf), np.full(size, np.inf))

    def __len__(self) -> int:
        return len(self.cost)


@dataclass(frozen=True, eq=False)
class Change:
    """The entries of one of a block's arrays that differ between its scenarios."""

    places: Ints
    """Distinct indices into the vector, or into the matrix's `data`, which may hold zeros for them."""
    values: Floats
    """A row for each scenario. A bound is finite for all scenarios or for none."""

    @property
    def extremes(self) -> Floats:
        """Rows that hold each column's least and greatest value."""
        return self.values

    def of(self, scenarios: slice | Ints) -> Change:
        return Change(self.places, self.values[scenarios])


class DrawnChange(Change):
    """That of a run of a sample's scenarios. It travels as a recipe, and is spelt out where it is used."""

    def __init__(self, few: Change, draw: Callable[[slice], Floats], run: slice) -> None:
        """`few` has the extremes of the whole sample."""
        object.__setattr__(self, "places", few.places)
        self._few, self._draw, self.run = few, draw, run

    @cached_property
    def values(self) -> Floats:
        return self._draw(self.run)

    @property
    def extremes(self) -> Floats:
        return self._few.values

    def of(self, scenarios: slice | Ints) -> Change:
        if "values" in vars(self) or not isinstance(scenarios, slice):
            return super().of(scenarios)
        run = range(self.run.start, self.run.stop)[scenarios]
        return DrawnChange(self._few, self._draw, slice(run.start, run.stop))

    def __reduce__(self) -> tuple[Any, ...]:
        return DrawnChange, (self._few, self._draw, self.run)


@dataclass(frozen=True, eq=False)
class Variation:
    """Makes a block stand for many like-shaped scenarios, one after the other."""

    weights: Floats
    """Each scenario's costs are multiplied by its weight, which is not negative."""
    changes: Mapping[str, Change]
    """By name of the array: cost, A, B, row_lower, row_upper, col_lower or col_upper."""


@dataclass(frozen=True, eq=False, repr=False)
class Block(Objective):
    """`f(x) = min cost·z` over `row_lower ≤ A z + B x[links] ≤ row_upper`, `col_lower ≤ z ≤ col_upper`."""

    cost: Floats
    A: Matrix
    B: Matrix
    links: Ints
    row_lower: Floats
    row_upper: Floats
    col_lower: Floats
    col_upper: Floats
    variation: Variation | None = None
    link_names: Axis | None = None
    """The columns of the user's `B`, if it came without `links` and so stands for all of `x`."""
    name: str | None = None
    row_names: Sequence[str] | None = None
    col_names: Sequence[str] | None = None
    integer: Mask | None = None
    """Which of a scenario's own columns are integer. No cut is valid for such a block as it stands."""
    quadratic: Floats | None = None
    """As in `LP`. It is the same in all scenarios, and weighted as the costs are."""
    origin: Origin | None = None

    @property
    def count(self) -> int:
        """The number of scenarios. `rows` and `columns` are those of one."""
        return 1 if self.variation is None else len(self.variation.weights)

    @property
    def rows(self) -> int:
        return len(self.row_lower)

    @property
    def columns(self) -> int:
        return len(self.cost)

    def own_columns(self) -> Linking:
        return Linking(self.cost, self.col_lower, self.col_upper, self.quadratic)

    def own_lp(self) -> LP:
        """Return the LP in the columns `z`, at `x = 0`."""
        bounds = self.row_lower, self.row_upper, self.col_lower, self.col_upper
        return LP(self.cost, self.A, *bounds, integer=self.integer, quadratic=self.quadratic)

    def joint_lp(self, linking: Linking | None = None) -> LP:
        """Return the LP in the columns `z, x[links]`. Without `linking`, `x` is free and costs nothing."""
        linking = Linking.free(len(self.links)) if linking is None else linking
        return LP(
            np.r_[self.cost, linking.cost],
            sp.hstack([self.A, self.B], format="csr"),
            self.row_lower,
            self.row_upper,
            np.r_[self.col_lower, linking.lower],
            np.r_[self.col_upper, linking.upper],
        )

    def __repr__(self) -> str:
        return f"Block({self.rows:,} rows, {self.columns:,} columns, {len(self.links):,} links)"


def joined_integers(parts: Iterable[Block | LP]) -> Mask | None:
    """Return which columns are integer, if these stand side by side."""
    masks = [np.zeros(part.columns, bool) if part.integer is None else part.integer for part in parts]
    return if_any(np.concatenate(masks))


def whole_block(lp: LP) -> Block:
    """Return an LP as a block without links. Its sense, offset and integers are left behind."""
    no_links = sp.csr_array((lp.rows, 0)), np.zeros(0, int)
    return Block(lp.cost, lp.matrix, *no_links, *lp.bounds, quadratic=lp.quadratic)


@suggests_keywords
def block(
    c: Any,
    A: Any,
    B: Any,
    row_lower: Any = None,
    row_upper: Any = None,
    col_lower: Any = 0.0,
    col_upper: Any = None,
    *,
    links: Any = None,
    name: Any = None,
    probability: float | None = None,
    col_names: Sequence[str] | None = None,
    row_names: Sequence[str] | None = None,
    quadratic: Any = None,
) -> Block:
    """Make a block for `Problem.from_blocks`: costs `c·z`, rows `row_lower ≤ A z + B x ≤ row_upper`.

    Parameters
    ----------
    c, A, row_lower, row_upper, col_lower, col_upper, quadratic
        As in `Problem.from_lp`, for the block's own variables `z` and its rows.
    B, links
        `B` has a column for each linking variable `x`, or for each of the indices in `links`.
    name, col_names, row_names
        What the result, the log and any error call the block, its variables and its rows.
    probability
        It multiplies the costs. Either all blocks have one, or none.
    """
    with nullcontext() if name is None else concerning(f"block {name}"):
        own = as_lp(c, A, row_lower, row_upper, col_lower, col_upper, quadratic)
        shared = as_matrix("B", B, own.rows, like="as A has")
        indices = np.arange(shared.shape[1]) if links is None else _as_links(links, shared.shape[1])
        order, (rows_of_b, columns_of_b) = np.argsort(indices), matrix_axes("B", B)
        by_row = list(vector_axes(row_lower=row_lower, row_upper=row_upper, row_names=row_names))
        by_column = vector_axes(
            c=c, col_lower=col_lower, col_upper=col_upper, col_names=col_names, quadratic=quadratic
        )
        labels.require_aligned((axes := matrix_axes("A", A)), [rows_of_b, *by_row], by_column)
        labels.require_upright((rows_of_b, columns_of_b), [axes[0], *by_row], vector_axes(links=links))
        labels.require_one_order([columns_of_b, *vector_axes(links=links)])
        _refuse_crossed("row", own.row_lower, own.row_upper)
        _refuse_crossed("col", own.col_lower, own.col_upper)
        return Block(
            own.cost,
            own.matrix,
            shared[:, order],
            indices[order],
            *own.bounds,
            None if probability is None else Variation(_as_probability(probability), {}),
            columns_of_b if links is None else None,
            None if name is None else str(name),
            as_names("row_names", row_names, own.rows),
            as_names("col_names", col_names, own.columns),
            quadratic=own.quadratic,
        )


def _as_probability(probability: Any) -> Floats:
    if (weights := as_costs("probability", probability, 1))[0] < 0:
        raise InputError(f"probability is {weights[0]:g}, but must not be negative")
    return weights


def _as_links(links: Any, width: int) -> Ints:
    indices = as_costs("links", links := listed(links))
    if len(indices) != width:
        raise InputError(f"B has {width} columns, but links has {len(indices)} indices; each needs one")
    if np.asarray(links).dtype == bool:
        raise InputError("links must be the indices of linking variables, not a mask; see numpy.flatnonzero")
    if (indices != np.abs(np.round(indices))).any() or len(np.unique(indices)) < len(indices):
        raise InputError("links must be distinct whole numbers from 0")
    return np.minimum(indices, 2.0**62).astype(np.int64)


def _refuse_crossed(what: str, lower: Floats, upper: Floats) -> None:
    if (bad := crossed(lower, upper)).any():
        at = bad.argmax()
        raise InputError(f"{what}_lower[{at}] is above its upper bound: {lower[at]} > {upper[at]}")


def require_fit(blocks: Iterable[tuple[str, Any]], width: int, links: Axis | None) -> None:
    """Check blocks, each with its place in the list, against the `width` linking variables."""
    has_warned = False
    for place, item in blocks:
        if not isinstance(item, Block):
            raise InputError(f"{place} is a {type(item).__name__}; make each block with pdcut_dask.block")
        columns = item.link_names
        if (last := item.links.max(initial=-1)) >= width:
            source = "links names" if columns is None else f"B has {last + 1} columns, and so uses"
            raise InputError(f"{place}: {source} linking variable {last}, but there are only {width}")
        if columns is None:
            continue
        if 0 < len(item.links) < width and not has_warned:
            has_warned = True
            logger.warning(
                f"{place}: B has columns for only {len(item.links)} of the {width} linking variables, which "
                "are taken to be the first; pass links to say which they are"
            )
        if columns.labels is not None:
            with concerning(place):
                labels.require_one_order([links or columns, columns])
            links = links or columns._replace(owner=f"{columns.owner} in {place}")
