"""The MPS reader."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pdcut_dask.formats import cleaning
from pdcut_dask.formats.cleaning import refuse_any, with_infinities
from pdcut_dask.formats.mps_bounds import Bounds
from pdcut_dask.formats.mps_records import Records, fixed_records, free_records, has_name_with_space
from pdcut_dask.formats.mps_sections import Splitter, data_by_section, has_maximize_comment
from pdcut_dask.formats.names import UNKNOWN, NameTable
from pdcut_dask.formats.text import TextFile
from pdcut_dask.formats.words import Words, quoted
from pdcut_dask.model.arrays import INFINITE_BOUND, Floats, Ints, Mask, Matrix
from pdcut_dask.model.errors import FileError
from pdcut_dask.model.lp import LP

_SENSES = {
    **dict.fromkeys((b"MAX", b"MAXIMIZE", b"MAXIMISE", b"MAXIMUM"), True),
    **dict.fromkeys((b"MIN", b"MINIMIZE", b"MINIMISE", b"MINIMUM"), False),
}


@dataclass(frozen=True, eq=False)
class MpsModel:
    """An LP, and what else its MPS file says. The vectors follow the LP's rows and columns."""

    lp: LP
    integer: Mask
    objective_name: str | None
    objective_position: int | None
    """How many of the LP's rows are declared before the objective."""
    dropped_rows: dict[str, int]
    """The other N rows, each with how many of the LP's rows are declared before it."""
    row_types: str
    """One letter for each row: L, G or E."""
    rhs: Floats
    ranges: Floats
    """NaN for a row without a range."""
    rhs_sets: list[str]
    range_sets: list[str]
    bound_sets: list[str]


def read_mps(file: TextFile) -> MpsModel:
    """Read free format, and failing that, fixed format."""
    try:
        return _Parser(file).parse(free_records)
    except FileError as error:
        if error.line is None:
            raise
        free_error = error.with_traceback(None)
    # Names with spaces always break the free format, and nothing else needs the fixed one.
    if not has_name_with_space(free_error.text or ""):
        raise free_error
    try:
        return _Parser(file).parse(fixed_records)
    except FileError as fixed_error:
        raise (free_error if fixed_error.line == free_error.line else fixed_error) from None


def row_bounds(row_types: str, rhs: Floats, ranges: Floats) -> tuple[Floats, Floats]:
    """Return the lower and upper bounds that rows of these types, right-hand sides and ranges have."""
    types = np.frombuffer(row_types.encode(), "S1")
    width = np.where(np.isnan(ranges), np.where(types == b"E", 0.0, np.inf), with_infinities(np.abs(ranges)))
    reaches_down = (types == b"L") | ((types == b"E") & (ranges < 0))
    finite_rhs = np.clip(rhs, -1e300, 1e300)  # An infinite range must not meet it and give NaN.
    lower = np.where(reaches_down, finite_rhs - width, rhs)
    upper = np.where(reaches_down, rhs, finite_rhs + width)
    return with_infinities(lower), with_infinities(upper)


class _RowValues:
    """The RHS or the RANGES section."""

    def __init__(self, section: str) -> None:
        self.section = section
        self.set_names = NameTable()
        self.parts: list[tuple[Ints, Floats, Ints]] = [(np.empty(0, int), np.empty(0), np.empty(0, int))]

    def resolve(self, file: TextFile, row_names: NameTable, default: float) -> tuple[Floats, Ints]:
        """Return each declared row's value, and the line that gives it."""
        rows, values, lines = map(np.concatenate, zip(*self.parts, strict=True))
        given, firsts, counts = np.unique(rows, return_index=True, return_counts=True)
        if len(given) < len(rows):
            file.warn(
                f"row {row_names.name(given[counts.argmax()])!r} is in {self.section} more than once; "
                f"the first value counts, as in HiGHS ({len(rows) - len(given):,} ignored in all)"
            )
        value_of_row, line_of_row = np.full(len(row_names), default), np.zeros(len(row_names), int)
        value_of_row[given], line_of_row[given] = values[firsts], lines[firsts]
        return value_of_row, line_of_row


