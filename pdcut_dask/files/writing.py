"""The writers of free-format MPS files and of .dec files."""

from __future__ import annotations

import gzip
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from pdcut_dask.files import dec
from pdcut_dask.files.output import replacing
from pdcut_dask.model.arrays import INFINITE_BOUND, Floats, Mask, marks
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.lp import LP
from pdcut_dask.model.naming import NO_BLOCK, claim
from pdcut_dask.model.problem import Problem

Texts: TypeAlias = NDArray[Any]

_LINES_AT_ONCE = 2**16
_NO_BOUND = 1e30
_UNFIT = re.compile(r"[\s\x00-\x1f\x7f\ud800-\udfff]")
# What HiGHS or the .dec reader would take for a comment or a keyword.
_WORDS = ("", "NAME", "OBJSENSE", "QSECTION", "QCMATRIX", "CSECTION", "'MARKER'", *dec.KEYWORDS)
_RESERVED = re.compile(rf"[*$\\]|(?:{'|'.join(_WORDS)})$", re.IGNORECASE)


def write_mps(lp: LP, path: str | os.PathLike[str]) -> None:
    """Write the LP in free format, gzipped if the name ends in .gz.

    Every number reads back to the last bit, with one exception. MPS gives a two-sided row as one bound and
    a width; if no width leads exactly to the other bound, the larger of the two in size is off by rounding.
    Names that the format cannot hold are changed, in the same way as by `write_dec`.
    """
    title = _UNFIT.sub("_", os.path.basename(path).partition(".")[0])
    _write(path, _mps(lp, title))


def write_dec(problem: Problem, path: str | os.PathLike[str], *, own_names: bool = False) -> None:
    """Write the blocks, numbered from 1, for the file that `write_mps` makes or else the problem's own."""
    if problem.row_blocks is None:
        raise InputError("the problem has no blocks to write")
    labels, lp = problem.row_blocks, problem.lp
    names = (
        np.array([*map(lp.row_name, range(lp.rows))], object) if own_names else _names(lp.row_name, lp.rows)
    )
    # A reader takes a word for a row if there is one of that name, so a keyword needs another spelling.
    taken = set(names)
    block, rest = (
        next((word for word in spellings if word not in taken), spellings[0])
        for spellings in (("BLOCK", "Block", "BLOCKCONSS"), ("MASTERCONSS", "Masterconss", "MASTERCONS"))
    )
    names = names[np.argsort(labels, kind="stable")]
    master, *blocks = np.split(names, np.cumsum(np.bincount(labels - NO_BLOCK))[:-1])
    lines = ["PRESOLVED", "0", "NBLOCKS", str(len(blocks))]
    for number, rows in enumerate(blocks, 1):
        lines += [f"{block} {number}", *rows]
    _write(path, ["\n".join([*lines, rest, *master, ""])])


def _write(path: str | os.PathLike[str], pieces: Iterable[str]) -> None:
    zipped = os.fspath(path).lower().endswith(".gz")
    with (
        replacing(path) as scratch,
        scratch.open("wb") as raw,
        # With no name and no time in the header, the same model gives the same bytes.
        gzip.GzipFile("", "wb", compresslevel=3, fileobj=raw, mtime=0)
        if zipped
        else nullcontext(raw) as file,
    ):
        for piece in pieces:
            file.write(piece.encode())


def _mps(lp: LP, title: str) -> Iterator[str]:
    rows, columns = _names(lp.row_name, lp.rows), _names(lp.col_name, lp.columns)
    # HiGHS takes a set that is named like a row or a column for that row or column.
    taken = {*rows, *columns}
    objective, rhs_set, range_set, bound_set = (claim(name, taken) for name in ("obj", "rhs", "rng", "bnd"))
    types, rhs, widths = _row_forms(lp)
    yield f"NAME {title}\n"
    if lp.maximize:
        yield "OBJSENSE\n MAX\n"
    yield f"ROWS\n N {objective}\n"
    yield from _lines(types, rows)
    yield "COLUMNS\n"
    yield from _entries(lp, np.append(np.array([objective], object), rows), columns, claim("marker", taken))
    yield "RHS\n"
    if lp.offset:
        yield f" {rhs_set} {objective} {-float(lp.offset)!r}\n"
    yield from _lines(rhs_set, rows[rhs != 0], _numbers(rhs[rhs != 0]))
    if widths.any():
        yield "RANGES\n"
        yield from _lines(range_set, rows[widths != 0], _numbers(widths[widths != 0]))
    yield "BOUNDS\n"
    for kind, chosen, values in _bound_kinds(lp):
        numbers = [] if values is None else [_numbers(values[chosen])]
        yield from _lines(f"{kind} {bound_set}", columns[chosen], *numbers)
    if lp.quadratic is not None:
        yield "QUADOBJ\n"
        yield from _lines(columns[lp.curved], columns[lp.curved], _numbers(lp.quadratic[lp.curved]))
    yield "ENDATA\n"


