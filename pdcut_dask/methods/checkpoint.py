"""A saved run."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdcut_dask.blocks.decomposition import Units
from pdcut_dask.blocks.scaling import Relaxation
from pdcut_dask.cuts.facts import Facts
from pdcut_dask.cuts.store import Stamp
from pdcut_dask.model.errors import FileError
from pdcut_dask.model.history import History
from pdcut_dask.model.lp import LP


@dataclass
class Checkpoint:
    method: str
    problem: str
    """A fingerprint of the user's numbers."""
    blocks: str
    """A fingerprint of the blocks that the facts are about."""
    layout: dict[str, Any]
    """How a whole LP was cut up, so that a resumed run cuts it in the same way."""
    state: dict[str, Any]
    history: History
    facts: list[tuple[Stamp, bytes]]
    units: Units | None = None
    """Those of the facts and the state. Version 1 has none."""
    relaxation: Relaxation = Relaxation(withholds=False)
    """That of the LP which the facts are about."""
    path: str = ""
    """The file that it was read from."""

    def layout_for(self, lp: LP) -> dict[str, Any]:
        """Return the layout, if it puts each row and column in one of its blocks, or in none."""
        names, sizes = self.layout.get("names"), {"rows": lp.rows, "columns": lp.columns}
        for axis, size in sizes.items():
            labels: Any = self.layout.get(axis)
            is_labels = (
                isinstance(labels, np.ndarray) and labels.dtype.kind == "i" and labels.shape == (size,)
            )
            if not (is_labels and isinstance(names, list) and (labels < len(names)).all()):
                raise FileError(self.path, "is damaged: its blocks do not fit the problem")
        return self.layout


def in_units(checkpoint: Checkpoint, old: Units, new: Units) -> Checkpoint:
    """Return the checkpoint as it would have been written under another scaling."""
    points, values = old.links / new.links, old.value / new.value
    if values == 1 and (points == 1).all():
        return checkpoint
    state = dict(checkpoint.state)
    for name, entry in checkpoint.state.items():
        kind = name.rpartition("_")[2]
        if kind in ("x", "centre"):
            state[name] = entry * points
        elif kind in ("p", "slopes"):
            state[name] = entry * values / (points if kind == "p" else points[state["links"]])
        elif kind in ("lower", "upper", "value", "predicted"):
            state[name] = entry * values
        elif kind == "radius":
            state[name] = entry * float(np.median(points)) if len(points) else entry
    tables = [Facts.from_bytes(data).rescaled(points, values).to_bytes() for _, data in checkpoint.facts]
    facts = [(stamp, table) for (stamp, _), table in zip(checkpoint.facts, tables, strict=True)]
    return replace(checkpoint, state=state, facts=facts, units=new)
