"""The BOUNDS section of an MPS file."""

from __future__ import annotations

import numpy as np

from pdcut_dask.formats.cleaning import check_bounds, refuse_any, with_infinities
from pdcut_dask.formats.mps_records import Records
from pdcut_dask.formats.names import UNKNOWN, NameTable
from pdcut_dask.formats.text import TextFile
from pdcut_dask.formats.words import quoted
from pdcut_dask.model.arrays import Floats, Ints, Mask

_UNSET, _VALUE = np.nan, 2.0  # _VALUE stands for the number on the line.
_TYPES = {  # The lower bound, the upper bound, and whether the column is integer.
    "LO": (_VALUE, _UNSET, False),
    "UP": (_UNSET, _VALUE, False),
    "FX": (_VALUE, _VALUE, False),
    "FR": (-np.inf, np.inf, False),
    "MI": (-np.inf, _UNSET, False),
    "PL": (_UNSET, np.inf, False),
    "BV": (0.0, 1.0, True),
    "LI": (_VALUE, _UNSET, True),
    "UI": (_UNSET, _VALUE, True),
}
_REFUSED_TYPES = {
    "SC": "semi-continuous variables are not supported",
    "SI": "semi-integer variables are not supported",
}


class Bounds:
    """Collects the lines of the section, and then works out each column's bounds."""

    def __init__(self, file: TextFile) -> None:
        self.file = file
        self.set_names = NameTable()
        self._columns: list[Ints] = [np.empty(0, np.int32)]
        self._effects: list[Floats] = [np.empty((0, 3))]

    def add(self, records: Records, column_numbers: NameTable) -> None:
        file, sizes, lines = self.file, records.sizes, records.lines
        effects = self._effects_of_types(records)
        takes_value = effects == _VALUE
        has_value = takes_value.any(axis=1)
        malformed = (sizes < 2 + has_value) | (sizes > 4)
        refuse_any(file, malformed, lines, "expected a bound type, a set name, a column and a value")

        # `FR x 0`, with a needless value, has as many fields as `FR set x`.
        ends_in_column = column_numbers.find(records.field(sizes - 1)) != UNKNOWN
        second_is_column = column_numbers.find(records.field(1)) != UNKNOWN
        has_set = (sizes == 4) | ((sizes == 3) & ~has_value & (ends_in_column | ~second_is_column))
        self.set_names.add(records[has_set].field(1))
        names = records.field(1 + has_set)
        columns = column_numbers.find(names)
        if (unknown := columns == UNKNOWN).any():
            at = unknown.argmax()
            if ends_in_column[at] and has_value[at] and sizes[at] == 3:
                raise file.error("the bound has no value", lines[at])
            raise file.error(f"column {quoted(names.word(at))} is not declared in COLUMNS", lines[at])

        values = np.zeros(len(records))
        values[has_value] = records.numbers(records.field(sizes - 1)[has_value], lines[has_value])
        effects = np.where(takes_value, with_infinities(values)[:, None], effects)
        check_bounds(file, effects[:, 0], effects[:, 1], lines)
        self._columns.append(columns)
        self._effects.append(effects)

    def _effects_of_types(self, records: Records) -> Floats:
        spellings = NameTable()
        numbers = spellings.add(records.field(0))
        names = [name.upper() for name in spellings.names()]
        for number, name in enumerate(names):
            if name not in _TYPES:
                cause = _REFUSED_TYPES.get(name, f"{quoted(name)} is not a bound type")
                raise self.file.error(cause, records.lines[(numbers == number).argmax()])
        return np.array([_TYPES[name] for name in names])[numbers]

    def resolve(self, marked_integer: Mask, names: list[str]) -> tuple[Floats, Floats, Mask]:
        """Return the lower bounds, the upper bounds, and which columns are integer."""
        columns, effects = np.concatenate(self._columns), np.concatenate(self._effects)
        sets_side = ~np.isnan(effects[:, :2])
        if (ignored := _repeats(columns, sets_side)).any():
            self.file.warn(
                f"column {names[columns[ignored.argmax()]]!r} is bounded twice on one side; the first line "
                f"counts, as in HiGHS ({ignored.sum():,} ignored in all)"
            )
        lower, upper = np.zeros(len(names)), np.full(len(names), np.inf)
        for side, bounds in enumerate((lower, upper)):
            applies = sets_side[:, side] & ~ignored
            bounds[columns[applies]] = effects[applies, side]

        binary = marked_integer.copy()
        binary[columns] = False
        upper[binary] = 1.0
        if binary.any():
            self.file.warn(
                f"integer columns without bounds, such as {names[binary.argmax()]!r}, "
                "lie in [0, 1], as in HiGHS"
            )
        integer = marked_integer.copy()
        integer[columns[(effects[:, 2] != 0) & ~ignored]] = True
        return lower, upper, integer


def _repeats(columns: Ints, sets_side: Mask) -> Mask:
    """Mark the lines that set a side which is set already. Such a line sets neither side."""
    most_per_side = np.maximum(*(np.bincount(columns, sets) for sets in sets_side.T))
    repeats = np.zeros(len(columns), bool)
    taken: set[tuple[int, int]] = set()
    for at in np.flatnonzero(most_per_side[columns] > 1):
        sides = {(columns[at], side) for side in (0, 1) if sets_side[at, side]}
        repeats[at] = not taken.isdisjoint(sides)
        if not repeats[at]:
            taken |= sides
    return repeats
