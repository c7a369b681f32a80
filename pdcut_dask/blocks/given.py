"""A problem that the user gave as a list of blocks. Its whole LP is never built, unless asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.decomposition import Decomposition, Intake, Parts, Units, joined
from pdcut_dask.blocks.members import member_shapes, negated, stack
from pdcut_dask.blocks.scaling import Survey
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.block import Block, Linking, joined_integers
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.lp import LP
from pdcut_dask.model.naming import NO_BLOCK, LazyNames
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Result, Status
from pdcut_dask.proof.check import Audit, Context, Vectors
from pdcut_dask.proof.integers import fixed_at
from pdcut_dask.proof.locating import locate_in_list
from pdcut_dask.proof.polish import LinkPolish
from pdcut_dask.proof.rule import Reach
from pdcut_dask.proof.verdict import POLISHINGS, judge, with_polishing


class GivenBlocks(Decomposition):
    """The user's LP has the columns `x` and then each block's, and the rows on `x` and then each block's."""

    def __init__(self, problem: Problem, surveys: Sequence[Survey], *, withhold: bool = True) -> None:
        """The surveys cover the problem's blocks."""
        first = self._first_stage = problem.lp
        sense, width, nothing = -1.0 if first.maximize else 1.0, first.columns, np.zeros(0)
        self._linking = Linking(sense * first.cost, first.col_lower, first.col_upper)
        self.link_names = [first.col_name(column) for column in range(width)]
        own, rows = sp.csr_array((first.rows, 0)), (first.row_lower, first.row_upper)
        self.root = Block(nothing, own, first.matrix, np.arange(width), *rows, nothing, nothing)
        self.blocks, self.block_names, self.layout = problem.blocks, problem.block_names, {}
        survey = Survey([self.root], width)
        for other in surveys:
            survey.add(other)
        standard, self._reach = survey.standard(self._linking), survey.reach | Reach.of_columns(self._linking)
        standard = replace(standard, withholds=standard.withholds and withhold, leeway=first.leeway or 0.0)
        self.linking, self.withholds = standard.scaled(self._linking), standard.withholds
        self.units = Units(sense * standard.value, first.offset, standard.links)
        self.intake, self.integers, self.leeway = Intake(width, sense, standard), first.integers, first.leeway

    def with_integers_at(self, values: Floats) -> Self:
        fixed = super().with_integers_at(values)
        first = fixed._first_stage = fixed_at(self._first_stage, values)
        fixed._linking = Linking(self._linking.cost, first.col_lower, first.col_upper)
        return fixed

    def links_at(self, point: Floats) -> Floats:
        return point[: len(self.linking)]

    def judge(self, claim: Status, shared: Vectors, parts: Parts, tol: float) -> Result:
        is_ray, scale = claim == Status.INFEASIBLE, 1.0
        x, ray = (None if v is None else self.units.point(v) for v in (shared.col_value, shared.primal_ray))
        if is_ray or ray is not None:
            # The parts check a ray at its final scale, which none of them knows alone.
            own = joined(parts.pieces())
            rays = [part for part in (ray, own.dual_ray, own.primal_ray) if part is not None]
            scale = 1 / (np.abs(np.concatenate(rays)).max(initial=0) or 1)
        shared = Vectors(x, primal_ray=None if ray is None else scale * ray)
        context = Context(self._reach, self._linking, shared)
        polishings: list[tuple[Ints, Floats]] = []
        audits: list[Audit] = []

        def attempt(last: bool) -> Result:
            pieces = parts.pieces(scale, polishings, context)
            audits.append(audit := Audit(len(self.linking)))
            for piece in pieces:
                audit.add(piece.audit or Audit(len(self.linking)))
            audit.add_linking(context, dual_ray=is_ray)
            root = pieces[0].vectors
            for name in ("col_value", "primal_ray"):
                if (own := getattr(root, name)) is not None:
                    setattr(root, name, np.r_[getattr(shared, name), own])
            vectors = joined(pieces)
            result = judge(claim, vectors, audit, self._first_stage, tol, last=last)
            if shapes := [piece.shapes for piece in pieces if piece.shapes is not None]:
                after_root = np.vstack(shapes)[1:]
                locate_in_list(result, self._first_stage, after_root, self.block_names)
            return result

        def polish() -> None:
            plan = LinkPolish(self._linking, audits[-1], x, dual_ray=is_ray)
            on_links = np.sum(parts.on_links(scale, polishings, plan.links), axis=0)
            polishings.append((plan.links, plan.weights(on_links)))

        return with_polishing(attempt, [polish] * POLISHINGS * (ray is None))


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
    first, lp, heights = problem.lp, whole_lp(problem, built), member_shapes(built)[:, 0]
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
        leeway=first.leeway,
    )
