"""Whether Benders decomposition is likely to pay."""

from __future__ import annotations

import math

from pdcut_dask.blocks.chains import is_wide, local_uses
from pdcut_dask.blocks.integers import inner_count, inner_integers
from pdcut_dask.blocks.shape import Shape
from pdcut_dask.blocks.split import Split
from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.methods.method import Estimate
from pdcut_dask.model.options import Options


def estimate(shape: Shape, options: Options, to_beat: float) -> Estimate:
    if shape.has_integers:
        return _with_integers(shape, to_beat)
    seconds, why = tuned.START_SECONDS + tuned.SECONDS_PER_ENTRY * shape.entries, ""
    if seconds < to_beat < math.inf and shape.has_independent_blocks(tuned.MANY_SCENARIOS):
        why = ", and cuts take least work on so many scenarios"
    else:
        seconds = tuned.START_SECONDS + tuned.SECONDS_PER_ENTRY_OF_OTHERS * shape.entries
    if seconds >= to_beat:
        return Estimate()
    suits, reason = _blocks_suit(shape)
    return Estimate(seconds, reason + why) if suits else Estimate(reason=reason)


def _with_integers(shape: Shape, to_beat: float) -> Estimate:
    problem, inner = shape.problem, inner_integers(shape.problem)
    integers = len(problem.lp.integers) + inner_count(problem.blocks)
    if to_beat == math.inf:
        return Estimate(0.0, _in_words(shape) if shape.is_lazy else f"{integers:,} variables are integer")
    if inner and inner.are_too_many:
        return Estimate(reason=f"{inner}, and cuts need blocks that are LPs")
    if shape.entries < tuned.SMALL_INTEGER_ENTRIES:
        return Estimate(
            reason=f"on a model of only {shape.entries:,} non-zeros, HiGHS's own search is quicker"
        )
    if shape.entries < tuned.ENTRIES_PER_INTEGER * integers:
        return Estimate(reason=f"with {integers:,} integer variables the search is most of the work")
    suits, reason = _blocks_suit(shape)
    if suits and not problem.blocks and _is_wide_chain(shape.split):
        return Estimate(reason=f"{reason}, but they are a chain with too many links for each")
    why = f"{reason}, and only {integers:,} variables are integer"
    return Estimate(0.0, why) if suits else Estimate(reason=reason)


def _blocks_suit(shape: Shape) -> tuple[bool, str]:
    """Follow the blocks that the user gave. Decompose a bare LP only if that is likely to pay."""
    if given := len(shape.problem.block_names) or shape.problem.wanted_blocks:
        return given > 2, _in_words(shape)
    split = shape.split
    blocks, links, rows = len(split.blocks), len(split.linking), sum(block.rows for block in split.blocks)
    in_master, in_blocks = (sum(b.A.nnz + b.B.nnz for b in some) for some in ([split.root], split.blocks))
    found = f"{blocks:,} blocks with {links:,} linking variables were found"
    if blocks < tuned.FEW_BLOCKS:
        return False, f"only {found}"
    if links * tuned.ROWS_PER_LINK > rows:
        return False, f"{found}: too many links for {rows:,} rows"
    if _is_wide_chain(split):
        return False, f"{found}: a chain with too many links for each block"
    if in_master > tuned.MOST_IN_MASTER * in_blocks:
        return False, f"{found}, but too much of the LP is in no block"
    return True, found


def _in_words(shape: Shape) -> str:
    count = len(shape.problem.block_names) or shape.problem.wanted_blocks or 0
    if shape.is_lazy:
        return f"its {count:,} blocks are built on the workers, and stay there"
    return f"the problem has {count:,} block{'s' * (count > 1)}"


def _is_wide_chain(split: Split) -> bool:
    return bool(local_uses(split.blocks, len(split.linking)).any()) and is_wide(split.blocks)
