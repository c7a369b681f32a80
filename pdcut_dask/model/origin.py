"""How a block relates to the scenario models that it was read from, each of which has all stages."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pdcut_dask.model.arrays import Ints

FirstRows = tuple[str | None, ...] | None
"""A scenario's name for each row of the first stage, or None if it lacks it. All None if nothing differs."""


class Node(NamedTuple):
    """One of a scenario tree, between its root and a leaf."""

    name: str
    columns: tuple[int | None, ...]
    """Those that its scenarios share, by position: the block's, `−1 − j` for link `j`, or None for none."""


class Path(NamedTuple):
    """Where one scenario's own columns and rows are in the block of its subtree."""

    name: str
    columns: Ints
    col_names: Sequence[str]
    rows: Ints
    row_names: Sequence[str]
    first_rows: FirstRows


@dataclass(frozen=True)
class Origin:
    first_rows: FirstRows = None
    own_bounds: tuple[int, ...] = ()
    """The links for which it has other bounds than the first stage. Its rows hold those."""
    nodes: tuple[Node, ...] = ()
    """Those of a scenario that is still to be joined with the others of its subtree."""
    paths: tuple[Path, ...] = ()
    """Those of a subtree."""

    @property
    def has_its_own_first_stage(self) -> bool:
        return bool(self.own_bounds) or None in (self.first_rows or ())
