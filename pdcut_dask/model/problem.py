"""A problem as the user gave it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from itertools import count
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from pdcut_dask.model.arrays import Floats, Ints, Matrix, as_bounds, as_costs, as_mask, as_matrix, listed
from pdcut_dask.model.block import Block, require_fit
from pdcut_dask.model.errors import InputError, concerning
from pdcut_dask.model.fingerprint import Fingerprint
from pdcut_dask.model.keywords import as_flag, suggests_keywords
from pdcut_dask.model.labels import Axis, matrix_axes, require_aligned, require_upright, vector_axes
from pdcut_dask.model.lp import LP, as_lp, if_any
from pdcut_dask.model.naming import as_names, number_blocks
from pdcut_dask.model.sketch import Sketch, block_names


class Lens(Protocol):
    """Stands between a rewritten problem and its user, who thinks of the problem as it was."""

    def show(self, result: Any, options: Mapping[str, Any]) -> None:
        """Change a result that has vectors. It may ask questions with these options."""

    def undo(self, x: Floats) -> Floats:
        """Return a vector that begins with the first stage, as it was before it was shown."""


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """An LP and what is known of its blocks. Make one with `read` or a `from_` method."""

    lp: LP
    """The whole LP; or, if there are `blocks`, only the linking variables and the rows on them alone."""
    name: str = "problem"
    row_blocks: Ints | None = None
    """Each row's block, numbered from 0 without gaps, or NO_BLOCK. None for a bare LP."""
    block_names: Sequence[str] = ()
    linking_columns: Ints | None = None
    """Columns that the user calls linking, whichever blocks they touch."""
    wanted_blocks: int | None = None
    """The number of blocks to cut a bare LP into."""
    blocks: Sequence[Any] = ()
    """Each is a Block or a `dask.delayed` of one. `block_names` has a name for each of their scenarios."""
    note: str = ""
    """Something that whoever reads the result must know, such as that the problem is a sample."""
    whole_names: tuple[Sequence[str], Sequence[str]] | None = None
    """The names of the rows and of the columns of the whole LP that `blocks` stand for."""
    link_names: Axis | None = None
    """The user's labels for the linking variables, with which those of the `blocks` must agree."""
    block_labels: Sequence[str] = ()
    """What a result calls the blocks, if not by their names."""
    stages: int = 2
    fingerprints: dict[Any, Fingerprint] = field(default_factory=dict)
    """By its key, what each delayed block was when first built. Every later build must give the same."""
    row_positions: Ints | None = None
    """Like `row_blocks` but finer, such as each row's hour, for a method that makes its own slices."""
    build_seconds: float | None = None
    """About how long one core takes to build its delayed blocks, if that is known."""
    is_unsettled: bool = False
    """Whether its scenarios, once built, may need their probabilities scaled and their tree joined."""
    lens: Lens | None = None

    @classmethod
    @suggests_keywords
    def from_lp(
        cls,
        c: Any,
        A: Any,
        row_lower: Any = None,
        row_upper: Any = None,
        col_lower: Any = 0.0,
        col_upper: Any = None,
        row_blocks: Any = None,
        *,
        maximize: bool = False,
        offset: float = 0.0,
        row_names: Sequence[str] | None = None,
        col_names: Sequence[str] | None = None,
        integer: Any = None,
        quadratic: Any = None,
    ) -> Problem:
        """Optimise `c·v + offset` over `row_lower ≤ A v ≤ row_upper`, `col_lower ≤ v ≤ col_upper`.

        Parameters
        ----------
        c, A
            The costs, and the matrix: dense, SciPy sparse, or labelled by pandas or xarray.
        row_lower, row_upper, col_lower, col_upper
            Each a vector, a scalar, or None for no bound. A size of 1e20 or more is infinite.
        row_blocks
            For each row the label of its block, an integer or a string, or -1 for a row of no block.
        maximize, offset
            Whether to maximise, and the objective's constant.
        row_names, col_names
            Names for the result and the log.
        integer
            For each column whether it must be a whole number. A binary one has the bounds 0 and 1.
        quadratic
            A vector or a scalar `q`, which adds `½ Σ q_j v_j²` to the objective. That must stay convex.
        """
        lp = as_lp(c, A, row_lower, row_upper, col_lower, col_upper, quadratic)
        if not lp.columns:
            raise InputError("c is empty: the LP has no variables")
        lp = replace(
            lp,
            offset=float(as_costs("offset", offset, 1)[0]),
            maximize=as_flag("maximize", maximize),
            row_names=as_names("row_names", row_names, lp.rows),
            col_names=as_names("col_names", col_names, lp.columns),
            integer=None if integer is None else if_any(as_mask("integer", integer, lp.columns)),
        )
        require_aligned(
            matrix_axes("A", A),
            vector_axes(row_lower=row_lower, row_upper=row_upper, row_blocks=row_blocks, row_names=row_names),
            vector_axes(
                c=c,
                col_lower=col_lower,
                col_upper=col_upper,
                col_names=col_names,
                integer=integer,
                quadratic=quadratic,
            ),
        )
        lp.require_convex()
        if row_blocks is None:
            return cls(lp)
        blocks, names = number_blocks(row_blocks, lp.rows)
        return cls(lp, row_blocks=blocks, block_names=names)

    @classmethod
    @suggests_keywords
    def from_two_blocks(
        cls, c_a: Any, A_a: Any, B_a: Any, d_a: Any, c_b: Any, A_b: Any, B_b: Any, d_b: Any
    ) -> Problem:
        """Minimise `c_a·z_a + c_b·z_b` over `A_a z_a + B_a x ≤ d_a`, `A_b z_b + B_b x ≤ d_b`, `z ≥ 0`.

        These are the paper's equations (1) to (4); `x` is free. The columns are ordered `z_a, z_b, x`.

        Parameters
        ----------
        c_a, A_a, B_a, d_a, c_b, A_b, B_b, d_b
            Each block's costs, its matrices on `z` and on `x`, and its right-hand side.
        """
        cost_a, own_a, shared_a, limits_a = _side("a", c_a, A_a, B_a, d_a, None)
        links = shared_a.shape[1]
        cost_b, own_b, shared_b, limits_b = _side("b", c_b, A_b, B_b, d_b, links)
        require_aligned(matrix_axes("B_b", B_b), [], matrix_axes("B_a", B_a)[1:])
        rows_a, rows_b, own = len(limits_a), len(limits_b), len(cost_a) + len(cost_b)
        lp = LP(
            np.r_[cost_a, cost_b, np.zeros(links)],
            sp.csr_array(sp.bmat([[own_a, None, shared_a], [None, own_b, shared_b]])),
            np.full(rows_a + rows_b, -np.inf),
            np.r_[limits_a, limits_b],
            np.r_[np.zeros(own), np.full(links, -np.inf)],
            np.full(own + links, np.inf),
            row_names=_indexed(a=rows_a, b=rows_b),
            col_names=_indexed(z_a=len(cost_a), z_b=len(cost_b), x=links),
        )
        return cls(
            lp,
            row_blocks=np.repeat([0, 1], [rows_a, rows_b]),
            block_names=("A", "B"),
            linking_columns=own + np.arange(links),
        )

    @classmethod
    @suggests_keywords
    def from_blocks(
        cls,
        blocks: Iterable[Any],
        c: Any,
        A: Any = None,
        row_lower: Any = None,
        row_upper: Any = None,
        col_lower: Any = 0.0,
        col_upper: Any = None,
        *,
        maximize: bool = False,
        offset: float = 0.0,
        row_names: Sequence[str] | None = None,
        col_names: Sequence[str] | None = None,
        integer: Any = None,
        quadratic: Any = None,
    ) -> Problem:
        """Optimise the sum of the blocks' costs and `c·x + offset`.

        The result has the columns `x` and then each block's, and the rows of `A` and then each block's.

        Parameters
        ----------
        blocks
            Each comes from `block`, or is a `dask.delayed` that builds one on its worker, the same each time.
        c, A, row_lower, row_upper, col_lower, col_upper, maximize, offset, row_names, col_names, integer
            As in `from_lp`, for the linking variables `x` and the rows on them alone.
        quadratic
            As in `from_lp`, for `x`.
        """
        given, c = _as_blocks(blocks), listed(c)
        rows = np.zeros((0, len(as_costs("c", c)))) if A is None else A
        first = cls.from_lp(
            c,
            rows,
            row_lower,
            row_upper,
            col_lower,
            col_upper,
            maximize=maximize,
            offset=offset,
            row_names=row_names,
            col_names=col_names,
            integer=integer,
            quadratic=quadratic,
        )
        axes = *vector_axes(c=c, col_lower=col_lower, col_upper=col_upper), matrix_axes("A", A)[1]
        links = next((axis for axis in axes if axis.labels is not None and not axis.is_numbered), None)
        at_hand = ((f"blocks[{index}]", item) for index, item in enumerate(given) if isinstance(item, Block))
        require_fit(at_hand, first.lp.columns, links)
        names = [str(index) for index in range(len(given))]
        if all(isinstance(item, Block) for item in given):  # Else they are checked once all are built.
            names = block_names(list(map(Sketch.of, given)))
        return cls(first.lp, block_names=names, blocks=given, link_names=links)

    @classmethod
    def from_pyomo(
        cls,
        scenario_creator: Callable[..., Any],
        names: Iterable[Any],
        first_stage: Sequence[str] | None = None,
        **creator_kwargs: Any,
    ) -> Problem:
        """Make a stochastic program from Pyomo models. Each is built on its worker, and the first here too.

        The problem is fixed now: it keeps a copy of the creator and its data. A creator that draws random
        numbers or changes its data is called here for all names, in their order.

        Parameters
        ----------
        scenario_creator, **creator_kwargs
            `scenario_creator(name, **creator_kwargs)` returns that scenario's whole `ConcreteModel`.
        names
            A list, or a mapping or pandas Series from each name to its probability. A model's own
            `_mpisppy_probability` must agree with that. Without either, all are equally likely. The models'
            own are divided by their sum, as in mpi-sppy.
        first_stage
            The names of the first stage's variables. By default those given to mpi-sppy's `attach_root_node`.
            Further stages come from its `_mpisppy_node_list`.
        """
        reader = import_module("pdcut_dask.modellers.pyomo_scenarios")  # It needs Dask.
        return reader.from_pyomo(scenario_creator, names, first_stage, creator_kwargs)

    def __repr__(self) -> str:
        if self.blocks:
            return f"Problem({self.name!r}, {len(self.block_names):,} blocks, {self.lp.columns:,} links)"
        blocks = "no blocks given" if self.row_blocks is None else f"{len(self.block_names):,} blocks"
        return f"Problem({self.name!r}, {self.lp!r}, {blocks})"


