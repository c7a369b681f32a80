"""Array types, and the cleaning of the arrays that a user passes in."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, ValuesView
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from pdcut_dask.model.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
Packed: TypeAlias = NDArray[np.uint8]
Matrix: TypeAlias = sp.csr_array

INFINITE_BOUND = 1e20
"""A bound of this size or more is no bound, as in HiGHS and most MPS files."""
LARGEST_ENTRY = 1e15
"""HiGHS refuses a matrix entry of this size or more."""


def listed(values: Any) -> Any:
    """Return a list for a generator or a dict's values, which NumPy takes for one object."""
    return list(values) if isinstance(values, Iterator | ValuesView) else values


def _numbers(name: str, values: Any) -> Floats:
    if values is None or isinstance(values, Mapping | set | frozenset):
        kind = "None" if values is None else f"a {type(values).__name__}"
        raise InputError(f"{name} is not an array of real numbers: it is {kind}")
    try:
        if np.iscomplexobj(values := listed(values)):
            raise TypeError("it is complex")
        if isinstance(values, np.ma.MaskedArray):  # What lies under the mask is not data.
            values = np.ma.filled(values.astype(np.float64), np.nan)
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        cause = "its rows differ in length" if "inhomogeneous" in str(error) else " ".join(str(error).split())
        raise InputError(f"{name} is not an array of real numbers: {cause}") from None


def as_vector(name: str, values: Any, size: int | None = None) -> Floats:
    """Return a copy as a vector without NaN. A scalar is repeated to the size."""
    vector = _numbers(name, values.toarray() if sp.issparse(values) else values)
    if vector.ndim == 0:
        vector = np.full(1 if size is None else size, vector)
    elif vector.ndim == 2 and 1 in vector.shape:
        vector = vector.ravel()
    if vector.ndim != 1 or size not in (None, len(vector)):
        wanted = "a vector" if size is None else f"a vector of length {size}"
        raise InputError(f"{name} has shape {vector.shape}, but must be {wanted}")
    if np.isnan(vector).any():
        raise InputError(f"{name}[{np.isnan(vector).argmax()}] is NaN")
    return vector


def as_costs(name: str, values: Any, size: int | None = None) -> Floats:
    """Return a copy as a vector of finite numbers."""
    vector = as_vector(name, values, size)
    if (infinite := np.abs(vector) >= INFINITE_BOUND).any():
        raise InputError(f"{name}[{infinite.argmax()}] is infinite (1e20 or more)")
    return vector


def as_mask(name: str, values: Any, size: int) -> Mask:
    """Return a truth value for each of so many columns. A scalar stands for all."""
    values, wanted = listed(values), "True or False for each variable, not a list of indices or names"
    try:
        vector = as_vector(name, values, size)
    except InputError as error:
        raise InputError(f"{error}; it takes {wanted}") from None
    if (bad := (vector != 0) & (vector != 1)).any():
        raise InputError(f"{name}[{bad.argmax()}] is {vector[bad.argmax()]:g}; it takes {wanted}")
    return vector == 1


def as_bounds(name: str, values: Any, size: int, none: float) -> Floats:
    """Return a copy as a vector of bounds. `none`, plus or minus infinity, stands for no bound."""
    if isinstance(values := listed(values), list | tuple):
        values = [none if value is None else value for value in values]
    vector = as_vector(name, none if values is None else values, size)
    infinite = np.abs(vector) >= INFINITE_BOUND
    vector[infinite] *= np.inf
    if (vector == -none).any():
        raise InputError(f"{name}[{(vector == -none).argmax()}] is {-none:+}, which no value can meet")
    return vector


def as_matrix(
    name: str, values: Any, rows: int | None = None, columns: int | None = None, like: str = ""
) -> Matrix:
    """Return a copy as a sparse matrix of finite numbers, with no stored zero.

    `like` tells the user what the number of rows or columns follows from.
    """
    source = values if sp.issparse(values) else _numbers(name, values)
    if source.ndim == 1 and source.shape == (0,) and not (rows and columns):
        source = np.zeros((rows or 0, columns or 0))
    if source.ndim != 2:
        raise InputError(f"{name} has shape {source.shape}, but must be a matrix, with rows and columns")
    if np.iscomplexobj(source):
        raise InputError(f"{name} is not an array of real numbers: it is complex")
    for what, wanted, actual in (("rows", rows, source.shape[0]), ("columns", columns, source.shape[1])):
        if wanted not in (None, actual):
            is_turned = rows in (None, source.shape[1]) and columns in (None, source.shape[0])
            hint = f", {like}" * bool(like) + "; is it transposed?" * is_turned
            raise InputError(f"{name} has shape {source.shape}, but must have {wanted} {what}{hint}")
    matrix = sp.csr_array(source, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if (bad := ~(np.abs(matrix.data) < LARGEST_ENTRY)).any():
        at = int(bad.argmax())
        row, value = np.searchsorted(matrix.indptr, at, side="right") - 1, matrix.data[at]
        what = "NaN" if np.isnan(value) else f"{value:g}; entries must be below 1e15"
        raise InputError(f"{name}[{row}, {matrix.indices[at]}] is {what}")
    return matrix


def times(y: Floats, matrix: Matrix, entries: Floats | None = None) -> Floats:
    """Return `y @ matrix` for a vector or a stack of them. `entries` may stand in for the matrix's own."""
    entries = matrix.data if entries is None else entries
    if y.size > y.shape[-1]:
        return y @ sp.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)
    # For one vector, SciPy takes longer to set up the transposed matrix than to use it.
    terms = np.repeat(y.ravel(), np.diff(matrix.indptr)) * entries
    product = np.bincount(matrix.indices, terms, matrix.shape[1]).astype(float)
    return np.broadcast_to(product, (*y.shape[:-1], len(product))).copy()


def entry_rows(matrix: Matrix) -> Ints:
    """Return the row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))


def scatter(operation: np.ufunc, target: np.ndarray, places: Ints, values: np.ndarray) -> None:
    """`operation.at`, which takes 18 times as long on arrays that have been pickled."""
    kind = target.dtype.type
    operation.at(target.view(kind), places, values.astype(kind, copy=False).view(kind))


def marks(places: Ints, size: int) -> Mask:
    marked = np.zeros(size, bool)
    marked[places] = True
    return marked
