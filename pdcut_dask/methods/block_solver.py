"""The solver of a part that holds blocks, and gives their share of the answer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdcut_dask.blocks.decomposition import Intake, digest
from pdcut_dask.blocks.given import take_in
from pdcut_dask.blocks.scaling import Scaling, Survey
from pdcut_dask.blocks.variation import (
    as_read,
    chunks,
    runs_between,
    scenario_counts,
    scenarios_between,
    select,
    spelt_out,
)
from pdcut_dask.cuts.facts import Mix
from pdcut_dask.cuts.store_client import StoreClient
from pdcut_dask.methods.protocol import PartSolver
from pdcut_dask.model.arrays import Floats, Ints, Packed
from pdcut_dask.model.block import Block
from pdcut_dask.model.options import Options
from pdcut_dask.model.sketch import Sketch, sketches_of
from pdcut_dask.proof.answer import Amendments, Piece, amend, joined
from pdcut_dask.proof.check import Audit, Context, Vectors
from pdcut_dask.proof.polish import Polish

_IN_CACHE = 1 / 16
"""The check passes over its arrays many times, so they should fit the cache."""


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


class Delivery(NamedTuple):
    """A piece of the answer, on its way to the client."""

    piece: Piece
    is_last: bool
    bases: Sequence[Packed | None]
    costs: Floats | None = None
    """Each scenario's, if the piece comes without its vectors."""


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
        """Return the same scenarios in the same order, in the blocks that suit this part."""

    @abstractmethod
    def values(self, share: Share, scenarios: slice, *, along: bool) -> Floats: ...

    @abstractmethod
    def duals(self, share: Share, scenarios: slice, *, along: bool) -> Floats: ...

    def piece_runs(self) -> list[slice]:
        """Return the runs of scenarios in which the answer is given."""
        return [slice(0, int(scenario_counts(self.blocks).sum()))]

    def bases(self, scenarios: slice) -> list[Packed | None]:
        """Return the last bases of each run of like scenarios, where they can be kept."""
        return []

    def answer(
        self, request: Request, amendments: Amendments, context: Context | None, index: int
    ) -> Delivery:
        """Return a piece of the vectors, in the user's units if it holds the user's data."""
        runs, linked = self.piece_runs(), self._linked(request).scaled(amendments.ray_scale)
        own = self._vectors(request, scenarios := runs[index], amendments)
        piece = Piece(own, border=linked, links=np.arange(self.intake.width))
        if context:
            piece.audit = Audit(self.intake.width)
            for block, vectors in self._in_chunks(scenarios, own):
                piece.audit.add_block(block, vectors, linked.sliced(slice(0), block.links), context)
        if self.options.collects_vectors or not context or request.dual_ray or request.primal_ray:
            return Delivery(piece, index + 1 == len(runs), self.bases(scenarios))
        given = scenarios_between(self._given, scenarios.start, scenarios.stop) if runs[1:] else self._given
        costs = [
            Sketch.of(b).own_costs_at(v.col_value)
            for b, v in _by_block(given, own)
            if v.col_value is not None
        ]
        # What is not finite still travels, so that the check refuses it as ever.
        piece.vectors = Vectors(*(None if v is None else v[~np.isfinite(v)][:1] for v in vars(own).values()))
        return Delivery(piece, index + 1 == len(runs), (), self.intake.sense * np.concatenate([[], *costs]))

    def on_links(self, request: Request, amendments: Amendments, links: Ints) -> Floats:
        terms = [
            Polish(block, vectors, links).on_links()
            for scenarios in self.piece_runs()
            for block, vectors in self._in_chunks(scenarios, self._vectors(request, scenarios, amendments))
        ]
        return np.sum(terms, 0)

    def digests(self) -> list[str]:
        return [digest(block) for block in as_read(self._given)]

    def _linked(self, request: Request) -> Vectors:
        units = self.intake.standard.links if self.intake.standard else 1.0
        x, ray = (
            None if share is None else units * share.question for share in (request.point, request.primal_ray)
        )
        y, farkas = (None if share is None else np.zeros(0) for share in (request.duals, request.dual_ray))
        return Vectors(x, y, farkas, ray)

    def _vectors(self, request: Request, scenarios: slice, amendments: Amendments) -> Vectors:
        scale = amendments.ray_scale
        own = Vectors(
            self.values(request.point, scenarios, along=False) if request.point else None,
            self.duals(request.duals, scenarios, along=False) if request.duals else None,
            scale * self.duals(request.dual_ray, scenarios, along=True) if request.dual_ray else None,
            scale * self.values(request.primal_ray, scenarios, along=True) if request.primal_ray else None,
        )
        if not self.intake.standard:
            return own
        run = self.blocks, scenarios.start, scenarios.stop
        pairs = zip(runs_between(*run), _by_block(scenarios_between(*run), own), strict=True)
        own = joined(self._scalings[at].invert(each, amendments.drops_dust) for (at, _), (_, each) in pairs)
        for block, vectors in self._in_chunks(scenarios, own) if amendments.prunes else ():
            amend(block, vectors, amendments)
        return own

    def _in_chunks(self, scenarios: slice, own: Vectors) -> Iterator[tuple[Block, Vectors]]:
        blocks = scenarios_between(self._unscaled, scenarios.start, scenarios.stop)
        return _by_block(
            (spelt_out(select(block, run)) for block in blocks for run in chunks(block, share=_IN_CACHE)), own
        )


def joined_bases(tables: Sequence[Packed | None]) -> Packed | None:
    """Return those of all scenarios, if each run has some and all are of one shape."""
    found = [table for table in tables if table is not None]
    is_whole = len(found) == len(tables) and len({table.shape[1] for table in found}) == 1
    return np.concatenate(found) if is_whole else None


def _by_block(blocks: Iterable[Block], own: Vectors) -> Iterator[tuple[Block, Vectors]]:
    """Yield each block with a view of its share of the vectors."""
    row = column = 0
    for block in blocks:
        rows = slice(row, row := row + block.count * block.rows)
        yield block, own.sliced(rows, slice(column, column := column + block.count * block.columns))
