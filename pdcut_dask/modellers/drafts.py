"""Scenarios as plain lists, and each run of like ones as one block. That saves most of a small one's time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.variation import BOUNDS
from pdcut_dask.files.cleaning import with_infinities
from pdcut_dask.model.arrays import LARGEST_ENTRY, Floats
from pdcut_dask.model.block import Block, Change, Variation
from pdcut_dask.model.lp import if_any
from pdcut_dask.model.origin import Origin


class Layout(NamedTuple):
    """What the scenarios of one block have in common."""

    row_names: Sequence[str]
    col_names: Sequence[str]
    columns: Sequence[int]
    """Of each entry, counted from the first link."""
    starts: Sequence[int]
    integer: Sequence[bool]
    quadratic: Sequence[float]
    origin: Origin

    @property
    def edges(self) -> list[int]:
        """Where a draft's costs end, its entries, and each of BOUNDS."""
        rows, columns = len(self.row_names), len(self.col_names)
        bounds = columns + len(self.columns)
        return [columns, bounds, bounds + rows, bounds + 2 * rows, bounds + 2 * rows + columns]


class Draft(NamedTuple):
    name: str
    probability: float
    layout: Layout
    numbers: Sequence[float]

    def is_doubtful(self) -> bool:
        """Say whether some number may be of no use."""
        _, entries, row_lower, row_upper, col_lower = self.layout.edges
        numbers = self.numbers
        lower = [*numbers[entries:row_lower], *numbers[row_upper:col_lower]]
        upper = [*numbers[row_lower:row_upper], *numbers[col_lower:]]
        return not (
            sum(map(abs, [*numbers[:entries], *self.layout.quadratic])) < LARGEST_ENTRY
            and all(LARGEST_ENTRY > a <= b > -LARGEST_ENTRY for a, b in zip(lower, upper, strict=True))
        )


def merged(drafts: Iterable[Draft], width: int) -> Iterator[Block]:
    for layout, group in groupby(drafts, lambda draft: draft.layout):
        run = list(group)
        table, bounds = np.array([draft.numbers for draft in run], float), slice(layout.edges[1], None)
        table[:, bounds] = with_infinities(table[:, bounds])
        is_finite = np.isfinite(table[:, bounds])
        edges = 1 + np.flatnonzero((is_finite[1:] != is_finite[:-1]).any(axis=1))
        for start, stop in pairwise([0, *edges, len(run)]):
            yield _block(run[start:stop], table[start:stop], width)


def _block(run: Sequence[Draft], table: Floats, width: int) -> Block:
    layout = run[0].layout
    cost, entries, *bounds = np.split(table, layout.edges, axis=1)
    tables, arrays = {"cost": cost, **dict(zip(BOUNDS, bounds, strict=True))}, dict[str, Any]()
    height, columns = len(layout.row_names), np.array(layout.columns, np.int32)
    rows = np.repeat(np.arange(height), np.diff(layout.starts))
    order = np.lexsort((columns, rows))
    order = order[entries[:, order].any(axis=0)]
    for name, left, size in (("A", width, len(layout.col_names)), ("B", 0, width)):
        own = order[(columns[order] >= width) == (name == "A")]
        tables[name], starts = (
            entries[:, own],
            np.searchsorted(rows[own], np.arange(height + 1)).astype(np.int32),
        )
        arrays[name] = sp.csr_array((tables[name][0].copy(), columns[own] - left, starts), (height, size))
    changes = {}
    for name, values in tables.items():
        arrays.setdefault(name, values[0].copy())
        if len(run) > 1 and len(places := np.flatnonzero((values != values[0]).any(axis=0))):
            changes[name] = Change(places, np.ascontiguousarray(values[:, places]))
    return Block(
        links=np.arange(width),
        variation=Variation(np.array([draft.probability for draft in run], float), changes),
        name=run[0].name if len(run) == 1 else None,
        row_names=layout.row_names,
        col_names=layout.col_names,
        integer=if_any(np.array(layout.integer, bool)),
        quadratic=if_any(np.array(layout.quadratic, float)),
        origin=layout.origin,
        **arrays,
    )