def _side(
    side: str, c: Any, A: Any, B: Any, d: Any, links: int | None
) -> tuple[Floats, Matrix, Matrix, Floats]:
    """Return the arrays of one of two blocks."""
    c_name, a_name, b_name, d_name = (f"{letter}_{side}" for letter in "cABd")
    cost = as_costs(c_name, c)
    own = as_matrix(a_name, A, columns=len(cost), like=f"one for each entry of {c_name}")
    shared = as_matrix(b_name, B, own.shape[0], links)
    limits = as_bounds(d_name, d, own.shape[0], np.inf)
    of_a, of_b, of_d = matrix_axes(a_name, A), matrix_axes(b_name, B), list(vector_axes(**{d_name: d}))
    require_aligned(of_a, [of_b[0], *of_d], vector_axes(**{c_name: c}))
    require_upright(of_b, [of_a[0], *of_d], [])
    return cost, own, shared, limits


def _as_blocks(blocks: Any) -> list[Any]:
    given: list[Any] = []
    if isinstance(blocks, Iterable) and not hasattr(blocks, "dask"):
        source, end = iter(blocks), object()
        for index in count():
            with concerning(f"blocks[{index}]"):  # A generator makes the block only now.
                item = next(source, end)
            if item is end:
                break
            if not (isinstance(item, Block) or hasattr(item, "__dask_graph__")):
                hint = "; pass the dict's values()" * isinstance(blocks, Mapping)
                kind = type(item).__name__
                raise InputError(f"blocks[{index}] is a {kind}, not a block or a dask.delayed{hint}")
            given.append(item)
    if not given:
        raise InputError("blocks must be a list with at least one block")
    return given


def _indexed(**sizes: int) -> list[str]:
    return [f"{stem}[{index}]" for stem, size in sizes.items() for index in range(size)]
