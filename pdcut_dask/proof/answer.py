"""An answer as the check gets it: in pieces, each audited on the shard that holds its rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.block import Block, Linking, whole_block
from pdcut_dask.model.duality import with_right_signs
from pdcut_dask.model.lp import LP
from pdcut_dask.model.objective import scaled
from pdcut_dask.proof.check import Audit, Context, Vectors
from pdcut_dask.proof.polish import Polish, pruned, transposed
from pdcut_dask.proof.rule import Reach

_WORTH_THREADS = 2**22
"""Most of the time for a longer vector goes to the first touch of its pages, which threads can share."""


def _none() -> Ints:
    return np.zeros(0, int)


@dataclass(frozen=True, eq=False)
class Frame:
    """What the check knows of the LP without asking the shards."""

    lp: LP
    """The user's: all of it, or the rows and columns that come before its listed blocks."""
    reach: Reach
    links: Ints = field(default_factory=_none)
    linking_rows: Ints = field(default_factory=_none)
    col_order: Ints | None = None
    """The number in the user's LP of each link and then of each piece's own columns, unless they count up."""
    row_order: Ints | None = None
    """The same for each piece's own rows, and then the linking rows."""

    @cached_property
    def context(self) -> Context:
        lp, links = self.lp, self.links
        quadratic = scaled(lp.quadratic_of(links), lp.sense)
        linking = Linking(lp.sense * lp.cost[links], lp.col_lower[links], lp.col_upper[links], quadratic)
        return Context(self.reach, linking)


@dataclass(frozen=True, eq=False)
class Amendments:
    """What the shards are to do to their vectors before the audit. No verdict rests on these."""

    ray_scale: float = 1.0
    drops_dust: bool = False
    """Whether values that are negligible in the method's units become zero."""
    prunes: bool = False
    polishings: Sequence[tuple[Ints, Floats]] = ()
    """For each polishing so far: its links, and the weights of their directions."""


@dataclass
class Piece:
    """One shard's share of an answer, or some of that."""

    vectors: Vectors
    """On its own rows and columns."""
    audit: Audit | None = None
    border: Vectors = field(default_factory=Vectors)
    """Its copies on the `links` and the `linking_rows` that it touches."""
    links: Ints = field(default_factory=_none)
    linking_rows: Ints = field(default_factory=_none)

    def __getstate__(self) -> dict[str, Any]:
        vectors = (
            v if v is None or isinstance(v, _Sparse) else _Sparse(v) for v in vars(self.vectors).values()
        )
        return {**vars(self), "vectors": Vectors(*vectors)}  # type: ignore[arg-type]


class _Sparse:
    """A vector that has travelled. A vertex is mostly zeros, which need not, nor be written in the client."""

    def __init__(self, vector: Floats) -> None:
        self._size, self._mask, self._values = len(vector), np.packbits(mask := vector != 0), vector[mask]

    def __len__(self) -> int:
        return self._size

    def __array__(self, *_: Any, **__: Any) -> Floats:
        self.write_into(vector := np.zeros(self._size))
        return vector

    def write_into(self, zeros: Floats) -> None:
        zeros[np.flatnonzero(np.unpackbits(self._mask).view(bool))] = self._values


class Answer(Protocol):
    """The way to the shards that hold some vectors of the minimisation."""

    frame: Frame

    def pieces(self, amendments: Amendments, context: Context | None) -> list[Piece]:
        """With a context, the shards audit their pieces."""

    def on_links(self, amendments: Amendments, links: Ints) -> Floats:
        """Return the sum of `Polish.on_links` for a further polishing."""


class WholeAnswer:
    """The answer for an LP that is one shard, in this process."""

    def __init__(self, lp: LP, vectors: Callable[[bool], Vectors]) -> None:
        """`vectors` returns them, with their dust dropped if it is told so."""
        self._block, self._vectors = whole_block(lp.minimisation()), vectors
        self.frame = Frame(lp, Reach.of(self._block))

    def pieces(self, amendments: Amendments, context: Context | None) -> list[Piece]:
        own = self._vectors(amendments.drops_dust).scaled(amendments.ray_scale)
        amend(self._block, own, amendments)
        piece = Piece(own, border=own.sliced(slice(0), slice(0)))
        if context:
            piece.audit = Audit(0)
            piece.audit.add_block(self._block, own, piece.border, context)
        return [piece]

    def on_links(self, amendments: Amendments, links: Ints) -> Floats:
        return np.zeros((0, 1))


def amend(block: Block, own: Vectors, amendments: Amendments, linking_rows: int = 0) -> None:
    """Prune and polish in place. The multipliers of the last `linking_rows` rows stay as they are."""
    if not (amendments.prunes or amendments.polishings):
        return
    if own.primal_ray is not None:
        if len(block.links) or linking_rows:
            return
        block, own = transposed(block), Vectors(dual_ray=own.primal_ray)
    y = own.multipliers
    assert y is not None
    y[:] = with_right_signs(y, block.row_lower, block.row_upper)
    y[:] = pruned(y, block, block.gradient(own.col_value) * (own.row_dual is not None), linking_rows)
    for links, weights in amendments.polishings:
        Polish(block, own, links, linking_rows).apply(weights)
        y[:] = with_right_signs(y, block.row_lower, block.row_upper)


def joined(shares: Iterable[Vectors]) -> Vectors:
    """Take the vectors from the shares, and return them end to end; None where some share has none."""
    shares, whole = list(shares), Vectors()
    for name in vars(Vectors()):
        if all(getattr(share, name) is not None for share in shares):
            ends = np.cumsum([len(getattr(share, name)) for share in shares], dtype=int)
            setattr(whole, name, vector := np.zeros(ends[-1:].sum()))
            with ThreadPoolExecutor() as pool:
                each = pool.map if len(vector) > _WORTH_THREADS else map
                list(each(partial(_move, name), shares, np.split(vector, ends)))
    return whole


def _move(name: str, share: Vectors, zeros: Floats) -> None:
    """Each share is freed as it is copied, so the answer never exists twice."""
    if isinstance(part := getattr(share, name), _Sparse):
        part.write_into(zeros)
    else:
        zeros[:] = part
    setattr(share, name, None)
