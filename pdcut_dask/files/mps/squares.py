"""The quadratic section of an MPS or QPS file. Its dialects agree on the diagonal, and we take no more."""

from __future__ import annotations

import numpy as np

from pdcut_dask.files import cleaning
from pdcut_dask.files.mps.records import Records
from pdcut_dask.files.names import UNKNOWN, NameTable
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.lp import if_any
from pdcut_dask.model.objective import product_refused


class Squares:
    def __init__(self, columns: NameTable) -> None:
        self._columns = columns
        self._parts: list[tuple[Ints, Floats]] = [(np.zeros(0, int), np.zeros(0))]

    def add(self, records: Records) -> None:
        file, records = records.file, records.without_remarks(1, self._columns)
        malformed = (records.sizes != 3) & (records.sizes != 5)
        file.refuse_any(
            malformed, records.lines, "expected two columns and the value of their quadratic term"
        )
        owners, names, values = records.pairs()
        lines, firsts = records.lines[owners], records.field(0)[owners]
        one, other = self._columns.find(firsts), self._columns.find(names)
        for found, words in ((one, firsts), (other, names)):
            file.refuse_any(found == UNKNOWN, lines, "column {} is not declared in COLUMNS", words)
        cleaning.check_coefficients(file, values, lines, True)
        for at in np.flatnonzero((one != other) & (values != 0))[:1]:
            raise file.error(
                product_refused(self._columns.name(one[at]), self._columns.name(other[at])), lines[at]
            )
        self._parts.append((one, values))

    def resolve(self) -> Floats | None:
        columns, values = map(np.concatenate, zip(*self._parts, strict=True))
        return if_any(np.bincount(columns, values, len(self._columns)))
