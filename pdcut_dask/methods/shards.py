"""A problem in shards that work together: their solver on a worker, and the client's way to them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from pdcut_dask.blocks.border import Border, LinkingLines
from pdcut_dask.blocks.communicator import Communicator, Transport
from pdcut_dask.blocks.dealing import Dealing, Partition, Shard
from pdcut_dask.blocks.decomposition import digest
from pdcut_dask.blocks.given import RemoteAnswer
from pdcut_dask.blocks.prepared import Prepared
from pdcut_dask.blocks.scaling import Relaxation
from pdcut_dask.cuts.store_client import StoreClient
from pdcut_dask.methods.method import Driver
from pdcut_dask.methods.protocol import Call, Part, PartSolver
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.block import Block, whole_block
from pdcut_dask.proof.answer import Amendments, Answer, Frame, Piece, amend
from pdcut_dask.proof.check import Audit, Context, Vectors
from pdcut_dask.proof.polish import Polish
from pdcut_dask.proof.rejections import Lost
from pdcut_dask.proof.rule import Reach


class ShardSolver(PartSolver, ABC):
    """Takes its shard from the user's numbers to a method's, and the vectors back and through the audit."""

    can_be_rebuilt = False
    prepared: Prepared

    def __init__(self, store: StoreClient, blocks: Sequence[Any], shard: Shard) -> None:
        super().__init__(store)
        self.shard, self.communicator = shard.with_blocks(blocks), Communicator(shard.rank, shard.count)

    def meet(self, transport: Transport) -> None:
        self.communicator.transport = transport

    @abstractmethod
    def vectors(self, request: Any, drops_dust: bool) -> Vectors | None:
        """Return them as `Prepared.restored` does, or None on all shards if one has lost them."""

    def prepare(self, relaxation: Relaxation) -> tuple[Reach, bool]:
        """Return its part of the LP's reach, and whether huge bounds are left out."""
        shard, lp = self.shard, self.shard.lp
        rows = LinkingLines.last_of(lp.rows, shard.linking_rows, self.communicator)
        self.prepared = Prepared(
            lp, relaxation, Border(rows, LinkingLines.last_of(lp.columns, shard.links, self.communicator))
        )
        own_rows = lp.without_rows(np.arange(lp.rows) >= lp.rows - len(rows.places))
        return Reach.of(whole_block(own_rows)), self.prepared.withholds

    def fingerprint(self) -> str:
        return digest(self.shard.lp)

    def piece(self, request: Any, amendments: Amendments, context: Context | None) -> Piece | None:
        if not (found := self._amended(request, amendments)):
            return None
        (block, own, linked), linking_rows, audit = found, self.shard.linking_rows[:, 0], None
        if context:
            audit = Audit(len(context.linking))
            audit.add_block(block, own, linked, context, len(linking_rows))
        edge = block.rows - len(linking_rows)
        border = own.sliced(slice(edge, None), slice(0))
        border.col_value, border.primal_ray = linked.col_value, linked.primal_ray
        return Piece(own.sliced(slice(edge), slice(None)), audit, border, block.links, linking_rows)

    def on_links(self, request: Any, amendments: Amendments, links: Ints) -> Floats | None:
        found = self._amended(request, amendments)
        return found and Polish(*found[:2], links, len(self.shard.linking_rows)).on_links()

    def _amended(self, request: Any, amendments: Amendments) -> tuple[Block, Vectors, Vectors] | None:
        """Return the shard as a block, its vectors, and their values on its links."""
        with np.errstate(all="ignore"):
            if not (vectors := self.vectors(request, amendments.drops_dust)):
                return None
        lp, vectors = self.shard.lp.minimisation(), vectors.scaled(amendments.ray_scale)
        block, own = whole_block(lp), slice(lp.columns - len(self.shard.links))
        linked = vectors.sliced(slice(0), x := slice(own.stop, None)).clipped(
            lp.col_lower[x], lp.col_upper[x]
        )
        if len(links := self.shard.links[:, 0]):
            bounds = lp.row_lower, lp.row_upper, lp.col_lower[own], lp.col_upper[own]
            block = Block(
                lp.cost[own],
                lp.matrix[:, own],
                lp.matrix[:, x],
                links,
                *bounds,
                quadratic=lp.quadratic_of(own),
            )
        amend(block, vectors := vectors.sliced(slice(None), own), amendments, len(self.shard.linking_rows))
        return block, vectors, linked


class Shards:
    """Deals the driver's problem out to solvers of this kind. Without a partition, it is one shard."""

    def __init__(self, driver: Driver, kind: type[ShardSolver], partition: Partition | None) -> None:
        self._driver, shape = driver, driver.shape
        self.dealing: Dealing = driver.in_time(lambda: Dealing(shape.problem, shape.sketches, partition))
        pairs = zip(self.dealing.shards, self.dealing.blocks, strict=True)
        self.parts = [Part(f"part_{shard.rank}", kind, blocks, (shard,)) for shard, blocks in pairs]
        driver.runner.assign(self.parts)

    def __len__(self) -> int:
        return len(self.parts)

    def calls(self, step: str, *arguments: Any, prefix: str = "") -> list[Call]:
        """Return a call for each shard. An argument that is `Each` differs between them."""

        def of(rank: int) -> tuple[Any, ...]:
            return tuple(given.of(rank) if isinstance(given, Each) else given for given in arguments)

        return [Call(rank, prefix + part.name, step, of(rank), True) for rank, part in enumerate(self.parts)]

    def ask(self, step: str, *arguments: Any) -> list[Any]:
        """Return the answers, or raise Lost if a shard has none."""
        answers = self._driver.ask(self.calls(step, *arguments, prefix=f"{step}_"))
        if any(answer is None for answer in answers):
            raise Lost
        return answers

    def prepare(self) -> bool:
        """Have the shards scale the LP, and say whether they leave huge bounds out."""
        reaches, withholds = zip(*self.ask("prepare", self._driver.attempt.relaxation), strict=True)
        lp, dealing = self._driver.shape.problem.lp, self.dealing
        if len(rows := dealing.linking_rows):
            reaches += (Reach.of(whole_block(lp.with_rows(rows))),)
        self._frame = Frame(lp, reduce(or_, reaches), dealing.links, rows, *dealing.orders())
        return any(withholds)

    def answer(self, request: Any) -> Answer:
        return RemoteAnswer(self._frame, _PartsOfShards(self, request))


@dataclass(frozen=True)
class Each:
    of: Callable[[int], Any]


@dataclass(frozen=True)
class _PartsOfShards:
    shards: Shards
    request: Any

    def pieces(self, amendments: Amendments, context: Context | None) -> list[Piece]:
        return self.shards.ask("piece", self.request, amendments, context)

    def on_links(self, amendments: Amendments, links: Ints) -> Floats:
        return np.sum(self.shards.ask("on_links", self.request, amendments, links), axis=0)
