"""Puts the shards' pieces together, and audits the linking rows and columns, which no shard has whole."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.block import whole_block
from pdcut_dask.proof.answer import Frame, Piece, joined
from pdcut_dask.proof.check import ON_COLUMNS, Audit, Vectors
from pdcut_dask.proof.rejections import Lost, Rejected


def reduced(pieces: Sequence[Piece], frame: Frame) -> tuple[Vectors, Audit]:
    """Return the vectors in the order of the user's LP, and their audit. The pieces are used up."""
    audit, border = Audit(len(frame.links)), _agreed_border(pieces, frame)
    for piece in pieces:
        if piece.audit is None:
            raise Lost
        audit.add(piece.audit)
    audit.add_links(border, frame.context)
    before, after = border.sliced(slice(0), slice(None)), border.sliced(slice(None), slice(0))
    vectors = joined([before, *(piece.vectors for piece in pieces), after])
    for name, vector in vars(vectors).items():
        if vector is not None:
            setattr(
                vectors, name, _placed(vector, frame.col_order if name in ON_COLUMNS else frame.row_order)
            )
    if len(rows := frame.linking_rows):
        block = whole_block(frame.lp.minimisation().with_rows(rows))
        audit.add_rows(block, vectors.sliced(rows, slice(block.columns)), frame.context)
    if audit.imprints:
        order = frame.col_order if vectors.primal_ray is None else frame.row_order
        audit.imprints = [_placed(np.concatenate(audit.imprints), order)]
    return vectors, audit


def _agreed_border(pieces: Sequence[Piece], frame: Frame) -> Vectors:
    """Each shard has audited its own copy, so all copies must be the same."""
    border = Vectors()
    for name in vars(Vectors()):
        copies = [getattr(piece.border, name) for piece in pieces]
        if any(copy is None for copy in copies):
            continue
        on_columns = name in ON_COLUMNS
        places = [piece.links if on_columns else piece.linking_rows for piece in pieces]
        vector = np.full(len(frame.links if on_columns else frame.linking_rows), np.nan)
        for at, copy in zip(places, copies, strict=True):
            vector[at] = copy
        if not all(np.array_equal(vector[at], copy) for at, copy in zip(places, copies, strict=True)):
            raise Rejected("the shards disagree on a linking row or column")
        setattr(border, name, vector)
    return border


def _placed(vector: Floats, order: Ints | None) -> Floats:
    if order is None:
        return vector
    whole = np.full(len(vector), np.nan)
    whole[order] = vector
    return whole
