"""The numbers of the core that a stoch file makes random. Each is a slot, numbered as it first appears."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pdcut_dask.files.cleaning import NEGLIGIBLE_ENTRY
from pdcut_dask.files.mps.bounds import BOUND_TYPES
from pdcut_dask.files.mps.records import fortran_number
from pdcut_dask.files.smps.periods import Core, Periods, looks_ahead
from pdcut_dask.files.text import TextFile
from pdcut_dask.files.words import quoted
from pdcut_dask.model.arrays import INFINITE_BOUND, LARGEST_ENTRY, Ints

NONE = -1
LARGEST = {"entry": LARGEST_ENTRY, "cost": INFINITE_BOUND}
_USUAL_SET_NAMES = {"rhs": ("RHS", "RIGHT"), "range": ("RANGE", "RNG")}
_WORDING = {
    "rhs": "the right-hand side of {row}",
    "range": "the range of {row}",
    "cost": "the cost of {column}",
    "col_lower": "the lower bound of {column}",
    "col_upper": "the upper bound of {column}",
    "entry": "the entry of {column} in {row}",
}


class Slot(NamedTuple):
    kind: str
    """rhs, range, cost, col_lower, col_upper or entry."""
    row: int
    column: int
    stage: int
    core_value: float
    """NaN for the range of a row that has none."""


class Slots:
    """Turns the names and numbers on a line into slots and their values."""

    foresight = ""
    """Says which data a sample makes known in advance, if any."""

    def __init__(self, file: TextFile, core: Core, periods: Periods) -> None:
        self.file, self.core, self.periods = file, core, periods
        self.all: list[Slot] = []
        self._numbers: dict[tuple[str, int, int], int] = {}
        self._by_names: dict[tuple[str, str], tuple[int, ...]] = {}
        self._sets = {kind: core.model.sets[kind] for kind in _USUAL_SET_NAMES}
        self._has_warned_of_no_effect = False

    def stages(self) -> Ints:
        return np.array([slot.stage for slot in self.all], dtype=np.int64)

    def describe(self, number: int) -> str:
        slot, lp = self.all[number], self.core.lp
        row = "" if slot.row == NONE else quoted(lp.row_name(slot.row))
        column = "" if slot.column == NONE else quoted(lp.col_name(slot.column))
        return _WORDING[slot.kind].format(row=row, column=column)

    def names_entry(self, fields: list[str]) -> bool:
        """Tell whether the line starts with a column or a set and then a row, whatever it may look like."""
        if len(fields) < 3 or not self.core.has_row(fields[1]):
            return False
        return fields[0] in self.core.columns or any(fields[0] in names for names in self._sets.values())

    def is_bound(self, fields: list[str]) -> bool:
        return fields[0].upper() in BOUND_TYPES and not self.names_entry(fields)

    def of_entry(self, name: str, row: str, line: int) -> tuple[int, ...]:
        """Return the slot for a column or a set, and a row; or none, for an N row that is dropped."""
        found = self._by_names.get((name, row))
        if found is None:
            found = self._by_names[name, row] = self._look_up(name, row, line)
        return found

    def of_bound(self, side: str, column: str, line: int) -> int:
        if column not in self.core.columns:
            raise self.file.error(f"column {quoted(column)} is not in the core file", line)
        return self._number(side, NONE, self.core.columns[column])

    def require_set_in_use(self, name: str, kind: str, line: int) -> None:
        if name in self.core.model.unused_sets.get(kind, ()):
            raise self.file.error(f"set {quoted(name)} is not in use, as only the core's first counts", line)

    def number(self, word: str, line: int) -> float:
        value = fortran_number(word.encode())
        if math.isnan(value):
            raise self.file.error(f"{quoted(word)} is not a number", line)
        return value

    def value(self, number: int, given: float, mode: str, line: int) -> float:
        """Return what the slot holds once the given number has replaced or changed the core's."""
        slot = self.all[number]
        if mode != "REPLACE":
            given = slot.core_value + given if mode == "ADD" else slot.core_value * given
            if math.isnan(given):
                raise self.file.error(f"{mode} needs a finite core value for {self.describe(number)}", line)
            if math.isinf(slot.core_value) or (mode == "MULTIPLY" and slot.core_value == 0):
                self._warn_of_no_effect(number, mode, line)
        size = abs(given)
        if size >= LARGEST_ENTRY:
            if size >= LARGEST.get(slot.kind, math.nan):
                raise self.file.error(f"the coefficient is too large ({LARGEST[slot.kind]:g} or more)", line)
            return given if size < INFINITE_BOUND else math.copysign(math.inf, given)
        return 0.0 if size <= NEGLIGIBLE_ENTRY and slot.kind == "entry" else given

    def _warn_of_no_effect(self, number: int, mode: str, line: int) -> None:
        if not self._has_warned_of_no_effect:
            self._has_warned_of_no_effect = True
            self.file.warn(
                f"{mode} has no effect in line {line}, as {self.describe(number)} is "
                f"{self.all[number].core_value:g} in the core"
            )

    def _look_up(self, name: str, row_name: str, line: int) -> tuple[int, ...]:
        core = self.core
        kind = self._kind(name, line)
        self.require_set_in_use(name, kind, line)
        if not core.has_row(row_name):
            raise self.file.error(f"row {quoted(row_name)} is not in the core file", line)
        column = core.columns[name] if kind == "entry" else NONE
        if row_name == core.model.objective_name:
            if kind != "entry":
                raise self.file.error("a random constant in the objective is not supported", line)
            return (self._number("cost", NONE, column),)
        if row_name in core.model.free_rows:
            return ()
        row = core.rows[row_name]
        if kind == "entry" and self.periods.of_column[column] > self.periods.of_row[row]:
            raise self.file.error(looks_ahead(core, self.periods, row, column), line)
        return (self._number(kind, row, column),)

    def _kind(self, name: str, line: int) -> str:
        kinds = [kind for kind, names in self._sets.items() if name in names]
        kinds += ["entry"] * (name in self.core.columns)
        if len(kinds) > 1:
            cause = f"{quoted(name)} is ambiguous: it names more than one of a column, an RHS and a range set"
            raise self.file.error(cause, line)
        # Any other name could be a mistyped column, so only the usual ones are taken for a set.
        for kind, usual in _USUAL_SET_NAMES.items():
            known = [*map(str.upper, self._sets[kind]), "RHS" if kind == "rhs" else "RANGES"]
            if name.upper() in known or (not self._sets[kind] and name.upper().startswith(usual)):
                kinds.append(kind)
        if kinds:
            return kinds[0]
        if name in self.core.model.sets["bound"]:
            raise self.file.error("a random bound needs its type, such as UP, before the set's name", line)
        raise self.file.error(f"{quoted(name)} is not a column, RHS set or range set of the core file", line)

    def _number(self, kind: str, row: int, column: int) -> int:
        if (kind, row, column) not in self._numbers:
            model, lp = self.core.model, self.core.lp
            if kind == "entry":
                start, stop = lp.matrix.indptr[row : row + 2]
                value = lp.matrix.data[start:stop][lp.matrix.indices[start:stop] == column].sum()
            elif row == NONE:
                value = getattr(lp, kind)[column]
            else:
                value = (model.rhs if kind == "rhs" else model.ranges)[row]
            stage = self.periods.of_column[column] if row == NONE else self.periods.of_row[row]
            self._numbers[kind, row, column] = len(self.all)
            self.all.append(Slot(kind, row, column, int(stage), float(value)))
        return self._numbers[kind, row, column]
