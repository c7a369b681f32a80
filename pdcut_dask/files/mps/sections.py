"""The sections of an MPS file: where each begins, and which cannot be used."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator

import numpy as np

from pdcut_dask.files.mps.records import Records
from pdcut_dask.files.text import TextFile
from pdcut_dask.files.words import quoted

Splitter = Callable[[TextFile, int, bytes], Records]

QUADRATIC = (b"QUADOBJ", b"QMATRIX", b"QSECTION")
QUADRATIC_ROW = b"QSECTION's row"
_WITH_VALUE_IN_HEADER = (b"OBJSENSE", b"OBJSENS", b"OBJNAME")
_SECTIONS = {b"NAME", b"ROWS", b"COLUMNS", b"RHS", b"RANGES", b"BOUNDS", b"ENDATA", *_WITH_VALUE_IN_HEADER}
_SECTIONS |= {b"LAZYCONS", b"USERCUTS", *QUADRATIC}
_REFUSED_SECTIONS = {
    b"QCMATRIX": "quadratic rows are",
    b"CSECTION": "conic constraints are",
    b"SOS": "SOS constraints are",
    b"SETS": "SOS constraints are",
    b"INDICATORS": "indicator constraints are",
    b"GENCONS": "general constraints are",
    b"PWLOBJ": "a piecewise-linear objective is",
}
_PULP_SENSE = re.compile(rb"^\*[ \t]*SENSE[ \t]*:[ \t]*MAX", re.IGNORECASE | re.MULTILINE)


def has_maximize_comment(file: TextFile) -> bool:
    """Tell whether the file begins with the comment by which PuLP marks a maximisation."""
    _, piece = next(file.pieces())
    return _PULP_SENSE.search(piece, 0, 4096) is not None


def data_by_section(file: TextFile, split: Splitter) -> Iterator[tuple[bytes, Records]]:
    """Yield runs of data lines, each with the name of its section in upper case."""
    section, has_ended, has_trailing_text, has_quadratic = b"", False, False, False
    for header, records in _runs(file, split):
        if header:
            section = records.fields(0)[0].upper()
        if has_ended:
            # Old QP files put their quadratic section after a first ENDATA.
            has_quadratic |= section in QUADRATIC
            if section not in _REFUSED_SECTIONS and section not in QUADRATIC:
                has_trailing_text = True
                continue
        if header:
            has_ended = has_ended or section == b"ENDATA"
            if section in _WITH_VALUE_IN_HEADER and records.sizes[0] > 1:
                yield section, records.without_first_field()
            elif section == b"QSECTION" and records.sizes[0] > 1:
                yield QUADRATIC_ROW, records.without_first_field()
        elif section in _REFUSED_SECTIONS:
            raise file.error(f"{_REFUSED_SECTIONS[section]} not supported", records.lines[0])
        elif section in (b"", b"NAME"):
            raise file.error("expected an MPS section such as NAME or ROWS", records.lines[0])
        else:
            _refuse_unknown_sections(section, records)
            yield section, records
    if not has_ended:
        raise file.error("the file is truncated: it has no ENDATA line")
    if has_trailing_text and not has_quadratic:
        file.warn("the text after ENDATA is ignored")


def _runs(file: TextFile, split: Splitter) -> Iterator[tuple[bool, Records]]:
    """Yield in turn a header line, with True, and the lines that follow it, with False."""
    section = b""
    for first_line, piece in file.pieces():
        records, start = split(file, first_line, piece), 0
        may_be_header = ~records.indented | (records.sizes == 1)
        may_be_header[:1] |= section == b""
        for at in np.flatnonzero(may_be_header).tolist():
            keyword = records.words.word(records.firsts[at]).upper()
            is_keyword = keyword in _SECTIONS or keyword in _REFUSED_SECTIONS
            if is_keyword and _is_header(keyword, _size(records, at), records.indented[at], section):
                if start < at:
                    yield False, records[start:at]
                yield True, records[at : at + 1]
                section, start = keyword, at + 1
        if start < len(records):
            yield False, records[start:]


def _size(records: Records, at: int) -> int:
    """Count a line's fields before any comment."""
    return [*records.fields(at), b"$"].index(b"$")


def _is_header(keyword: bytes, fields: int, indented: bool, section: bytes) -> bool:
    """Data need not be indented, and a column or a set may be called RHS or NAME."""
    if section in (b"", b"NAME", b"ENDATA"):
        return True
    if fields == 1:
        return not (indented and section == b"OBJNAME" and keyword != b"ROWS")
    if indented:
        return False
    if keyword == b"NAME":
        return section in _WITH_VALUE_IN_HEADER
    if section in (b"RHS", b"RANGES") and keyword == section:
        return False
    return fields == 2 or keyword == b"CSECTION"


def _refuse_unknown_sections(section: bytes, records: Records) -> None:
    if section not in _WITH_VALUE_IN_HEADER and (lone := (records.sizes == 1) & ~records.indented).any():
        at = lone.argmax()
        cause = f"{quoted(records.fields(at)[0])} is not an MPS section"
        raise records.file.error(cause, records.lines[at])
