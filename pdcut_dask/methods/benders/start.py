"""The first `x` of the many-block method: the best one for a few blocks that stand for all."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.communicator import Communicator
from pdcut_dask.blocks.variation import scenarios_between, spelt_out, stack, weights_of
from pdcut_dask.cuts.facts import Kind
from pdcut_dask.cuts.oracle import Oracle
from pdcut_dask.highs.meter import Meter
from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.model.arrays import Floats, Ints, Mask
from pdcut_dask.model.block import Block, Linking
from pdcut_dask.model.options import Options


def start_from_sample(
    blocks: Sequence[Block],
    root: Block,
    linking: Linking,
    uses: Ints,
    all_scenarios: int,
    peers: Communicator,
    meter: Meter,
) -> Floats | None:
    """Solve the root with some of the peers' blocks, their costs and shares scaled up to stand for all."""
    own = np.zeros((peers.count, 3))
    own[peers.rank] = np.sum([(b.count, b.rows * b.count, weights_of(b).sum()) for b in blocks], axis=0)
    totals = np.cumsum(np.r_[np.zeros((1, 3)), peers.sum(own.ravel()).reshape(-1, 3)], axis=0)
    scenarios, rows, weight = totals[-1]
    share = np.clip(tuned.START_SHARE * rows, *tuned.START_ROWS) / max(rows, 1)
    wanted = max(int(min(share, 1 / 4) * scenarios), 1)
    chosen = ((np.arange(wanted) + 0.5) * scenarios // wanted - totals[peers.rank, 0]).astype(int)
    found = peers.gather(
        [each for at in chosen[chosen >= 0] for each in scenarios_between(blocks, at, at + 1)]
    )
    if not (sample := [block for some in found for block in some]):
        return None
    factor = all_scenarios / scenarios * weight / (sum(weights_of(block).sum() for block in sample) or 1.0)
    scaled = [replace(block, cost=factor * block.cost) for block in map(spelt_out, sample)]

    # A link to a block outside the sample stays put, or the sample would get its energy for nothing.
    outside = np.bincount(np.concatenate([block.links for block in sample]), minlength=len(uses)) < uses
    shares, rest = (uses == 1) & ~outside, np.clip(0.0, linking.lower, linking.upper)
    scale = np.where(shares, all_scenarios / wanted, 1.0)
    pinned = Linking(
        linking.cost * scale, *(np.where(outside, rest, b) for b in (linking.lower, linking.upper))
    )
    stretched = replace(root, B=sp.csr_array(root.B * scale[root.links]))
    if outside.any() and (x := best_for([stretched, *scaled], pinned, meter)) is not None:
        return np.where(outside & (uses == 1), _like(root, x, shares), x)
    return best_for([root, *scaled], linking, meter)


def best_for(blocks: Sequence[Block], linking: Linking, meter: Meter) -> Floats | None:
    """If there is no best, any feasible `x` will do."""
    oracle = Oracle(stack(blocks), meter, Options(), linking)
    found = oracle.price(np.zeros(len(linking)))
    found = next(iter(oracle.any_point()), None) if found and found.kind == Kind.RAY else found
    return found.vector if found and found.kind == Kind.POINT else None


def _like(root: Block, x: Floats, known: Mask) -> Floats:
    """Give each link the value at which it adds to the root's rows what the known ones add on average."""
    on_known = root.B[:, known[root.links]]
    typical = on_known @ x[root.links][known[root.links]] / np.maximum(np.diff(on_known.indptr), 1)
    guess = x.copy()
    guess[root.links] = typical @ root.B / np.maximum((root.B**2).sum(axis=0), 1e-300)
    return guess
