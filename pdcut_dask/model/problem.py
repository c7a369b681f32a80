"""A problem as the user gave it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdcut_dask.model.arrays import Ints, as_bounds, as_costs, as_matrix
from pdcut_dask.model.block import Block
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.lp import LP

NO_BLOCK = -1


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
    """Each is a Block or a `dask.delayed` of one. `block_names` has a name for each of their members."""
    note: str = ""
    """Something that whoever reads the result must know, such as that the problem is a sample."""
    whole_names: tuple[Sequence[str], Sequence[str]] | None = None
    """The names of the rows and of the columns of the whole LP that `blocks` stand for."""

    @classmethod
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
    ) -> Problem:
        """Optimise `c·v + offset` over `row_lower ≤ A v ≤ row_upper`, `col_lower ≤ v ≤ col_upper`.

        `A` is dense or SciPy sparse. A bound is a vector, a scalar, or None for no bound. `row_blocks`
        gives each row the integer label of its block, or -1 for a row of no block.
        """
        cost = as_costs("c", c)
        matrix = as_matrix("A", A, columns=len(cost))
        rows, columns = matrix.shape
        if not columns:
            raise InputError("c is empty: the LP has no variables")
        lp = LP(
            cost,
            matrix,
            as_bounds("row_lower", row_lower, rows, -np.inf),
            as_bounds("row_upper", row_upper, rows, np.inf),
            as_bounds("col_lower", col_lower, columns, -np.inf),
            as_bounds("col_upper", col_upper, columns, np.inf),
            float(as_costs("offset", offset, 1)[0]),
            bool(maximize),
            _as_names("row_names", row_names, rows),
            _as_names("col_names", col_names, columns),
        )
        if row_blocks is None:
            return cls(lp)
        blocks, names = number_blocks(row_blocks, rows)
        return cls(lp, row_blocks=blocks, block_names=names)

    @classmethod
    def from_two_blocks(
        cls, c_a: Any, A_a: Any, B_a: Any, d_a: Any, c_b: Any, A_b: Any, B_b: Any, d_b: Any
    ) -> Problem:
        """Minimise `c_a·z_a + c_b·z_b` over `A_a z_a + B_a x ≤ d_a`, `A_b z_b + B_b x ≤ d_b`, `z ≥ 0`.

        These are the paper's equations (1) to (4); `x` is free. The columns are ordered `z_a, z_b, x`.
        """
        c_a, c_b = as_costs("c_a", c_a), as_costs("c_b", c_b)
        A_a, A_b = as_matrix("A_a", A_a, columns=len(c_a)), as_matrix("A_b", A_b, columns=len(c_b))
        rows_a, rows_b = A_a.shape[0], A_b.shape[0]
        B_a = as_matrix("B_a", B_a, rows_a)
        own, links = len(c_a) + len(c_b), B_a.shape[1]
        B_b = as_matrix("B_b", B_b, rows_b, links)
        lp = LP(
            np.r_[c_a, c_b, np.zeros(links)],
            sp.csr_array(sp.bmat([[A_a, None, B_a], [None, A_b, B_b]])),
            np.full(rows_a + rows_b, -np.inf),
            np.r_[as_bounds("d_a", d_a, rows_a, np.inf), as_bounds("d_b", d_b, rows_b, np.inf)],
            np.r_[np.zeros(own), np.full(links, -np.inf)],
            np.full(own + links, np.inf),
            row_names=_indexed(a=rows_a, b=rows_b),
            col_names=_indexed(z_a=len(c_a), z_b=len(c_b), x=links),
        )
        return cls(
            lp,
            row_blocks=np.repeat([0, 1], [rows_a, rows_b]),
            block_names=("A", "B"),
            linking_columns=own + np.arange(links),
        )

    @classmethod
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
    ) -> Problem:
        """Optimise the sum of the blocks' costs and `c·x + offset`.

        Each block comes from `block`, or is a `dask.delayed` that builds one on its worker. The other
        arguments describe the linking variables `x` and the rows on them alone, as in `from_lp`. The
        result has the columns `x` and then each block's, and those rows and then each block's.
        """
        given = list(blocks) if isinstance(blocks, Iterable) and not hasattr(blocks, "dask") else []
        if not given:
            raise InputError("blocks must be a list with at least one block")
        for index, item in enumerate(given):
            if not (isinstance(item, Block) or hasattr(item, "__dask_graph__")):
                raise InputError(f"blocks[{index}] is a {type(item).__name__}, not a block or a dask.delayed")
        rows = np.zeros((0, len(as_costs("c", c)))) if A is None else A
        first = cls.from_lp(
            c, rows, row_lower, row_upper, col_lower, col_upper, maximize=maximize, offset=offset
        )
        return cls(first.lp, block_names=[str(index) for index in range(len(given))], blocks=given)

    def __repr__(self) -> str:
        if self.blocks:
            return f"Problem({self.name!r}, {len(self.block_names):,} blocks, {self.lp.columns:,} links)"
        blocks = "no blocks given" if self.row_blocks is None else f"{len(self.block_names):,} blocks"
        return f"Problem({self.name!r}, {self.lp!r}, {blocks})"


def number_blocks(labels: Any, rows: int) -> tuple[Ints, list[str]]:
    """Number the blocks from 0 in the order of their labels, and return the labels as their names."""
    values = as_costs("row_blocks", labels, rows)
    if (bad := (values != np.round(values)) | (values < NO_BLOCK)).any():
        at = bad.argmax()
        raise InputError(f"row_blocks[{at}] is {values[at]:g}, but must be an integer from 0, or -1")
    distinct = np.unique(values[values >= 0])
    if not len(distinct):
        raise InputError("row_blocks puts no row in a block")
    numbers = np.where(values >= 0, np.searchsorted(distinct, values), NO_BLOCK)
    return numbers, [str(int(label)) for label in distinct]


def _as_names(what: str, names: Sequence[str] | None, size: int) -> list[str] | None:
    if names is not None and len(names) != size:
        raise InputError(f"{what} has {len(names)} names, but must have {size}")
    return None if names is None else [str(name) for name in names]


def _indexed(**sizes: int) -> list[str]:
    return [f"{stem}[{index}]" for stem, size in sizes.items() for index in range(size)]
