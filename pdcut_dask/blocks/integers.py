"""Where a problem's integer variables lie, and which methods can take them there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pdcut_dask.model.block import Block
from pdcut_dask.model.errors import RELAX_HINT, InputError
from pdcut_dask.model.naming import column_blocks
from pdcut_dask.model.problem import Problem

MOST_INNER = 72
"""So many integer variables inside blocks become links. The tree may double with each."""


@dataclass(frozen=True)
class Inner:
    """The integer variables that belong to one block alone: how many, and the first with its block."""

    count: int
    name: str
    block: str

    @property
    def are_too_many(self) -> bool:
        return self.count > MOST_INNER

    def __str__(self) -> str:
        name, block = repr(self.name), f"block {self.block!r}"
        if self.count == 1:
            return f"the integer variable {name} lies inside {block}"
        return f"{self.count:,} integer variables lie inside blocks, such as {name} in {block}"


def inner_count(blocks: Sequence[Any]) -> int:
    """Count them in listed blocks. Those that are still to be built are not looked at."""
    built = (block for block in blocks if isinstance(block, Block))
    return sum(block.count * int(block.integer.sum()) for block in built if block.integer is not None)


def has_integers(problem: Problem) -> bool:
    return problem.lp.integer is not None or inner_count(problem.blocks) > 0


def inner_integers(problem: Problem) -> Inner | None:
    """A bare model has none, as its blocks are found around the integer variables."""
    lp = problem.lp
    if problem.blocks:
        return _in_list(problem)
    if problem.row_blocks is None or lp.integer is None:
        return None
    owners = column_blocks(lp.matrix, problem.row_blocks)
    inner = lp.integer & (owners >= 0) & (lp.col_lower < lp.col_upper)
    if problem.linking_columns is not None:
        inner[problem.linking_columns] = False
    first, names = int(inner.argmax()), problem.block_labels or problem.block_names
    return Inner(int(inner.sum()), lp.col_name(first), names[owners[first]]) if inner.any() else None


def _in_list(problem: Problem) -> Inner | None:
    scenario, column = 0, problem.lp.columns
    for block in problem.blocks if (count := inner_count(problem.blocks)) else ():
        if block.integer is not None:
            own = int(block.integer.argmax())
            name = block.col_names[own] if block.col_names else f"c{column + own}"
            name = problem.whole_names[1][column + own] if problem.whole_names else name
            return Inner(count, name, problem.block_names[scenario])
        scenario, column = scenario + block.count, column + block.count * block.columns
    return None


def suits_a_tree(problem: Problem) -> bool:
    inner = inner_integers(problem)
    return has_integers(problem) and not (inner and inner.are_too_many)


def require_method_for_integers(problem: Problem, method: str) -> None:
    if method == "direct" or not has_integers(problem):
        return
    inner, lp = inner_integers(problem), problem.lp
    if method != "benders":
        name = inner.name if inner and lp.integer is None else lp.col_name(int(lp.integers[0]))
        cause = f"the method {method} solves LPs only, but the variable {name!r} is integer"
        raise InputError(f"{cause}; use benders or direct; {RELAX_HINT}")
    if inner and inner.are_too_many:
        cause = f"{inner}, but benders takes at most {MOST_INNER} there"
        raise InputError(f"{cause}; use direct; {RELAX_HINT}")
