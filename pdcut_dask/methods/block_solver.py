"""The solver of a part that holds blocks, and gives their share of the answer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdcut_dask.blocks.decomposition import Intake, Piece, Polishings, digest, joined
from pdcut_dask.blocks.given import take_in
from pdcut_dask.blocks.members import (
    chunks,
    member_counts,
    member_shapes,
    members_between,
    runs_between,
    select,
    spelt_out,
)
from pdcut_dask.blocks.scaling import Scaling, Survey
from pdcut_dask.cuts.facts import Mix
from pdcut_dask.cuts.store_client import StoreClient
from pdcut_dask.methods.protocol import PartSolver
from pdcut_dask.model.arrays import Floats, Ints, Packed
from pdcut_dask.model.block import Block
from pdcut_dask.model.options import Options
from pdcut_dask.model.sketch import Sketch, sketches_of
from pdcut_dask.proof.check import Audit, Context, Vectors
from pdcut_dask.proof.polish import Polish

_IN_CACHE = 1 / 16
"""The check passes over its arrays many times. Chunks this small take it a third less time."""


@dataclass(frozen=True, eq=False)
class Share:
    """How a part gets its share of a vector: as a mix of its certificates, or failing that from an LP."""

    mix: Mix | None
    question: Any
    """For that LP: the `x` of a primal vector; the prices for a dual one."""


@dataclass(frozen=True)
class Request:
    point: Share | None = None
    duals: Share | None = None
    dual_ray: Share | None = None
    primal_ray: Share | None = None


class Surveyor(PartSolver):
    """Looks at blocks where they were built, before their units are agreed on."""

    def __init__(self, store: StoreClient, blocks: Sequence[Any], intake: Intake) -> None:
        super().__init__(store)
        self._blocks, self._width = take_in(blocks, intake), intake.width

    def survey(self) -> tuple[Survey, list[Sketch]]:
        return Survey(self._blocks, self._width), sketches_of(self._blocks)


class BlockSolver(PartSolver, ABC):
    def __init__(self, store: StoreClient, blocks: Sequence[Any], intake: Intake, options: Options) -> None:
        super().__init__(store)
        self._given, self.intake, self.options = take_in(blocks, intake), intake, options
        self.blocks = self._unscaled = self.regrouped(self._given)
        if intake.standard:
            self._scalings = [Scaling(block, intake.standard) for block in self._unscaled]
            self.blocks = [scaling.block for scaling in self._scalings]

    @abstractmethod
    def regrouped(self, blocks: list[Block]) -> list[Block]:
        """Return the same members in the same order, in the blocks that suit this part."""

    @abstractmethod
    def values(self, share: Share, members: slice, *, along: bool) -> Floats: ...

    @abstractmethod
    def duals(self, share: Share, members: slice, *, along: bool) -> Floats: ...

    def portions(self) -> list[slice]:
        """Return the runs of members in which the answer is given."""
        return [slice(0, int(member_counts(self.blocks).sum()))]

    def bases(self, members: slice) -> list[Packed | None]:
        """Return the last bases of each run of like members, where they can be kept."""
        return []

    def answer(
        self,
        request: Request,
        ray_scale: float,
        polishings: Polishings,
        context: Context | None,
        portion: int,
    ) -> Piece:
        """Return a portion of the vectors, in the user's units if it holds the user's data."""
        portions = self.portions()
        own = self._vectors(request, portions[portion], ray_scale, polishings)
        piece = Piece(own, is_last=portion + 1 == len(portions), bases=self.bases(portions[portion]))
        if not context:
            return piece
        piece.audit = Audit(self.intake.width)
        for block, vectors in self._in_chunks(portions[portion], own):
            piece.audit.add_block(block, vectors, context)
        if piece.is_last and (request.dual_ray or request.primal_ray):
            piece.shapes = member_shapes(self._given)
        return piece

    def on_links(self, request: Request, ray_scale: float, polishings: Polishings, links: Ints) -> Floats:
        terms = [
            Polish(block, vectors, links).on_links()
            for members in self.portions()
            for block, vectors in self._in_chunks(
                members, self._vectors(request, members, ray_scale, polishings)
            )
        ]
        return np.sum(terms, 0)

    def digests(self) -> list[str]:
        return [digest(block) for block in self._given]

    def _vectors(self, request: Request, members: slice, ray_scale: float, polishings: Polishings) -> Vectors:
        own = Vectors(
            self.values(request.point, members, along=False) if request.point else None,
            self.duals(request.duals, members, along=False) if request.duals else None,
            ray_scale * self.duals(request.dual_ray, members, along=True) if request.dual_ray else None,
            ray_scale * self.values(request.primal_ray, members, along=True) if request.primal_ray else None,
        )
        if not self.intake.standard:
            return own
        scalings = (self._scalings[at] for at, _ in runs_between(self.blocks, members.start, members.stop))
        parts = zip(
            scalings, _by_block(members_between(self.blocks, members.start, members.stop), own), strict=True
        )
        own = joined([Piece(scaling.invert(vectors)) for scaling, (_, vectors) in parts])
        for links, weights in polishings:
            for block, vectors in self._in_chunks(members, own):
                Polish(block, vectors, links).apply(weights)
        return own

    def _in_chunks(self, members: slice, own: Vectors) -> Iterator[tuple[Block, Vectors]]:
        blocks = members_between(self._unscaled, members.start, members.stop)
        return _by_block(
            (spelt_out(select(block, run)) for block in blocks for run in chunks(block, share=_IN_CACHE)), own
        )


def _by_block(blocks: Iterable[Block], own: Vectors) -> Iterator[tuple[Block, Vectors]]:
    """Yield each block with a view of its share of the vectors."""
    row = column = 0
    for block in blocks:
        rows = slice(row, row := row + block.count * block.rows)
        yield block, own.sliced(rows, slice(column, column := column + block.count * block.columns))