def _row_forms(lp: LP) -> tuple[Texts, Floats, Floats]:
    """Return each row's type, its right-hand side, and its range or zero."""
    lower, upper = lp.row_lower, lp.row_upper
    widths = np.where(np.isfinite(lower) & np.isfinite(upper), upper - lower, 0.0)
    if (bad := (widths < 0) | (widths >= INFINITE_BOUND)).any():
        at = int(bad.argmax())
        raise InputError(
            f"MPS cannot hold the bounds {lower[at]:g}, {upper[at]:g} of row {lp.row_name(at)!r}"
        )
    # The bound of smaller size is written, because rounding in the width would swamp it.
    from_lower = np.abs(lower) < np.abs(upper)
    rhs, other = np.where(from_lower, lower, upper), np.where(from_lower, upper, lower)
    sign, ranged = np.where(from_lower, 1.0, -1.0), widths != 0
    for width in (np.nextafter(widths, 0), np.nextafter(widths, np.inf)):
        mends = ranged & (rhs + sign * widths != other) & (rhs + sign * width == other)
        widths = np.where(mends, width, widths)
    types = np.where(lower == upper, "E", np.where(from_lower, "G", "L"))
    # A free row is an L row without a limit, because readers drop N rows.
    return types, np.minimum(rhs, _NO_BOUND), widths


def _entries(lp: LP, rows: Texts, columns: Texts, marker: str) -> Iterator[str]:
    """Yield the COLUMNS section. The first of `rows` is the objective."""
    # A column exists only through its entries, so an empty one states its cost of zero.
    priced = np.flatnonzero((lp.cost != 0) | (np.bincount(lp.matrix.indices, minlength=lp.columns) == 0))
    costs = sp.csr_array((lp.cost[priced], priced, [0, len(priced)]), (1, lp.columns))
    entries = sp.vstack([costs, lp.matrix], format="csr").tocsc().tocoo()
    switches = np.flatnonzero(np.diff(np.isin(entries.col, lp.integers), prepend=False, append=False))
    for run, (first, stop) in enumerate(pairwise([0, *switches.tolist(), entries.nnz])):
        if run:
            yield f" {marker} 'MARKER' '{'INTORG' if run % 2 else 'INTEND'}'\n"
        for start in range(first, stop, _LINES_AT_ONCE):
            part = slice(start, min(start + _LINES_AT_ONCE, stop))
            yield from _lines(
                columns[entries.col[part]], rows[entries.row[part]], _numbers(entries.data[part])
            )


def _bound_kinds(lp: LP) -> list[tuple[str, Mask, Floats | None]]:
    lower, upper, integer = lp.col_lower, lp.col_upper, marks(lp.integers, lp.columns)
    has_lower, has_upper, fixed = np.isfinite(lower), np.isfinite(upper), lower == upper
    return [
        ("FX", fixed, lower),
        ("FR", ~has_lower & ~has_upper, None),
        ("MI", ~has_lower & has_upper, None),
        # Some readers drop a lower bound of zero under a negative upper bound, unless it is stated.
        ("LO", has_lower & ~fixed & ((lower != 0) | (upper < 0)), lower),
        ("UP", has_upper & ~fixed, upper),
        # An integer column without bounds would be read as binary.
        ("PL", integer & has_lower & ~has_upper, None),
    ]


def _lines(*fields: str | Texts) -> Iterator[str]:
    """Yield indented lines, many at a time. A field is a word for each line, or one word for all."""
    arrays = np.broadcast_arrays(*(np.asarray(field, object) for field in fields))
    for start in range(0, len(arrays[0]), _LINES_AT_ONCE):
        words = (array[start : start + _LINES_AT_ONCE].tolist() for array in arrays)
        yield " " + "\n ".join(map(" ".join, zip(*words, strict=True))) + "\n"


def _numbers(values: Floats) -> Texts:
    """Return the shortest texts that read back exactly. Values tend to repeat, and `repr` is slow."""
    distinct, places = np.unique(values, return_inverse=True)
    return np.array([repr(value).removesuffix(".0") for value in distinct.tolist()], object)[places]


def _names(name_of: Callable[[int], str], count: int) -> Texts:
    """Return distinct names of one word each. A name that is fit and comes first stays as it is."""
    names, unfit = [name_of(index) for index in range(count)], []
    taken: set[str] = set()
    for index, name in enumerate(names):
        if name in taken or _UNFIT.search(name) or _RESERVED.match(name):
            unfit.append(index)
        else:
            taken.add(name)
    for index in unfit:
        name = _UNFIT.sub("_", names[index])
        name = f"_{name}" if _RESERVED.match(name) else name
        names[index] = claim(f"{name}_{index}" if name in taken else name, taken)
    return np.array(names, object)
