"""Cuts one dimension of a linopy model into slices, which are the blocks."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from typing import TYPE_CHECKING

import numpy as np

from pdcut_dask.blocks.chains import MOST_JOINTS, block_rows, joints
from pdcut_dask.model.arrays import Ints, Matrix, scatter
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.naming import NO_BLOCK
from pdcut_dask.modellers.linopy_labels import Cells

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_WIDE_JOINT = 8
"""With so many stores, few slices converge slowly, and the two-block method does better."""


def positions(over: Hashable, rows: Collection[Cells], columns: Collection[Cells]) -> tuple[Ints, pd.Index]:
    """Return the position of each row along the dimension, or NO_BLOCK; and the key of each position."""
    import xarray as xr

    arrays = [cells.labels for cells in (*columns, *rows)]
    axes = (
        [axis[1] for labels in arrays if (axis := _axis(labels, over))] if isinstance(over, Hashable) else []
    )
    if not axes:
        known = dict.fromkeys(str(dim) for labels in arrays for dim in labels.dims)
        raise InputError(f"the model has no dimension {over!r}; it has {', '.join(known) or 'none'}")
    # A constraint may cover a part of the dimension, as a ramp limit does, so keys are matched, not places.
    whole = max(axes, key=len).unique()
    for keys in axes:
        if len(unseen := keys[whole.get_indexer(keys) < 0]):
            whole = whole.append(unseen.unique())
    found = [np.zeros(0, int)]
    for cells in rows:
        if axis := _axis(cells.labels, over):
            found.append(cells.take(xr.DataArray(whole.get_indexer(axis[1]), dims=[axis[0]])))
        else:
            found.append(np.full(len(cells), NO_BLOCK))
    return np.concatenate(found), whole


def slice_labels(position: Ints, row_blocks: Ints, keys: pd.Index) -> list[str]:
    """Name each block by its key, or by its first and its last."""
    inside, count = position != NO_BLOCK, row_blocks.max() + 1
    first, last = np.full(count, len(keys)), np.zeros(count, int)
    scatter(np.minimum, first, row_blocks[inside], position[inside])
    scatter(np.maximum, last, row_blocks[inside], position[inside])
    return [str(keys[a]) if a == b else f"{keys[a]}..{keys[b]}" for a, b in zip(first, last, strict=True)]


def slices(over: Hashable, position: Ints, matrix: Matrix, blocks: int | None) -> Ints:
    """Give each row its block: a run of consecutive positions, all of about the same length."""
    inside = position != NO_BLOCK
    used = np.bincount(position[inside]) > 0
    if not (length := int(used.sum())):
        raise InputError(f"no constraint of the model has the dimension {over!r}, so it gives no blocks")
    if blocks is not None and blocks > length:
        raise InputError(f"blocks is {blocks:,}, but the constraints have only {length:,} values of {over!r}")

    def cut_into(count: int) -> Ints:
        return np.where(inside, ((np.cumsum(used) - 1) * count // length)[position], NO_BLOCK)

    if blocks is None and over == "scenario":
        blocks = length
    if blocks is None:
        # Rows with one entry become bounds.
        rows = int(np.count_nonzero(np.diff(matrix.indptr) > 1))
        blocks = min(max(round(rows / block_rows(rows)), 2), length)
        if blocks > 2 and (width := joints(matrix, cut_into(blocks)) / blocks) >= _WIDE_JOINT:
            blocks = min(blocks, int(MOST_JOINTS / width))
            blocks = blocks if blocks >= 2 * width else 2
    return cut_into(blocks)


def _axis(labels: xr.DataArray, over: Hashable) -> tuple[Hashable, pd.Index] | None:
    """Return the dimension that `over` is, or is a level of, and its keys."""
    if over in labels.dims:
        return over, labels.get_index(over)
    if over in labels.coords and (level := labels.coords[over]).ndim == 1:
        import pandas as pd

        return level.dims[0], pd.Index(level.values)
    return None
