"""A problem that the user gave as a list of blocks. Its whole LP is never built, unless asked for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdcut_dask.model.block import Block, Linking
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.lp import LP
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Result, Status
from pdcut_dask.structure.check import Vectors, total
from pdcut_dask.structure.decomposition import Decomposition, Intake, Piece, Units, joined
from pdcut_dask.structure.members import negated, stack
from pdcut_dask.structure.proof import locate_in_list
from pdcut_dask.structure.verdict import judge


class GivenBlocks(Decomposition):
    """The user's LP has the columns `x` and then each block's, and the rows on `x` and then each block's."""

    def __init__(self, problem: Problem) -> None:
        first = self._first_stage = problem.lp
        sense, width, nothing = -1.0 if first.maximize else 1.0, first.columns, np.zeros(0)
        self.linking = Linking(sense * first.cost, first.col_lower, first.col_upper)
        self.link_names = [first.col_name(column) for column in range(width)]
        own, rows = sp.csr_array((first.rows, 0)), (first.row_lower, first.row_upper)
        self.root = Block(nothing, own, first.matrix, np.arange(width), *rows, nothing, nothing)
        self.blocks, self.block_names, self.layout = problem.blocks, problem.block_names, {}
        self.units, self.intake = (
            Units(sense, first.offset, np.ones(width)),
            Intake(width, sense, audits=True),
        )

    def judge(self, claim: Status, shared: Vectors, pieces: Sequence[Piece], tol: float) -> Result:
        audit = total([piece.audit for piece in pieces if piece.audit], len(self.linking))
        audit.add_linking(self.linking, shared, dual_ray=claim == Status.INFEASIBLE)
        vectors = joined(pieces)
        if vectors.col_value is not None:
            vectors.col_value = np.r_[shared.col_value, vectors.col_value]
        if vectors.primal_ray is not None:
            vectors.primal_ray = np.r_[shared.primal_ray, vectors.primal_ray]
        result = judge(claim, vectors, audit, self._first_stage, tol)
        if shapes := [piece.shapes for piece in pieces if piece.shapes is not None]:
            locate_in_list(
                result, self._first_stage, np.vstack(shapes)[1:], self.block_names
            )  # Less the root.
        return result


def take_in(blocks: Sequence[Any], intake: Intake) -> list[Block]:
    """Check blocks that have just been built, and turn them into parts of a minimisation."""
    for block in blocks:
        if not isinstance(block, Block):
            raise InputError(f"a block is a {type(block).__name__}; make each with pdcut_dask.block")
        if (last := block.links.max(initial=-1)) >= intake.width:
            raise InputError(f"a block uses linking variable {last}, but there are only {intake.width}")
    return list(blocks) if intake.sense > 0 else [negated(block) for block in blocks]


def whole_lp(problem: Problem, built: Sequence[Any]) -> LP:
    """Return the extensive form of a problem whose blocks have been built."""
    first = problem.lp
    rest = stack(take_in(built, Intake(first.columns)), np.arange(first.columns))
    return LP(
        np.r_[first.cost, rest.cost],
        sp.block_array([[first.matrix, None], [rest.B, rest.A]], format="csr"),
        np.r_[first.row_lower, rest.row_lower],
        np.r_[first.row_upper, rest.row_upper],
        np.r_[first.col_lower, rest.col_lower],
        np.r_[first.col_upper, rest.col_upper],
        first.offset,
        first.maximize,
    )
