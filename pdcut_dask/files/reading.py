"""From files to a problem."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from pdcut_dask.files.dec import read_dec
from pdcut_dask.files.lp.reader import read_lp
from pdcut_dask.files.mps.reader import read_mps
from pdcut_dask.files.smps.files import Triple, find_triple
from pdcut_dask.files.smps.reader import read_smps
from pdcut_dask.files.text import TextFile
from pdcut_dask.model.errors import FileError, InputError
from pdcut_dask.model.keywords import as_flag, suggests_keywords
from pdcut_dask.model.lp import if_any
from pdcut_dask.model.options import is_count
from pdcut_dask.model.problem import Problem

_EXTENSION = re.compile(r"\.(mps|qps|lp)(?:\.(?:gz|bz2|xz))?$", re.IGNORECASE)
_FIRST_WORD = {
    "mps": re.compile(r"\s*(?:NAME|ROWS|OBJSENSE?|OBJNAME)\b", re.IGNORECASE),
    "lp": re.compile(r"\s*(?:min|max)(?:imi[sz]e|imum)?\b", re.IGNORECASE),
}
_LAST_LINE = {"mps": "ENDATA", "lp": "End"}


@suggests_keywords
def read(
    path: str | os.PathLike[str],
    *,
    dec: str | os.PathLike[str] | None = None,
    blocks: int | None = None,
    sample: int | None = None,
    seed: int | None = None,
    relax: bool = False,
) -> Problem:
    """Read an MPS, QPS or LP file, or an SMPS triple by any one of its files, plain or compressed.

    Parameters
    ----------
    path
        The file. One that cannot be used raises InputError, which names the line.
    dec, blocks
        A .dec file that gives the blocks, or instead the number of blocks to cut the LP into.
    sample, seed
        A number of SMPS scenarios to draw, and the seed for that (default 0).
    relax
        Treat integer variables as continuous.
    """
    if dec is not None and blocks is not None:
        raise InputError("give either dec (--dec) or blocks (--blocks), not both")
    for argument, value, least in (("blocks", blocks, 2), ("sample", sample, 1), ("seed", seed, 0)):
        if value is not None and not is_count(value, least):
            raise InputError(f"{argument} is {value!r}, but must be an integer of at least {least}")
    if seed is not None and sample is None:
        raise InputError("seed (--seed) has no effect without sample (--sample)")
    file, dec_file = _text_file("path", path), None if dec is None else _text_file("dec", dec)
    relax = as_flag("relax", relax)
    with suppress(MemoryError):  # Raising while it is handled would keep the half-read model alive.
        if triple := find_triple(file):
            if dec is not None or blocks is not None:
                cause = "SMPS gives its own blocks, so dec (--dec) and blocks (--blocks) do not apply"
                raise file.error(cause)
            return _read_stochastic(triple, None if sample is None else int(sample), int(seed or 0), relax)
        if sample is not None:
            next(file.pieces())
            raise file.error("sample (--sample) applies only to SMPS, and this file is not one of a triple")
        return _read_whole(file, dec_file, blocks, relax)
    raise file.error("there is not enough memory to read the model")


def _read_whole(file: TextFile, dec_file: TextFile | None, blocks: int | None, relax: bool) -> Problem:
    if dec_file is not None:
        next(dec_file.pieces())  # A mistyped name should not wait for a large model to be read.
    file_format = _format(file)
    with _explaining(file, file_format):
        lp, integer = read_lp(file) if file_format == "lp" else read_mps(file)[:2]
    try:
        lp.require_convex()
    except InputError as error:
        raise file.error(str(error)) from None
    lp = lp if relax else replace(lp, integer=if_any(integer))
    if dec_file is None:
        return Problem(lp, file.name, wanted_blocks=None if blocks is None else int(blocks))
    row_blocks, block_names = read_dec(dec_file, lp)
    return Problem(lp, file.name, row_blocks=row_blocks, block_names=block_names)


def _text_file(argument: str, path: str | os.PathLike[str]) -> TextFile:
    try:
        return TextFile(os.fsdecode(path))
    except TypeError:
        raise InputError(f"{argument} must be the name of a file, not {type(path).__name__}") from None


def _read_stochastic(files: Triple, sample: int | None, seed: int, relax: bool) -> Problem:
    with _explaining(files.core, "mps"):
        core = read_mps(files.core)
    if core.lp.quadratic is not None:
        name = core.lp.col_name(int(core.lp.curved.argmax()))
        raise files.core.error(f"{name!r} has a quadratic term, but SMPS is read only as an LP")
    try:
        return read_smps(files, core, sample, seed, relax)
    except MemoryError:
        raise files.stoch.error("there is not enough memory for the scenarios; see --sample") from None


@contextmanager
def _explaining(file: TextFile, file_format: str) -> Iterator[None]:
    """Name truncation, where that is why the file cannot be read."""
    try:
        yield
    except FileError as error:
        if error.line is not None and _breaks_off_at(file, error.line, _LAST_LINE[file_format]):
            cause = f"{error.cause}; the file seems truncated, as it has no {_LAST_LINE[file_format]} line"
            raise FileError(error.path, cause, error.line, error.text) from None
        raise


def _format(file: TextFile) -> str:
    if extension := _EXTENSION.search(file.path):
        return "lp" if extension[1].lower() == "lp" else "mps"
    for number, line in file.lines():
        if not line.lstrip().startswith(("*", "\\")):
            for name, first_word in _FIRST_WORD.items():
                if first_word.match(line):
                    return name
            raise file.error("this is neither an MPS nor an LP file", number)
    raise file.error("the file is empty but for comments")


def _breaks_off_at(file: TextFile, line: int, last_line: str) -> bool:
    """Tell whether the file ends with this line, and without its closing keyword."""
    for first_line, piece in file.pieces():
        text = piece.rstrip()
        if text and first_line + text.count(b"\n") > line:
            return False
        if first_line <= line and text.rpartition(b"\n")[2].strip().upper() == last_line.upper().encode():
            return False
    return line > 1
