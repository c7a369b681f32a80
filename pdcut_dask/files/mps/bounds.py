"""The BOUNDS section of an MPS file."""

from __future__ import annotations

import numpy as np

from pdcut_dask.files.cleaning import check_bounds, with_infinities
from pdcut_dask.files.mps.records import Records, fortran_numbers
from pdcut_dask.files.mps.sets import Sets
from pdcut_dask.files.names import UNKNOWN, NameTable
from pdcut_dask.files.text import TextFile
from pdcut_dask.files.words import quoted
from pdcut_dask.model.arrays import Floats, Ints, Mask

_UNSET, GIVEN = np.nan, 2.0  # GIVEN stands for the number on the line.
BOUND_TYPES = {  # The lower bound, the upper bound, and whether the column is integer.
    "LO": (GIVEN, _UNSET, False),
    "UP": (_UNSET, GIVEN, False),
    "FX": (GIVEN, GIVEN, False),
    "FR": (-np.inf, np.inf, False),
    "MI": (-np.inf, _UNSET, False),
    "PL": (_UNSET, np.inf, False),
    "BV": (0.0, 1.0, True),
    "LI": (GIVEN, _UNSET, True),
    "UI": (_UNSET, GIVEN, True),
}
_REFUSED_TYPES = {
    "SC": "semi-continuous variables are not supported",
    "SI": "semi-integer variables are not supported",
}
_MALFORMED = "expected a bound type, a set name, a column and a value"


class ColumnBounds:
    """Collects the lines of the section, and then works out each column's bounds."""

    def __init__(self, file: TextFile, column_names: NameTable) -> None:
        self.file, self.sets, self._column_names = file, Sets("BOUNDS"), column_names
        self._columns: list[Ints] = [np.empty(0, np.int32)]
        self._effects: list[Floats] = [np.empty((0, 3))]
        self._first_undeclared: tuple[bytes, int] | None = None

    def add(self, records: Records) -> None:
        if not (records := records.without_remarks(2, self._column_names)):
            return
        file, sizes, lines = self.file, records.sizes, records.lines
        effects = self._effects_of_types(records)
        takes_value = effects == GIVEN
        has_value = takes_value.any(axis=1)
        malformed = (sizes < 2 + has_value) | (sizes > 4)
        file.refuse_any(malformed, lines, _MALFORMED)

        has_set = self._has_set(records, has_value)
        self.sets.add(records, 1, has_set)
        values = np.zeros(len(records))
        values[has_value] = records.numbers(records.field(sizes - 1)[has_value], lines[has_value])
        effects = np.where(takes_value, with_infinities(values)[:, None], effects)
        check_bounds(file, effects[:, 0], effects[:, 1], lines)
        self._columns.append(self._column_numbers(records, has_set))
        self._effects.append(effects)

    def _has_set(self, records: Records, has_value: Mask) -> Mask:
        """`FR x 0`, with a needless value, has as many fields as `FR set x`; `UP set x` lacks its value."""
        sizes, find = records.sizes, self._column_names.find
        has_set = sizes == 4
        for_certain = has_set & has_value | (sizes == 2)
        unsure, has_value = records[~for_certain], has_value[~for_certain]
        lasts = unsure.field(unsure.sizes - 1)
        ends_in_column, second_is_column = find(lasts) != UNKNOWN, find(unsure.field(1)) != UNKNOWN
        lacks_value = has_value & ends_in_column & ~second_is_column
        self.file.refuse_any(lacks_value, unsure.lines, "the bound has no value")
        # In fixed format, `FR set 1 x` has a set with a space in its name.
        has_two_columns = (unsure.sizes == 4) & ends_in_column
        has_two_columns[has_two_columns] = np.isnan(fortran_numbers(lasts[has_two_columns]))
        self.file.refuse_any(has_two_columns, unsure.lines, _MALFORMED)
        is_new = ~has_value & ~ends_in_column & ~second_is_column
        is_new[is_new] = np.isnan(fortran_numbers(lasts[is_new]))
        has_set[~for_certain] |= ~has_value & (ends_in_column | is_new)
        return has_set

    def _column_numbers(self, records: Records, has_set: Mask) -> Ints:
        """A column that no row and no cost uses may appear here first."""
        names = records.field(1 + has_set)
        columns = self._column_names.find(names)
        if len(new := np.flatnonzero(columns == UNKNOWN)):
            is_set = ~has_set[new] & (self.sets.names.find(names[new]) != UNKNOWN)
            self.file.refuse_any(is_set, records.lines[new], "the bound has no column")
            self._first_undeclared = self._first_undeclared or (names.word(new[0]), records.lines[new[0]])
            columns[new] = self._column_names.add(names[new])
        return columns

    def _effects_of_types(self, records: Records) -> Floats:
        spellings = NameTable()
        numbers = spellings.add(records.field(0))
        names = [name.upper() for name in spellings.names()]
        for number, name in enumerate(names):
            if name not in BOUND_TYPES:
                cause = _REFUSED_TYPES.get(name, f"{quoted(name)} is not a bound type")
                raise self.file.error(cause, records.lines[(numbers == number).argmax()])
        return np.array([BOUND_TYPES[name] for name in names])[numbers]

    def resolve(self, marked_integer: Mask, names: list[str]) -> tuple[Floats, Floats, Mask]:
        """Return the lower bounds, the upper bounds, and which columns are integer."""
        if self._first_undeclared:
            name, line = self._first_undeclared
            self.file.warn(
                f"column {quoted(name)} of line {line} is not declared in COLUMNS; any such column is added "
                "without entries, as in HiGHS, so check its spelling"
            )
        columns, effects = np.concatenate(self._columns), np.concatenate(self._effects)
        used = self.sets.in_use(self.file, columns)
        columns, effects = columns[used], effects[used]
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
        opened = upper < 0
        opened[columns[sets_side[:, 0] & ~ignored]] = False
        lower[opened] = -np.inf
        if opened.any():
            self.file.warn(
                f"column {names[opened.argmax()]!r} has a negative upper bound and no lower bound, which is "
                f"then -infinity, as in CPLEX and Gurobi; HiGHS keeps 0 ({opened.sum():,} in all)"
            )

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
