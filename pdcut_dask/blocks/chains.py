"""Blocks with links of their own, as time slices have: how many to make, and how well they converge."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdcut_dask.blocks.variation import scenario_counts
from pdcut_dask.model.arrays import Ints, Matrix
from pdcut_dask.model.block import Block
from pdcut_dask.model.naming import block_range

MOST_JOINTS = 1500
"""Beyond so many links between neighbours, the master takes longer than all the blocks."""


def block_rows(rows: int) -> int:
    """Return a good size for a slice of a chain: more slices solve faster, but need more links."""
    return max(int(4 * np.sqrt(rows)), 1)


def joints(matrix: Matrix, row_blocks: Ints) -> int:
    """Count the columns that exactly two blocks use."""
    first, last = block_range(matrix, row_blocks)
    is_joint = first < last
    shared = matrix[:, is_joint].tocoo()
    columns, blocks = np.flatnonzero(is_joint)[shared.col], row_blocks[shared.row]
    is_joint[columns[(first[columns] < blocks) & (blocks < last[columns])]] = False
    return int(np.count_nonzero(is_joint))


def local_uses(blocks: Sequence[Any], width: int) -> Ints:
    """Count the blocks that use each local link, and give 0 for the others.

    A local link belongs to one block of many, as its share of a cap does, or to two, as a storage level.
    """
    uses = np.zeros(width, int)
    if all(isinstance(block, Block) for block in blocks):
        for block in blocks:
            uses[block.links] += block.count
        uses[uses >= min(3, scenario_counts(blocks).sum())] = 0
    return uses


def is_wide(blocks: Sequence[Block]) -> bool:
    """Say whether a block has more links than there are blocks, so that a round of cuts teaches little."""
    return bool(np.mean([len(block.links) for block in blocks]) > scenario_counts(blocks).sum())
