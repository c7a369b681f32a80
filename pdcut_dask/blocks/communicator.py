"""How the shards of one problem reach each other while their tasks run."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from pdcut_dask.model.arrays import Floats, Ints

T = TypeVar("T")
_NOTHING = np.zeros(0)
Visit = Callable[[int, Floats], None]


class Transport(Protocol):
    """Carries arrays between the tasks of one phase, in order. Each call may raise Stopped."""

    waited: float
    """The seconds that this task has spent waiting for the others."""

    def send(self, rank: int, numbers: Floats) -> None: ...

    def receive(self, rank: int) -> Floats: ...

    def all_are_running(self) -> None:
        """Hear that no task of the phase is still waiting for a thread."""


class Communicator:
    """Shard `rank` of `count`. All shards must make the same calls on it and on its trees, in one order."""

    transport: Transport
    """Each task brings its own."""

    def __init__(self, rank: int = 0, count: int = 1) -> None:
        self.rank, self.count = rank, count
        self.parent, self.children = rank & (rank - 1), list[int]()
        while (child := rank + 2 ** len(self.children)) < count and child & (child - 1) == rank:
            self.children.append(child)
        self._tree = Tree(self, None)

    def all_reduce(self, sums: Floats, maxima: Floats = _NOTHING) -> tuple[Floats, Floats]:
        """Return the sums and the maxima over all shards."""
        return self._tree.all_reduce(_NOTHING, np.add, sums, maxima)[1:]

    def sum(self, values: Floats) -> Floats:
        return self.all_reduce(values)[0]

    def max(self, values: Floats) -> Floats:
        return self.all_reduce(_NOTHING, values)[1]

    def any(self, *flags: object) -> bool:
        return bool(self.max(np.array([float(any(flags))]))[0])

    def gather(self, item: T) -> list[T]:
        """Return all shards' items on the first, in their order, and none on the others."""
        items = [item, *(each for child in self.children for each in _decoded(self.transport.receive(child)))]
        if self.rank:
            self.transport.send(self.parent, _encoded(items))
        return [] if self.rank else items

    def broadcast(self, item: Any) -> Any:
        """Return the first shard's item."""
        if self.count == 1:
            return item
        numbers = self.transport.receive(self.parent) if self.rank else _encoded(item)
        for child in reversed(self.children):
            self.transport.send(child, numbers)
        self.transport.all_are_running()
        return _decoded(numbers)


def _encoded(item: Any) -> Floats:
    data = pickle.dumps(item)
    return np.frombuffer(data + bytes(-len(data) % 8))


def _decoded(numbers: Floats) -> Any:
    return pickle.loads(numbers.data)


@dataclass(frozen=True, eq=False)
class Merge:
    """Joins the items of a run of shards with those of the next run, which begins at `child`."""

    child: int
    numbers: Ints
    """Of the items in its front. The first are `closed`: no shard outside the two runs touches them."""
    closed: int
    mine: Ints
    theirs: Ints
    """Where the items of either run stand in the front."""


class Tree:
    """A nested dissection of the shards. An item goes up only until it has met all shards that touch it."""

    def __init__(self, communicator: Communicator, items: Ints | None) -> None:
        """`items` has a row for each that this shard touches: its number, and its first and last shard."""
        self.communicator, self.merges, rank = communicator, list[Merge](), communicator.rank
        table = np.zeros((0, 3), int) if items is None else items
        self.size = len(table)
        for child in communicator.children:
            other = table if items is None else communicator.transport.receive(child).reshape(-1, 3)
            both = np.r_[table, other.astype(int)]
            is_open = (both[:, 1] < rank) | (both[:, 2] >= 2 * child - rank)
            keys = both[:, 0] + is_open * (both[:, 0].max(initial=0) + 1)
            _, first, places = np.unique(keys, return_index=True, return_inverse=True)
            closed = int(np.count_nonzero(~is_open[first]))
            self.merges.append(Merge(child, both[first, 0], closed, *np.split(places, [len(table)])))
            table = both[first[closed:]]
        if rank and items is not None:
            communicator.transport.send(communicator.parent, table.ravel().astype(float))

    def all_reduce(
        self,
        values: Floats,
        operation: np.ufunc = np.add,
        sums: Floats = _NOTHING,
        maxima: Floats = _NOTHING,
        visits: tuple[Visit, Visit] | None = None,
    ) -> tuple[Floats, Floats, Floats]:
        """Combine each item's values over the shards that touch it, and the sums and maxima over all.

        The `visits` may change each merge's front, on the way up and on the way down.
        """
        communicator, shape, fronts = self.communicator, values.shape[1:], []
        if communicator.count == 1:
            return values, sums, maxima
        transport, figures, count = communicator.transport, np.concatenate([sums, maxima]), len(sums)

        def send(rank: int, items: Floats) -> None:
            transport.send(rank, np.concatenate([figures, items.ravel()]))

        def receive(rank: int) -> tuple[Floats, Floats]:
            numbers = transport.receive(rank)
            return numbers[: len(figures)], numbers[len(figures) :].reshape(-1, *shape)

        for level, merge in enumerate(self.merges):
            other, theirs = receive(merge.child)
            figures[:count] += other[:count]
            np.maximum(figures[count:], other[count:], out=figures[count:])
            front = np.full((len(merge.numbers), *shape), 0.0 if operation is np.add else -np.inf)
            front[merge.mine] = values
            front[merge.theirs] = operation(front[merge.theirs], theirs)
            if visits:
                visits[0](level, front)
            fronts.append(front)
            values = front[merge.closed :]
        if communicator.rank:
            send(communicator.parent, values)
            figures, values = receive(communicator.parent)
        for level, merge in reversed(list(enumerate(self.merges))):
            (front := fronts[level])[merge.closed :] = values
            if visits:
                visits[1](level, front)
            send(merge.child, front[merge.theirs])
            values = front[merge.mine]
        transport.all_are_running()
        return values, figures[:count], figures[count:]
