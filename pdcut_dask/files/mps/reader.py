"""The MPS reader."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pdcut_dask.files import cleaning
from pdcut_dask.files.mps.bounds import ColumnBounds
from pdcut_dask.files.mps.records import (
    Records,
    fixed_records,
    free_records,
    has_name_with_space,
    is_in_cards,
)
from pdcut_dask.files.mps.rows import RowValues, row_bounds, row_numbers
from pdcut_dask.files.mps.sections import (
    QUADRATIC,
    QUADRATIC_ROW,
    Splitter,
    data_by_section,
    has_maximize_comment,
)
from pdcut_dask.files.mps.squares import Squares
from pdcut_dask.files.names import UNKNOWN, NameTable
from pdcut_dask.files.text import TextFile
from pdcut_dask.files.words import Words, quoted
from pdcut_dask.model.arrays import INFINITE_BOUND, Floats, Ints, Mask, Matrix, marks
from pdcut_dask.model.errors import FileError
from pdcut_dask.model.lp import LP

_SENSES = {
    **dict.fromkeys((b"MAX", b"MAXIMIZE", b"MAXIMISE", b"MAXIMUM"), True),
    **dict.fromkeys((b"MIN", b"MINIMIZE", b"MINIMISE", b"MINIMUM"), False),
}


class MpsModel(NamedTuple):
    """An LP, and what else its MPS file says. The vectors follow the LP's rows and columns."""

    lp: LP
    integer: Mask
    objective_name: str | None
    free_rows: dict[str, int]
    """The N rows, the objective among them, each with how many of the LP's rows are declared before it."""
    row_types: str
    """One letter for each row: L, G or E."""
    rhs: Floats
    ranges: Floats
    """NaN for a row without a range."""
    sets: dict[str, list[str]]
    """The names of the sets, by kind: rhs, range or bound."""
    unused_sets: dict[str, list[str]]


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
        # A short free line can fit the fixed columns by chance, so the file as a whole decides.
        raise (fixed_error if is_in_cards(file) else free_error) from None


