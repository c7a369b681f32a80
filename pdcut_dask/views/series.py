"""A history boiled down to the columns that the plots draw, of a size that does not grow with the run."""

from __future__ import annotations

import re
from typing import Any, TypeAlias

import numpy as np

from pdcut_dask.model.history import INTERIOR, SHARD_TIMES, History
from pdcut_dask.model.result import relative_gap

Columns: TypeAlias = dict[str, Any]

KINDS = ("cuts", "feasibility_cuts", "points", "rays")
MOST_POINTS = 1000
MOST_BLOCKS = 1000
NAMED_BLOCKS = 16
"""Up to this many blocks each have their name on the axis."""
SMALLEST_GAP = 1e-12
"""A log axis has no zero, so smaller gaps are drawn here."""
_PROGRESS = ("iteration", "seconds", "lower", "upper", "gap", *KINDS, *INTERIOR)


class Curves:
    """Samples a growing history at even steps, and reads each iteration only once."""

    def __init__(self, history: History) -> None:
        self.history = history
        self._read, self._stride = 0, 1
        self._counts = [0.0] * len(KINDS)
        self._samples: list[tuple[float, ...]] = []

    def columns(self) -> Columns:
        """Return the first iteration, the last, and evenly spaced ones between. Infinity becomes NaN."""
        size = len(self.history)
        while size > self._stride * MOST_POINTS:
            self._stride, self._samples = 2 * self._stride, self._samples[::2]
        due = range(len(self._samples) * self._stride + 1, size + 1, self._stride)
        self._samples.extend(self._sample(iteration) for iteration in due)
        last = [self._sample(size)] if size and (size - 1) % self._stride else []
        table = np.array(self._samples + last, dtype=float).reshape(-1, len(_PROGRESS))
        table[np.isinf(table)] = np.nan
        columns = dict(zip(_PROGRESS, table.T.copy(), strict=True))
        on_log_axes = ("gap", "primal_residual", "dual_residual")
        return {
            **columns,
            **{f"drawn_{name}": np.maximum(columns[name], SMALLEST_GAP) for name in on_log_axes},
        }

    def _sample(self, iteration: int) -> tuple[float, ...]:
        scalars = self.history.scalars
        for index, kind in enumerate(KINDS):
            self._counts[index] += sum(scalars[kind][self._read : iteration])
        self._read = iteration
        seconds, lower, upper = (scalars[n][iteration - 1] for n in ("seconds", "lower_bound", "upper_bound"))
        interior = [scalars[name][iteration - 1] if name in scalars else np.nan for name in INTERIOR]
        gap = relative_gap(*sorted(interior[:2])) if self.history.interior else relative_gap(lower, upper)
        return (iteration, seconds, lower, upper, gap, *self._counts, *interior)


def loads(history: History) -> tuple[Columns, Columns]:
    """Return the load of the busiest blocks, and that of every worker.

    Only a worker can be said to wait, as its blocks take turns. A block's time counts for its last worker.
    What comes before the first iteration, such as compiling, is no waiting.
    """
    names = sorted(set(history.workers), key=_naturally)
    place = {name: index for index, name in enumerate(names)}
    lane = np.array([place[name] for name in history.workers], dtype=np.int32)
    busy, pivots = history.totals["block_seconds"], history.totals["block_pivots"]
    seconds, first = history.scalars["seconds"], history.scalars["lp_seconds"][:1]
    elapsed = seconds[-1] - seconds[0] + first[0] if first else 0.0
    worked = np.bincount(lane, busy, len(names))
    waited = np.maximum(elapsed - worked, 0.0)
    names = [f"worker {name}" if name.isdigit() else name or "the client" for name in names]
    workers = {
        "row": np.arange(len(names), dtype=np.int32),
        "name": names,
        "lane": np.arange(len(names), dtype=np.int32),
        "blocks": np.bincount(lane, minlength=len(names)).astype(np.int32),
        "busy": worked,
        "waiting": waited,
        "end": worked + waited,
    }
    shown = np.arange(len(busy))
    if len(busy) > NAMED_BLOCKS:
        shown = np.argsort(-busy, kind="stable")[:MOST_BLOCKS]
        shown = shown[np.argsort(lane[shown], kind="stable")]
    blocks = {
        "row": np.arange(len(shown), dtype=np.int32),
        "name": [_in_words(history.labels["block"], index) for index in shown.tolist()],
        "worker": [names[index] for index in lane[shown].tolist()],
        "lane": lane[shown],
        "busy": busy[shown],
        "pivots": pivots[shown],
        "waiting": waited[lane[shown]],
    }
    merging, idle = (history.totals.get(name, 0 * busy)[shown] for name in SHARD_TIMES)
    blocks |= {
        "arithmetic": busy[shown] - merging,
        "merging": merging,
        "idle": idle,
        "end": busy[shown] + idle,
    }
    return blocks, workers


def named_rows(table: Columns) -> list[int]:
    """Return the rows that get their name on the axis: the busiest of those whose names do not overlap."""
    room = len(table["busy"]) / NAMED_BLOCKS
    # Among many blocks, a name could be taken for that of a longer bar close by, so only peaks get one.
    peaks = np.flatnonzero(np.diff(table["lane"], prepend=-1)) if room > 2 else table["row"]
    rows: list[int] = []
    for row in peaks[np.argsort(-table["busy"][peaks], kind="stable")].tolist():
        if all(abs(row - other) >= room for other in rows):
            rows.append(row)
    return sorted(rows)


def _in_words(labels: list[str], index: int) -> str:
    """The history's labels are short: `7`, `163..164` for a group of blocks, and `A` for a side."""
    label = labels[index]
    if len(labels) == 2 and labels == ["A", "B"]:
        return f"side {label}"
    first, dots, last = label.partition("..")
    if dots and first and last:
        return f"{'blocks ' * first.isdigit()}{first} to {last}"
    return f"block {label}" if label.isdigit() else label


def latest_range(steps: Columns, *names: str) -> list[float]:
    """Return the least and the most of these curves over the last third of the run, if they have values."""
    values = np.concatenate([steps[name][-max(len(steps[name]) // 3, 3) :] for name in names])
    values = values[np.isfinite(values)]
    return [float(values.min()), float(values.max())] if len(values) else [np.nan, np.nan]


def _naturally(name: str) -> str:
    """Sort worker 2 before worker 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)
