"""The entries of a result that are shown by name: the decision, and the largest of the others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.grouping import grouped
from pdcut_dask.model.result import Result

_OF_A_LONG_GROUP = 10


@dataclass(frozen=True)
class Entries:
    """Some variables of one name, or all that have no index."""

    title: str
    shown: list[tuple[str, float]]
    rest: str
    """Says what is left out."""


@dataclass(frozen=True)
class Decision:
    heading: str
    groups: list[Entries]


def decision(result: Result, room: int) -> Decision | None:
    """Return the linking variables by name. The shortest groups come first, whole while there is room.

    Those are the capacities and the like; a long group is most often a level that each slice hands on.
    """
    if result.primal_ray is not None or not (found := result._named_x()) or not found[0]:
        return None
    (names, values), parts, groups = found, result._breakdown, []
    by_name = grouped(names)
    singles = [group.places[0] for group in by_name if len(group) == 1]
    runs = [("", singles)] * bool(singles) + [
        (str(group), group.places) for group in by_name if len(group) > 1
    ]
    for title, places in sorted(runs, key=lambda run: len(run[1])):
        own, room = values[places], room - len(places)
        if room >= 0 or len(places) <= 2:
            groups.append(Entries(title, [(names[at], values[at] + 0.0) for at in places], ""))
            continue
        shown = largest(own, [names[at] for at in places], "", 0 if groups else _OF_A_LONG_GROUP)
        span = f"{len(own):,} values from {own.min() + 0.0:.6g} to {own.max() + 0.0:.6g}"
        groups.append(Entries(title, shown, f"{span}, of which {np.count_nonzero(own):,} are not 0"))
    is_list = parts is not None and parts.columns.order is None and len(parts.names) > 0
    return Decision("First stage" if is_list else "Linking variables", groups)


def largest(values: Floats, names: Sequence[str] | None, stem: str, count: int) -> list[tuple[str, float]]:
    used = np.flatnonzero(values)
    top = used[np.argsort(-np.abs(values[used]), kind="stable")[:count]].tolist()
    return [(f"{stem}{at}" if names is None else names[at], values[at]) for at in top]