class _Parser:
    """Collects the sections. Until `_model`, rows are numbered as declared, the N rows included."""

    def __init__(self, file: TextFile) -> None:
        self.file = file
        self.maximize: bool | None = None
        self.named_objective: tuple[bytes, int] | None = None
        self.rows, self.columns = NameTable(), NameTable()
        self.row_types = bytearray()
        self.entries: list[tuple[Ints, Ints, Floats]] = []
        self.between_integer_markers = self.has_user_cuts = False
        self.marked_columns: list[Ints] = []
        self.last_column = UNKNOWN
        self.rhs, self.ranges = RowValues(file, "RHS", self.rows), RowValues(file, "RANGES", self.rows)
        self.bounds, self.squares = ColumnBounds(file, self.columns), Squares(self.columns)

    def parse(self, split: Splitter) -> MpsModel:
        for section, records in data_by_section(self.file, split):
            match section:
                case b"ROWS" | b"LAZYCONS" | b"USERCUTS":
                    self._add_rows(records, section)
                case b"COLUMNS":
                    self._add_columns(records)
                case b"RHS":
                    self.rhs.add(records)
                case b"RANGES":
                    self.ranges.add(records)
                case b"BOUNDS":
                    self.bounds.add(records)
                case b"OBJNAME":
                    self.named_objective = self._only_word(records, "a row's name"), records.lines[0]
                case _ if section in QUADRATIC:
                    self.squares.add(records)
                case _ if section == QUADRATIC_ROW:
                    if self.rows.find(records.field(0))[0] != self._objective_row():
                        raise self.file.error("quadratic rows are not supported", records.lines[0])
                case _:
                    self._set_sense(records)
        return self._model()

    def _only_word(self, records: Records, what: str) -> bytes:
        records = records.without_remarks(1) or records
        if len(records) > 1 or records.sizes[0] > 1:
            raise self.file.error(f"expected only {what}", records.lines[min(1, len(records) - 1)])
        return records.fields(0)[0]

    def _set_sense(self, records: Records) -> None:
        maximize = _SENSES.get(self._only_word(records, "MAX or MIN").upper())
        if maximize is None:
            raise self.file.error("expected MAX or MIN", records.lines[0])
        if self.maximize not in (None, maximize):
            self.file.warn("OBJSENSE says both MAX and MIN; the last counts, as in HiGHS but not in CPLEX")
        self.maximize = maximize

    def _add_rows(self, records: Records, section: bytes) -> None:
        records = records.without_remarks(2)
        if (malformed := records.sizes != 2).any():
            fields = records.fields(at := malformed.argmax())
            is_ranked = len(fields) == 6 and fields[0].upper() == b"N"  # Priority, weight and tolerances.
            cause = cleaning.SEVERAL_OBJECTIVES if is_ranked else "expected a row type and a name"
            raise self.file.error(cause, records.lines[at])
        self.has_user_cuts |= section == b"USERCUTS"
        types = np.frombuffer(records.field(0).strings().astype("S2").tobytes().upper(), "S2")
        unknown = ~np.isin(types, [b"N", b"L", b"G", b"E"])
        self.file.refuse_any(unknown, records.lines, "the row type must be N, L, G or E")
        names = records.field(1)
        repeated = self.rows.add(names) != len(self.row_types) + np.arange(len(names))
        self.file.refuse_any(repeated, records.lines, "duplicate row name {}", names)
        self.row_types += types.astype("S1").tobytes()

    def _add_columns(self, records: Records) -> None:
        records, integer = self._without_markers(records.without_remarks(1, self.rows))
        sizes = records.sizes
        continues = records.leaves_name_blank & ((sizes == 2) | (sizes == 4))
        malformed = (sizes != 3) & (sizes != 5) & ~continues & ~(records.has_remark & (sizes == 1))
        cause = "expected a column, then one or two pairs of a row and a value"
        self.file.refuse_any(malformed, records.lines, cause)
        columns = self._column_numbers(records, continues)
        owners, row_names, values = records.pairs()
        lines = records.lines[owners]
        rows = row_numbers(self.file, self.rows, row_names, lines)
        in_n_row = np.frombuffer(self.row_types, np.uint8)[rows] == ord("N")
        cleaning.check_coefficients(self.file, values, lines, in_n_row)
        nonzero = values != 0
        self.entries.append((rows[nonzero], columns[owners[nonzero]], values[nonzero]))
        self.marked_columns.append(columns[integer])

    def _column_numbers(self, records: Records, continues: Mask) -> Ints:
        """Number each line's column. A line that leaves the name blank goes on with the one before."""
        if continues.any():
            named = self.columns.add(records[~continues].field(0))
            columns = np.r_[np.int32(self.last_column), named][np.cumsum(~continues)]
            self.file.refuse_any(columns == UNKNOWN, records.lines, "the first column has no name")
        else:
            columns = self.columns.add(records.field(0))
        self.last_column = int(columns[-1]) if len(columns) else self.last_column
        return columns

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
        if self.last_column == UNKNOWN:
            raise file.error("the model has no columns")
        objective = self._objective_row()
        is_kept = np.frombuffer(self.row_types, np.uint8) != ord("N")
        kept, row_types = np.flatnonzero(is_kept), self.row_types.replace(b"N", b"").decode()
        n_rows = {self.rows.name(row): int(row - rank) for rank, row in enumerate(np.flatnonzero(~is_kept))}

        rhs, rhs_lines = self.rhs.resolve(0.0)
        ranges, _ = self.ranges.resolve(np.nan)
        row_lower, row_upper = row_bounds(row_types, rhs[kept], ranges[kept])
        cleaning.check_bounds(file, row_lower, row_upper, rhs_lines[kept])
        if objective is not None and abs(rhs[objective]) >= INFINITE_BOUND:
            raise file.error("the objective's constant is infinite", rhs_lines[objective])

        matrix = self._matrix()
        cost = np.zeros(len(self.columns)) if objective is None else matrix[[objective]].toarray().ravel()
        matrix = matrix[kept]
        cleaning.drop_negligible_entries(file, matrix)

        row_names, col_names = self.rows.names(kept), self.columns.names()
        marked = marks(np.concatenate(self.marked_columns), len(col_names))
        col_lower, col_upper, integer = self.bounds.resolve(marked, col_names)
        cleaning.warn_of_negative_upper_bounds(file, col_lower, col_upper, col_names)

        offset = 0.0 if objective is None else 0.0 - float(rhs[objective])
        bounds = row_lower, row_upper, col_lower, col_upper
        objective_name = None if objective is None else self.rows.name(objective)
        if len(n_rows) > 1:
            file.warn(f"the objective is {objective_name!r}; the other N rows are dropped")
        if self.has_user_cuts:
            file.warn(cleaning.USER_CUTS)
        sets = {"rhs": self.rhs.sets, "range": self.ranges.sets, "bound": self.bounds.sets}
        return MpsModel(
            lp=LP(
                cost,
                matrix,
                *bounds,
                offset,
                self._is_maximisation(),
                row_names,
                col_names,
                None,
                self.squares.resolve(),
            ),
            integer=integer,
            objective_name=objective_name,
            free_rows=n_rows,
            row_types=row_types,
            rhs=rhs[kept],
            ranges=ranges[kept],
            sets={kind: each.names.names() for kind, each in sets.items()},
            unused_sets={kind: each.unused for kind, each in sets.items()},
        )