class _Parser:
    """Collects the sections. Until `_model`, rows are numbered as declared, the N rows included."""

    def __init__(self, file: TextFile) -> None:
        self.file = file
        self.maximize: bool | None = None
        self.named_objective: tuple[bytes, int] | None = None
        self.rows, self.columns = NameTable(), NameTable()
        self.row_types = bytearray()
        self.entries: list[tuple[Ints, Ints, Floats]] = []
        self.between_integer_markers = False
        self.marked_columns: list[Ints] = []
        self.rhs, self.ranges, self.bounds = _RowValues("RHS"), _RowValues("RANGES"), Bounds(file)

    def parse(self, split: Splitter) -> MpsModel:
        for section, records in data_by_section(self.file, split):
            match section:
                case b"ROWS":
                    self._add_rows(records)
                case b"COLUMNS":
                    self._add_columns(records)
                case b"RHS":
                    self._add_row_values(self.rhs, records)
                case b"RANGES":
                    self._add_row_values(self.ranges, records)
                case b"BOUNDS":
                    self.bounds.add(records, self.columns)
                case b"OBJNAME":
                    self.named_objective = self._only_word(records, "a row's name"), records.lines[0]
                case _:
                    self._set_sense(records)
        return self._model()

    def _only_word(self, records: Records, what: str) -> bytes:
        if len(records) > 1 or records.sizes[0] > 1:
            raise self.file.error(f"expected only {what}", records.lines[min(1, len(records) - 1)])
        return records.fields(0)[0]

    def _set_sense(self, records: Records) -> None:
        self.maximize = _SENSES.get(self._only_word(records, "MAX or MIN").upper())
        if self.maximize is None:
            raise self.file.error("expected MAX or MIN", records.lines[0])

    def _add_rows(self, records: Records) -> None:
        refuse_any(self.file, records.sizes != 2, records.lines, "expected a row type and a name")
        types = np.frombuffer(records.field(0).strings().astype("S2").tobytes().upper(), "S2")
        unknown = ~np.isin(types, [b"N", b"L", b"G", b"E"])
        refuse_any(self.file, unknown, records.lines, "the row type must be N, L, G or E")
        names = records.field(1)
        repeated = self.rows.add(names) != len(self.row_types) + np.arange(len(names))
        if repeated.any():
            at = repeated.argmax()
            raise self.file.error(f"duplicate row name {quoted(names.word(at))}", records.lines[at])
        self.row_types += types.astype("S1").tobytes()

    def _row_numbers(self, names: Words, lines: Ints) -> Ints:
        rows = self.rows.find(names)
        if (unknown := rows == UNKNOWN).any():
            at = unknown.argmax()
            raise self.file.error(f"row {quoted(names.word(at))} is not declared in ROWS", lines[at])
        return rows

    def _add_columns(self, records: Records) -> None:
        records, integer = self._without_markers(records)
        malformed = (records.sizes != 3) & (records.sizes != 5)
        cause = "expected a column, then one or two pairs of a row and a value"
        refuse_any(self.file, malformed, records.lines, cause)
        columns = self.columns.add(records.field(0))
        owners, row_names, values = records.pairs()
        lines = records.lines[owners]
        rows = self._row_numbers(row_names, lines)
        in_n_row = np.frombuffer(self.row_types, np.uint8)[rows] == ord("N")
        cleaning.check_coefficients(self.file, values, lines, in_n_row)
        nonzero = values != 0
        self.entries.append((rows[nonzero], columns[owners[nonzero]], values[nonzero]))
        self.marked_columns.append(columns[integer])

    def _without_markers(self, records: Records) -> tuple[Records, Mask]:
        """Return the lines that are not markers, and which of them lie between INTORG and INTEND."""
        seconds = records.field(np.minimum(1, records.sizes - 1)).strings()
        is_marker = np.frombuffer(seconds.tobytes().upper(), seconds.dtype) == b"'MARKER'"
        states = [self.between_integer_markers]
        for at in np.flatnonzero(is_marker):
            marker = records.fields(at)[-1].upper()
            if marker not in (b"'INTORG'", b"'INTEND'"):
                cause = "SOS constraints are not supported" if b"SOS" in marker else "unknown marker"
                raise self.file.error(cause, records.lines[at])
            states.append(marker == b"'INTORG'")
        self.between_integer_markers = states[-1]
        return records[~is_marker], np.array(states)[np.cumsum(is_marker)[~is_marker]]

    def _add_row_values(self, target: _RowValues, records: Records) -> None:
        malformed = (records.sizes < 2) | (records.sizes > 5)
        cause = "expected a set name, then one or two pairs of a row and a value"
        refuse_any(self.file, malformed, records.lines, cause)
        owners, names, values = records.pairs()
        lines = records.lines[owners]
        target.parts.append((self._row_numbers(names, lines), values, lines))
        target.set_names.add(records[records.sizes % 2 == 1].field(0))

    def _objective_row(self) -> int | None:
        if self.named_objective is None:
            return self.row_types.index(b"N") if b"N" in self.row_types else None
        name, line = self.named_objective
        row = int(self.rows.find(Words.of([name]))[0])
        if row == UNKNOWN or self.row_types[row] != ord("N"):
            raise self.file.error(f"the objective {quoted(name)} is not an N row", line)
        return row

    def _is_maximisation(self) -> bool:
        if self.maximize is None and has_maximize_comment(self.file):
            self.file.warn("maximising, as the *SENSE comment says; other solvers ignore that comment")
            return True
        return bool(self.maximize)

    def _matrix(self) -> Matrix:
        """Return the entries of all declared rows."""
        rows, columns, values = map(np.concatenate, zip(*self.entries, strict=True))
        self.entries.clear()
        matrix = sp.csr_array((values, (rows, columns)), (len(self.rows), len(self.columns)))
        if matrix.nnz < len(values):  # SciPy has added up the entries that share a place.
            has_repeat = np.bincount(rows, minlength=len(self.rows)) > np.diff(matrix.indptr)
            suspects = np.flatnonzero(has_repeat[rows])
            places = rows[suspects].astype(np.int64) * len(self.columns) + columns[suspects]
            _, firsts, counts = np.unique(places, return_index=True, return_counts=True)
            at = suspects[firsts[counts > 1]]
            matrix[rows[at], columns[at]] = values[at]
            column, row = self.columns.name(columns[at[0]]), self.rows.name(rows[at[0]])
            self.file.warn(
                f"column {column!r} is in row {row!r} more than once; the first value counts, "
                f"as in HiGHS ({len(values) - matrix.nnz:,} ignored in all)"
            )
        return matrix

    def _model(self) -> MpsModel:
        file = self.file
        if not self.columns:
            raise file.error("the model has no columns")
        objective = self._objective_row()
        is_kept = np.frombuffer(self.row_types, np.uint8) != ord("N")
        kept, row_types = np.flatnonzero(is_kept), self.row_types.replace(b"N", b"").decode()
        n_rows = {self.rows.name(row): int(row - rank) for rank, row in enumerate(np.flatnonzero(~is_kept))}

        rhs, rhs_lines = self.rhs.resolve(file, self.rows, 0.0)
        ranges, _ = self.ranges.resolve(file, self.rows, np.nan)
        row_lower, row_upper = row_bounds(row_types, rhs[kept], ranges[kept])
        cleaning.check_bounds(file, row_lower, row_upper, rhs_lines[kept])
        if objective is not None and abs(rhs[objective]) >= INFINITE_BOUND:
            raise file.error("the objective's constant is infinite", rhs_lines[objective])

        matrix = self._matrix()
        cost = np.zeros(len(self.columns)) if objective is None else matrix[[objective]].toarray().ravel()
        matrix = matrix[kept]
        cleaning.drop_negligible_entries(file, matrix)

        row_names, col_names = self.rows.names(kept), self.columns.names()
        marked = np.zeros(len(col_names), bool)
        marked[np.concatenate(self.marked_columns)] = True
        col_lower, col_upper, integer = self.bounds.resolve(marked, col_names)
        cleaning.warn_of_negative_upper_bounds(file, col_lower, col_upper, col_names)

        offset = 0.0 if objective is None else 0.0 - float(rhs[objective])
        bounds = row_lower, row_upper, col_lower, col_upper
        objective_name = None if objective is None else self.rows.name(objective)
        model = MpsModel(
            lp=LP(cost, matrix, *bounds, offset, self._is_maximisation(), row_names, col_names),
            integer=integer,
            objective_name=objective_name,
            objective_position=None if objective_name is None else n_rows[objective_name],
            dropped_rows={name: position for name, position in n_rows.items() if name != objective_name},
            row_types=row_types,
            rhs=rhs[kept],
            ranges=ranges[kept],
            rhs_sets=self.rhs.set_names.names(),
            range_sets=self.ranges.set_names.names(),
            bound_sets=self.bounds.set_names.names(),
        )
        _warn_of_choices(file, model)
        return model


def _warn_of_choices(file: TextFile, model: MpsModel) -> None:
    if model.dropped_rows:
        file.warn(f"the objective is {model.objective_name!r}; the other N rows are dropped")
    for section, sets in ("RHS", model.rhs_sets), ("RANGES", model.range_sets), ("BOUNDS", model.bound_sets):
        if len(sets) > 1:
            file.warn(
                f"all {len(sets):,} {section} sets are used, as in HiGHS; some solvers use only the first"
            )
