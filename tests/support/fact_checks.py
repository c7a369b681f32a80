"""Checks that the facts of a run are true, each by an LP of its own."""

import numpy as np
from reference import minimise

from pdcut_dask.blocks.shape import Shape
from pdcut_dask.blocks.split import split_in_two
from pdcut_dask.cuts.facts import ROOT, Facts, Kind
from pdcut_dask.methods.pdcut.method import share_of_a
from pdcut_dask.model.options import Options


def assert_true_everywhere(block, linking, kind, vector, constant):
    """Check one fact about a block by an LP over the block's whole domain."""
    lp, vector = block.joint_lp(linking), vector[block.links]
    rows, lower, upper = [lp.row_lower, lp.row_upper], lp.col_lower.copy(), lp.col_upper.copy()
    slack, x = 1e-6 * (1 + abs(constant)), slice(block.columns, None)
    if kind in (Kind.CUT, Kind.FEASIBILITY_CUT):
        cost = np.r_[block.cost * (kind == Kind.CUT), -vector]
        assert minimise(cost, lp.matrix, *rows, lower, upper) >= constant - slack
        return
    if kind == Kind.RAY:
        *rows, lower, upper = (np.where(np.isfinite(bound), 0.0, bound) for bound in (*rows, lower, upper))
    assert (lower[x] - 1e-7 <= vector).all() and (vector <= upper[x] + 1e-7).all()
    lower[x] = upper[x] = vector
    assert minimise(lp.cost, lp.matrix, *rows, lower, upper) <= constant + slack


def assert_facts_of_two_sides(problem, tables):
    split, facts = (
        split_in_two(problem, share_of_a(Shape(problem), Options())),
        Facts.join(tables) if tables else Facts.none(0),
    )
    for owner, *fact in zip(facts.owners, facts.kinds, facts.vectors.toarray(), facts.constants, strict=True):
        side = (split.root, split.linking) if owner == ROOT else (split.blocks[0], None)
        assert_true_everywhere(*side, *fact)
    return facts
