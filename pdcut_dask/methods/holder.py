"""A resident that holds blocks, and gives their share of the answer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pdcut_dask.cuts.facts import Mix
from pdcut_dask.cuts.ledger import Ledger
from pdcut_dask.methods.protocol import Resident
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.options import Options
from pdcut_dask.structure.check import Audit, Vectors
from pdcut_dask.structure.decomposition import Intake, Piece, digest
from pdcut_dask.structure.given import take_in
from pdcut_dask.structure.members import member_shapes


@dataclass(frozen=True, eq=False)
class Share:
    """How a part gets its share of a vector: as a mix of its witnesses, or failing that from an LP."""

    mix: Mix | None
    question: Any
    """For that LP: the `x` of a primal vector; the prices for a dual one."""


@dataclass(frozen=True)
class Request:
    ray_scale: float
    point: Share | None = None
    duals: Share | None = None
    dual_ray: Share | None = None
    primal_ray: Share | None = None


class Holder(Resident, ABC):
    def __init__(self, ledger: Ledger, blocks: Sequence[Any], intake: Intake, options: Options) -> None:
        super().__init__(ledger)
        self.blocks, self.intake, self.options = take_in(blocks, intake), intake, options

    @abstractmethod
    def values(self, share: Share, *, along: bool) -> Floats: ...

    @abstractmethod
    def duals(self, share: Share, *, along: bool) -> Floats: ...

    @abstractmethod
    def audit(self, own: Vectors, shared: Vectors) -> Audit: ...

    def answer(self, request: Request) -> Piece:
        own, shared, scale = Vectors(), Vectors(), request.ray_scale
        if request.point:
            own.col_value, shared.col_value = self.values(request.point, along=False), request.point.question
        if request.primal_ray:
            own.primal_ray = scale * self.values(request.primal_ray, along=True)
            shared.primal_ray = scale * request.primal_ray.question
        if request.duals:
            own.row_dual = self.duals(request.duals, along=False)
        if request.dual_ray:
            own.dual_ray = scale * self.duals(request.dual_ray, along=True)
        if not self.intake.audits:
            return Piece(own)
        has_ray = request.dual_ray or request.primal_ray
        return Piece(own, self.audit(own, shared), member_shapes(self.blocks) if has_ray else None)

    def digests(self) -> list[str]:
        return [digest(block) for block in self.blocks]
