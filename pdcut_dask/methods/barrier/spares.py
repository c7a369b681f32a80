"""Each shard keeps a waypoint of its own and one of its partner's, so that a lost worker loses no iterate."""

from __future__ import annotations

import numpy as np

from pdcut_dask.blocks.communicator import Communicator
from pdcut_dask.interior.figures import Waypoint
from pdcut_dask.interior.form import Iterate
from pdcut_dask.model.arrays import Floats


def keeper_of(rank: int, count: int) -> int:
    """Half way round, as neighbours often share a worker or a node."""
    half = count // 2
    return rank + half if rank < half else (rank - half) % half


class Spares:
    def __init__(self, communicator: Communicator) -> None:
        self._communicator, rank, count = communicator, communicator.rank, communicator.count
        # All shards pass through these in one order, so that no two wait for each other.
        pairs = ((owner, keeper_of(owner, count)) for owner in range(count if count > 1 else 0))
        self._pairs = [pair for pair in pairs if rank in pair]
        self._kept: dict[tuple[int, int], Floats] = {}
        """By the number of steps and the owner."""

    def share(self, waypoint: Waypoint, safe: int) -> None:
        """The one after `safe` steps stays too, as this exchange may be cut short."""
        self._kept = {key: numbers for key, numbers in self._kept.items() if key[0] == safe}
        transport, rank, steps = self._communicator.transport, self._communicator.rank, waypoint.steps
        vectors = [vector.ravel() for vector in vars(waypoint.iterate).values()]
        self._kept[steps, rank] = np.concatenate([[waypoint.regularisation, len(vectors[0])], *vectors])
        for owner, keeper in self._pairs:
            if owner == rank:
                transport.send(keeper, self._kept[steps, rank])
            else:
                self._kept[steps, owner] = transport.receive(owner)

    def recover(self, steps: int) -> Waypoint | None:
        """Return the waypoint after so many steps, or None on all shards if one has been lost twice."""
        transport, rank, nothing = self._communicator.transport, self._communicator.rank, np.zeros(0)
        for owner, keeper in self._pairs:
            other, own = keeper if owner == rank else owner, self._kept.get((steps, owner), nothing)
            if owner == rank:
                transport.send(other, own)
            found = transport.receive(other)
            if owner != rank:
                transport.send(other, nothing if len(found) else own)
            if len(found):
                self._kept[steps, owner] = found
        if self._communicator.any((steps, rank) not in self._kept):
            return None
        (regularisation, size), rest = np.split(self._kept[steps, rank], [2])
        x, y, slacks, duals = np.split(
            rest, np.array([size, len(rest) - 4 * size, len(rest) - 2 * size], int)
        )
        return Waypoint(steps, regularisation, Iterate(x, y, slacks.reshape(-1, 2), duals.reshape(-1, 2)))
