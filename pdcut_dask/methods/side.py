"""What the parts that hold a master have in common."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pdcut_dask.blocks.decomposition import Intake
from pdcut_dask.blocks.variation import stack
from pdcut_dask.cuts.oracle import Oracle
from pdcut_dask.cuts.store_client import StoreClient
from pdcut_dask.methods.block_solver import BlockSolver, Share
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.block import Block, Linking
from pdcut_dask.model.options import Options


class Side(BlockSolver):
    """Holds its blocks as one. With `linking` it has the costs and bounds of `x` too."""

    def __init__(
        self,
        store: StoreClient,
        blocks: Sequence[Any],
        intake: Intake,
        options: Options,
        linking: Linking | None = None,
    ) -> None:
        super().__init__(store, blocks, intake, options)
        self.block, self.linking = self.blocks[0], linking or Linking.free(0)
        self.oracle = Oracle(self.block, self.meter, options, linking)
        self._edition = -1

    def regrouped(self, blocks: list[Block]) -> list[Block]:
        return [stack(blocks)]

    def values(self, share: Share, scenarios: slice, *, along: bool) -> Floats:
        z = self.store.combine(share.mix, self.block.columns)
        return self._solve_for_values(share.question, along) if z is None else z

    def duals(self, share: Share, scenarios: slice, *, along: bool) -> Floats:
        y = self.store.combine(share.mix, self.block.rows)
        return self._solve_for_duals(share.question[self.block.links], along) if y is None else y

    def recover(self) -> None:
        self._edition = -1  # The master may have taken in half of a change.

    def _solve_for_values(self, x: Floats, along: bool) -> Floats:
        return self.oracle.values_at(x[self.block.links], along=along)

    def _solve_for_duals(self, p: Floats, along: bool) -> Floats:
        return self.oracle.duals_for(p, along=along)

    def _is_new(self, edition: int) -> bool:
        """Say whether the master is to be built, from all that the store holds."""
        if edition == self._edition:
            return False
        self._edition = edition
        self.store.rewind()
        return True
