"""One stage's part of the core, and how it differs between the stage's nodes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pdcut_dask.files.mps.rows import row_bounds
from pdcut_dask.files.smps.slots import Slots
from pdcut_dask.files.smps.tree import Level
from pdcut_dask.files.words import quoted
from pdcut_dask.model import duality
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.block import Change
from pdcut_dask.model.lp import LP, if_any


@dataclass(frozen=True, eq=False)
class Sparsity:
    """The places of a matrix's entries, row by row, and in a row by stage and column."""

    row_sizes: Ints
    stages: Ints
    columns: Ints
    """Counted within their stage."""


class StageModel:
    """`arrays` and `changes` go by the names in a Block. B has the entries in first-stage columns."""

    def __init__(self, slots: Slots, number: int, level: Level, relax: bool) -> None:
        lp, periods = slots.core.lp, slots.periods
        self.level, self._slots, self._number = level, slots, number
        self._rows = np.flatnonzero(periods.of_row == number)
        self._columns = np.flatnonzero(periods.of_column == number)
        self.row_names = [lp.row_name(row) for row in self._rows.tolist()]
        self.col_names = [lp.col_name(column) for column in self._columns.tolist()]
        self.integer = slots.core.model.integer[self._columns] & (not relax)
        self.arrays: dict[str, Floats] = {}
        self.changes: dict[str, Change] = {}
        """With a row for each node."""
        self.patterns: dict[str, Sparsity] = {}

        mine = [slot for slot in slots.all if slot.stage == number]
        self._kinds = np.array([slot.kind for slot in mine], dtype=str)
        self._slot_rows = np.searchsorted(self._rows, [slot.row for slot in mine])
        self._slot_columns = np.array([slot.column for slot in mine], dtype=np.int64)
        self._add_rows()
        self._add_columns()
        self._add_matrices()
        if number:  # Crossed bounds in the first stage are an infeasible LP, which `solve` reports.
            self._check_columns()

    def as_lp(self) -> LP:
        """Return the first stage, whose one node has all of its entries in B."""
        arrays, pattern = {name: array.copy() for name, array in self.arrays.items()}, self.patterns["B"]
        for name, change in self.changes.items():
            arrays[name][change.places] = change.values[0]
        shape, core = (len(self._rows), len(self._columns)), self._slots.core.lp
        matrix = sp.csr_array((arrays["B"], pattern.columns, np.r_[0, np.cumsum(pattern.row_sizes)]), shape)
        matrix.eliminate_zeros()
        bounds = arrays["row_lower"], arrays["row_upper"], arrays["col_lower"], arrays["col_upper"]
        names = self.row_names, self.col_names
        return LP(arrays["cost"], matrix, *bounds, core.offset, core.maximize, *names, if_any(self.integer))

    def finiteness(self) -> Ints:
        """Number the nodes so that two are equal if the same bounds are finite in both."""
        names = ("row_lower", "row_upper", "col_lower", "col_upper")
        finite = np.hstack([np.isfinite(self.changes[name].values) for name in names])
        if (finite == finite[0]).all():
            return np.zeros(len(finite), int)
        return np.unique(np.packbits(finite, axis=1), axis=0, return_inverse=True)[1].ravel()

    def _add_rows(self) -> None:
        model, rows = self._slots.core.model, self._rows
        places = np.unique(self._slot_rows[np.isin(self._kinds, ("rhs", "range"))])
        tables = []
        for kind, core in (("rhs", model.rhs), ("range", model.ranges)):
            table, chosen = core[None, rows[places]], self._kinds == kind
            if chosen.any():
                table = np.repeat(table, len(self.level), axis=0)
                table[:, np.searchsorted(places, self._slot_rows[chosen])] = self.level.values[:, chosen]
            tables.append(table)
        lower, upper = row_bounds("".join(model.row_types[row] for row in rows[places]), *tables)
        for node, at in np.argwhere(np.isposinf(lower) | np.isneginf(upper))[:1]:
            self._refuse(node, f"row {quoted(self.row_names[places[at]])} has an infinite right-hand side")
        for name, values in (("row_lower", lower), ("row_upper", upper)):
            self.arrays[name] = getattr(model.lp, name)[rows]
            differs = (values != self.arrays[name][places]).any(axis=0)
            for_each_node = np.broadcast_to(values[:, differs], (len(self.level), differs.sum()))
            self.changes[name] = Change(places[differs], for_each_node)

    def _add_columns(self) -> None:
        for name in ("cost", "col_lower", "col_upper"):
            chosen = self._kinds == name
            self.arrays[name] = getattr(self._slots.core.lp, name)[self._columns]
            places = np.searchsorted(self._columns, self._slot_columns[chosen])
            self.changes[name] = Change(places, self.level.values[:, chosen])

    def _add_matrices(self) -> None:
        stage_of = self._slots.periods.of_column
        width, in_order = len(stage_of), np.argsort(stage_of, kind="stable")
        rank, sorted_stages = np.argsort(in_order), stage_of[in_order]
        core = self._slots.core.lp.matrix[self._rows].tocoo()
        core_keys = core.row.astype(np.int64) * width + rank[core.col]
        slot_keys = self._slot_rows * width + rank[self._slot_columns]
        for name, linking in (("A", False), ("B", True)):
            held = (stage_of[core.col] == 0) == linking
            chosen = (self._kinds == "entry") & ((stage_of[self._slot_columns] == 0) == linking)
            keys = np.union1d(core_keys[held], slot_keys[chosen])
            self.arrays[name] = np.zeros(len(keys))
            self.arrays[name][np.searchsorted(keys, core_keys[held])] = core.data[held]
            self.changes[name] = Change(
                np.searchsorted(keys, slot_keys[chosen]), self.level.values[:, chosen]
            )
            rows, ranks = np.divmod(keys, width)
            stages = sorted_stages[ranks]
            columns = ranks - np.searchsorted(sorted_stages, stages)
            self.patterns[name] = Sparsity(np.bincount(rows, minlength=len(self._rows)), stages, columns)

    def _check_columns(self) -> None:
        names = ("col_lower", "col_upper")
        crossed = np.flatnonzero(self.arrays["col_lower"] > self.arrays["col_upper"])
        places = np.unique(np.concatenate([crossed, *(self.changes[name].places for name in names)]))
        lower, upper = tables = [np.tile(self.arrays[name][places], (len(self.level), 1)) for name in names]
        for name, table in zip(names, tables, strict=True):
            table[:, np.searchsorted(places, self.changes[name].places)] = self.changes[name].values
        bad = duality.crossed(lower, upper) | np.isposinf(lower) | np.isneginf(upper)
        for node, at in np.argwhere(bad)[:1]:
            bounds = f"lower bound {lower[node, at]:g} and upper bound {upper[node, at]:g}"
            self._refuse(node, f"column {quoted(self.col_names[places[at]])} has crossed bounds: {bounds}")

    def _refuse(self, node: int, cause: str) -> None:
        periods, name = self._slots.periods, self.level.names[node]
        where = f"node {name} of period {quoted(periods.names[self._number])}"
        raise self._slots.file.error(f"in {f'scenario {name}' if len(periods) == 2 else where}, {cause}")
