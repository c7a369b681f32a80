"""A problem that the user gave as a list of blocks. Its whole LP is never built, unless asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.decomposition import Decomposition, Intake, Parts, Units
from pdcut_dask.blocks.scaling import Relaxation, Survey
from pdcut_dask.blocks.variation import negated, scenario_shapes, stack
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.block import Block, Linking, joined_integers
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.lp import LP
from pdcut_dask.model.naming import NO_BLOCK, LazyNames
from pdcut_dask.model.objective import joined_quadratic
from pdcut_dask.model.problem import Problem
from pdcut_dask.proof.answer import Amendments, Answer, Frame, Piece
from pdcut_dask.proof.check import Context
from pdcut_dask.proof.rule import Reach


@dataclass
class RemoteAnswer:
    """An `Answer` whose pieces are audited on the workers."""

    frame: Frame
    parts: Parts

    def pieces(self, amendments: Amendments, context: Context | None) -> list[Piece]:
        return self.parts.pieces(amendments, context)

    def on_links(self, amendments: Amendments, links: Ints) -> Floats:
        return self.parts.on_links(amendments, links)


class GivenBlocks(Decomposition):
    """The user's LP has the columns `x` and then each block's, and the rows on `x` and then each block's."""

    def __init__(
        self, problem: Problem, surveys: Sequence[Survey], relaxation: Relaxation = Relaxation()
    ) -> None:
        """The surveys cover the problem's blocks."""
        first = self.lp = problem.lp
        sense, width, nothing = first.sense, first.columns, np.zeros(0)
        linking = Linking(sense * first.cost, first.col_lower, first.col_upper)
        self.link_names = [first.col_name(column) for column in range(width)]
        own, rows = sp.csr_array((first.rows, 0)), (first.row_lower, first.row_upper)
        self.root = Block(nothing, own, first.matrix, np.arange(width), *rows, nothing, nothing)
        self.blocks, self.block_names, self.layout = problem.blocks, problem.block_names, {}
        survey = Survey([self.root], width)
        for other in surveys:
            survey.add(other)
        standard, self._reach = survey.standard(linking, relaxation), survey.reach | Reach.of_columns(linking)
        self.linking, self.withholds = standard.scaled(linking), standard.relaxation.withholds
        self.units = Units(sense * standard.value, first.offset, standard.links)
        self.intake, self.integers = Intake(width, sense, standard), first.integers

    def links_at(self, point: Floats) -> Floats:
        return point[: len(self.linking)]

    def answer(self, parts: Parts) -> Answer:
        return RemoteAnswer(Frame(self.lp, self._reach, np.arange(self.lp.columns)), parts)


def take_in(blocks: Sequence[Any], intake: Intake) -> list[Block]:
    """Check blocks that have just been built, and turn them into parts of a minimisation."""
    for block in blocks:
        if not isinstance(block, Block):
            raise InputError(f"a block is a {type(block).__name__}; make each with pdcut_dask.block")
        if (last := block.links.max(initial=-1)) >= intake.width:
            raise InputError(f"a block uses linking variable {last}, but there are only {intake.width}")
    return list(blocks) if intake.sense > 0 else [negated(block) for block in blocks]


class _LinksFirst(LazyNames):
    def __init__(self, first: LP, columns: int) -> None:
        super().__init__(columns)
        self._first = first

    def _name(self, index: int) -> str:
        return self._first.col_name(index) if index < self._first.columns else f"c{index}"


def whole_problem(problem: Problem, built: Sequence[Any]) -> Problem:
    """Return the extensive form, with the block of each row and the linking variables marked."""
    first, lp, heights = problem.lp, whole_lp(problem, built), scenario_shapes(built)[:, 0]
    rows = np.repeat(np.arange(NO_BLOCK, len(heights)), np.r_[first.rows, heights])
    lp = replace(lp, col_names=_LinksFirst(first, lp.columns))
    return Problem(lp, problem.name, rows, problem.block_names, np.arange(first.columns))


def whole_lp(problem: Problem, built: Sequence[Any]) -> LP:
    """Return the extensive form of a problem whose blocks have been built."""
    first = problem.lp
    rest = stack(take_in(built, Intake(first.columns)), np.arange(first.columns))
    matrix = sp.block_array([[first.matrix, None], [rest.B, rest.A]], format="csr")
    matrix.eliminate_zeros()  # An entry that varies may be zero in some scenarios.
    return LP(
        np.r_[first.cost, rest.cost],
        matrix,
        np.r_[first.row_lower, rest.row_lower],
        np.r_[first.row_upper, rest.row_upper],
        np.r_[first.col_lower, rest.col_lower],
        np.r_[first.col_upper, rest.col_upper],
        first.offset,
        first.maximize,
        integer=joined_integers([first, rest]),
        quadratic=joined_quadratic([first, rest]),
    )
