"""Finds the blocks that carry a ray."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pdcut_dask.model.arrays import Ints, scatter
from pdcut_dask.model.lp import LP
from pdcut_dask.model.naming import NO_BLOCK, column_blocks
from pdcut_dask.model.result import Result


def locate_in_rows(result: Result, lp: LP, row_blocks: Ints, names: Sequence[str]) -> None:
    """Note in the result's proof, if it has one, which of these blocks of rows carry it."""
    if result._proof:
        _locate(
            result, row_blocks if result.primal_ray is None else column_blocks(lp.matrix, row_blocks), names
        )


def locate_in_list(result: Result, first_stage: LP, shapes: Ints, names: Sequence[str]) -> None:
    """Do the same for blocks that follow a first stage, each with its number of rows and of columns."""
    if result._proof:
        sizes = np.vstack([first_stage.matrix.shape, shapes])[:, int(result.primal_ray is not None)]
        _locate(result, np.repeat(np.arange(NO_BLOCK, len(names)), sizes), names)


def _locate(result: Result, labels: Ints, names: Sequence[str]) -> None:
    ray = result.dual_ray if result.primal_ray is None else result.primal_ray
    assert result._proof and ray is not None
    weights = np.zeros(len(names))
    scatter(np.maximum, weights, labels[labels >= 0], np.abs(ray[labels >= 0]))
    carrying = np.flatnonzero(weights)
    result._proof.block_weights = weights[carrying]
    result._proof.block_names = [names[i] for i in carrying.tolist()]
