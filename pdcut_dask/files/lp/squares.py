"""The quadratic part of an LP file's objective: `[ 2 x ^ 2 + y * y ] / 2`."""

from __future__ import annotations

import re

from pdcut_dask.files.text import TextFile
from pdcut_dask.model.objective import product_refused

_OPENING = re.compile(rb"(?<![^\s+\-:])\[")
_CLOSING = re.compile(rb"\]\s*/\s*2(?:\.0*)?(?![\w.])")
_NAME = rb"[^\s\d.+\-*^\[\]](?:\[[^\s\[\]*^]*\]|\([^\s()*^]*\)|[^\s+\-*^])*"
_TERM = re.compile(
    rb"""(?P<factor> (?:\s*[-+])* \s* (?:(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)? ) (?:[ \t]*\*)?
    (?P<one>\s*%s) \s* (?: \^\s*2(?:\.0*)?(?![\w.]) | \*\s*(?P<other>%s) )"""
    % (_NAME, _NAME),
    re.VERBOSE,
)


def split_objective(file: TextFile, text: bytes, line: int) -> list[tuple[float, bytes, int]]:
    """Return the objective in linear sums, each with its first line.

    The first number is 0 for linear terms, and else the sign of the squares that the sum stands for.
    """
    sums = []
    while b"[" in text and (opening := _OPENING.search(text)):
        before = text[: opening.start()]
        signs = before[len(before.rstrip(b"+- \t\n")) :]
        sums.append((0.0, before[: len(before) - len(signs)], line))
        line += before.count(b"\n")
        closing = _CLOSING.search(text, opening.end()) or re.compile(rb"\s*\]").match(text, opening.end())
        if not closing:
            raise file.error("the objective's quadratic terms must end with ] / 2", line)
        inner = text[opening.end() : closing.start()]
        sums.append(((-1.0) ** signs.count(b"-"), _as_linear(file, inner, line), line))
        line, text = line + text.count(b"\n", opening.end(), closing.end()), text[closing.end() :]
    return [*sums, (0.0, text, line)]


def _as_linear(file: TextFile, text: bytes, line: int) -> bytes:
    terms, at, end = [], 0, len(text.rstrip())
    while at < end:
        term = _TERM.match(text, at)
        if not term or term["other"] not in (None, term["one"].strip()):
            line += text.count(b"\n", 0, len(text) - len(text[at:].lstrip()))
            if not term:
                raise file.error("expected a quadratic term such as 2 x ^ 2", line)
            raise file.error(product_refused(term["one"].strip().decode(), term["other"].decode()), line)
        terms.append(
            term["factor"] + b" " + term["one"] + b"\n" * text.count(b"\n", term.end("one"), term.end())
        )
        at = term.end()
    return b" ".join(terms) + b"\n"
