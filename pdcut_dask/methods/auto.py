"""What `auto` chooses, and why."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.chains import is_wide, local_uses
from pdcut_dask.blocks.dense import dense_lines
from pdcut_dask.blocks.given import whole_problem
from pdcut_dask.blocks.integers import has_integers, inner_count, inner_integers
from pdcut_dask.blocks.members import count_entries, is_lazy
from pdcut_dask.blocks.partition import bipartite_graph
from pdcut_dask.blocks.split import Split, split_in_many
from pdcut_dask.methods.method import method_named
from pdcut_dask.model.arrays import Matrix
from pdcut_dask.model.options import Options
from pdcut_dask.model.problem import Problem

_SMALL_ENTRIES = 20_000
"""HiGHS solves an LP with fewer in about the second that kernels take to load, or workers to start."""
_LARGE_ENTRIES, _MANY_SCENARIOS = 1_000_000, 50
"""From both on, cuts beat the barrier method: each scenario's solve then starts from another's basis."""
_WORTH_AN_ANALYSIS = 3.0
"""In seconds of the simplex method. An exact count of the barrier method's work needs its kernels."""
_FEW_BLOCKS, _MOST_IN_MASTER, _ROWS_PER_LINK = 8, 0.2, 40
_SMALL_INTEGER_ENTRIES, _ENTRIES_PER_INTEGER = 50_000, 500
"""HiGHS has the better search, and we the quicker LPs."""


@dataclass(frozen=True)
class Choice:
    method: str
    reason: str
    split: Split | None = None
    """The blocks that were found on the way, if any."""
    whole: Problem | None = None
    ready: Any = None
    """The same for the extensive form, and for the method itself."""


def choose(problem: Problem, options: Options, *, checkpoint: bool = False, barrier: bool = True) -> Choice:
    """`checkpoint` says whether the run is to be saved, and `barrier` whether that method may be chosen."""
    if has_integers(problem):
        return _with_integers(problem, checkpoint or bool(options.about_cuts or options.max_iterations))
    if names := options.about_cuts:
        choice = _among_cuts(problem)
        choice = replace(choice, reason=f"the option {names[0]} asks for cuts, and {choice.reason}")
    else:
        choice = _by_work(problem, options) if barrier else _among_cuts(problem)
    if choice.method == "direct" and (checkpoint or options.about_cuts or options.max_iterations):
        many = len(problem.block_names) > 2 or (problem.wanted_blocks or 0) > 2
        return Choice("benders" if many else "pdcut", "the options ask for iterations, which direct has not")
    return choice


def _with_integers(problem: Problem, needs_iterations: bool) -> Choice:
    blocks, count, inner = problem.blocks, len(problem.block_names), inner_integers(problem)
    if needs_iterations:
        return Choice("benders", "the options ask for iterations, which direct has not")
    if inner and inner.are_too_many:
        return Choice("direct", f"{inner}, and cuts need blocks that are LPs")
    if is_lazy(blocks):
        return Choice("benders", f"its {count:,} blocks are built on the workers, and stay there")
    if (entries := problem.lp.matrix.nnz + count_entries(blocks)) < _SMALL_INTEGER_ENTRIES:
        return Choice("direct", f"on a model of only {entries:,} non-zeros, HiGHS's own search is quicker")
    integers = len(problem.lp.integers) + inner_count(blocks)
    if entries < _ENTRIES_PER_INTEGER * integers:
        return Choice("direct", f"with {integers:,} integer variables the search is most of the work")
    choice = _among_cuts(problem)
    if choice.method != "benders":
        return replace(choice, method="direct")
    split = choice.split or (None if blocks else split_in_many(problem))
    if split and _is_wide_chain(split):
        return Choice("direct", f"{choice.reason}, but they are a chain with too many links for each", split)
    return Choice("benders", f"{choice.reason}, and only {integers:,} variables are integer", split)


def _by_work(problem: Problem, options: Options) -> Choice:
    blocks, count = problem.blocks, len(problem.block_names)
    if is_lazy(blocks):
        return replace(
            _among_cuts(problem), reason=f"its {count:,} blocks are built on the workers, and stay there"
        )
    entries = problem.lp.matrix.nnz + count_entries(blocks)
    if entries < _SMALL_ENTRIES:
        return Choice("direct", f"an LP of {entries:,} non-zeros is too small to gain from decomposition")
    if entries >= _LARGE_ENTRIES and _has_scenarios(problem):
        choice = _among_cuts(problem)
        if choice.method == "benders":
            return replace(choice, reason=f"{choice.reason}, and cuts take least work on so many scenarios")

    whole = whole_problem(problem, blocks) if blocks else problem
    method = method_named("barrier")(whole, options)
    # About two pivots for each row, and a pivot visits a fixed share of the entries.
    simplex = 2 * method.work.rows * (2e-5 + 2e-9 * entries)
    if method.work.seconds() > simplex > _WORTH_AN_ANALYSIS:
        method.count_work_exactly()
    work = f"a factorisation takes about {method.work.flops:.0e} operations"
    if method.work.seconds() <= max(simplex, _WORTH_AN_ANALYSIS):
        return Choice("barrier", f"{work}, which is little for {entries:,} non-zeros", None, whole, method)
    if simplex > _WORTH_AN_ANALYSIS and (choice := _among_cuts(problem)).method == "benders":
        return replace(choice, reason=f"{work}, and {choice.reason}")
    return Choice("direct", f"{work}, more than the simplex method is likely to need", None, whole)


def _has_scenarios(problem: Problem) -> bool:
    """Say whether many blocks hang on a few links alone, and are more than bounds on dispatch."""
    if problem.blocks:
        return (
            len(problem.block_names) >= _MANY_SCENARIOS
            and not local_uses(problem.blocks, problem.lp.columns).any()
        )
    matrix: Matrix = problem.lp.matrix
    if 2 * np.count_nonzero(np.diff(matrix.indptr) <= 2) > matrix.shape[0]:
        return False
    rest = matrix[:, ~dense_lines(np.bincount(matrix.indices, minlength=matrix.shape[1]))]
    pieces = sp.csgraph.connected_components(bipartite_graph(rest), directed=False)[1]
    return bool(np.bincount(pieces).max() * _MANY_SCENARIOS <= len(pieces))


def _is_wide_chain(split: Split) -> bool:
    return bool(local_uses(split.blocks, len(split.linking)).any()) and is_wide(split.blocks)


def _among_cuts(problem: Problem) -> Choice:
    """Follow the blocks that the user gave. Decompose a bare LP only if that is likely to pay."""
    if blocks := len(problem.block_names) or problem.wanted_blocks:
        return Choice(
            "benders" if blocks > 2 else "pdcut", f"the problem has {blocks:,} block{'s' * (blocks > 1)}"
        )
    split = split_in_many(problem)
    blocks, links = len(split.blocks), len(split.linking)
    rows = sum(block.rows for block in split.blocks)
    in_master, in_blocks = (sum(b.A.nnz + b.B.nnz for b in some) for some in ([split.root], split.blocks))
    found = f"{blocks:,} blocks with {links:,} linking variables were found"
    if blocks < _FEW_BLOCKS:
        return Choice("direct", f"only {found}", split)
    if links * _ROWS_PER_LINK > rows:
        return Choice("direct", f"{found}: too many links for {rows:,} rows", split)
    if _is_wide_chain(split):
        return Choice("direct", f"{found}: a chain with too many links for each block", split)
    if in_master > _MOST_IN_MASTER * in_blocks:
        return Choice("direct", f"{found}, but too much of the LP is in no block", split)
    return Choice("benders", found, split)
