"""The text of an LP file as arrays of tokens, section by section."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from pdcut_dask.formats.cleaning import refuse_any
from pdcut_dask.formats.text import TextFile
from pdcut_dask.formats.words import decoded, new_numbering, number_names, quoted, split_words, to_floats
from pdcut_dask.model.arrays import Floats, Ints

NAME, NUMBER, SIGN, LABEL, COMPARISON, FREE, OTHER = range(7)
AT_MOST, EQUAL, AT_LEAST = -1, 0, 1

_KIND_BY_FIRST_BYTE = np.full(256, NAME, np.int8)
_KIND_BY_FIRST_BYTE[list(b"0123456789.+-")] = NUMBER
_KIND_BY_FIRST_BYTE[list(b"<=>")] = COMPARISON
_KIND_BY_FIRST_BYTE[list(b"[]*^:;,/\x7f") + list(range(32))] = OTHER
_IS_OPERATOR = bytes(byte in b"+-<=>:*^" for byte in range(256))
_COMPARISONS = {
    **dict.fromkeys((b"<", b"<=", b"=<"), AT_MOST),
    **dict.fromkeys((b"=", b"=="), EQUAL),
    **dict.fromkeys((b">", b">=", b"=>"), AT_LEAST),
}
_INFINITY, _NAN, _FREE = -1, -2, -3
_RESERVED_NAMES = {
    bytes(spelling): number
    for word, number in ((b"inf", _INFINITY), (b"infinity", _INFINITY), (b"nan", _NAN), (b"free", _FREE))
    for spelling in product(*zip(word, word.upper(), strict=True))
}

_COMMENT = re.compile(rb"\\.*")
_SPACE_BEFORE_COLON = re.compile(rb"(?<![ \t])[ \t]+:")
_NEEDLESS = re.compile(rb"\[[ \t]*\](?:[ \t]*/[ \t]*2\b)?")
_TOKEN = re.compile(
    rb"""[ \t]*(?:
      (?<!\S) [^\s:<=>]+ :                                      # a label
    | (?:\d+\.?\d*|\.\d+) (?:[eE][+-]?\d+)?                     # a number
    | [^\s\d.+\-<=>:*^\[\]] (?: \[[^\s\[\]*^<=>]*\] | \([^\s()*^<=>]*\) | [^\s+\-<=>:*^] )*   # a name
    | -> | [<=>]+ | (?s:.)
    )""",
    re.VERBOSE,
)
_TIMES_AFTER_NUMBER = re.compile(rb"( [\d.][^\s:]*) +\*(?= +[A-Za-z_])")

# A keyword may share its line with data, unless it then reads as a variable or a label.
_HEADER = re.compile(
    rb"""\n[ \t]*(?=[bBeEgGiIlLmMpPsSuU])(?i:
      (?: (?P<minimize>min(?:imi[sz]e|imum)?) | (?P<maximize>max(?:imi[sz]e|imum)?) ) (?![^\s:])
    | (?P<rows>subject[ \t]+to:?|such[ \t]+that:?|s\.t\.:?|st\.?|lazy[ \t]+constraints) (?!\S)
    | (?: (?P<bounds>bounds?) | (?P<general_constraints>general[ \t]+constraints) | (?P<binary>bin|binary|binaries)
        | (?P<general>gen|generals?|integers?) | (?P<semi>semi(?:s|[- ]continuous)?) | (?P<sos>sos)
        | (?P<pwl>pwlobj) | (?P<user_cuts>user[ \t]+cuts) | (?P<end>end)
      ) (?!\S) (?![ \t]*(?:[-+<=>:]|free\s))
    )""",
    re.VERBOSE,
)
_BLANK_REST_OF_LINE = re.compile(rb"[ \t]*\n")
_READS_AS_VARIABLE = re.compile(rb"[ \t]*(?:[<=>:]|free\s)", re.IGNORECASE)


class Tokens(NamedTuple):
    """A value is a number, a column, a comparison's direction or a label's position."""

    kinds: Ints
    values: Floats
    signs: Ints
    """The sign written before or in a token: 1, -1, or 0 for none. A number's value includes it."""
    lines: Ints


def sections(file: TextFile) -> Iterator[tuple[str, int, bytes]]:
    """Yield runs of text without comments, each with its section and first line. The first section is ''."""
    section = ""
    for line, piece in file.pieces():
        text, start = b"\n" + (_COMMENT.sub(b"", piece) if b"\\" in piece else piece), 1
        for header in _HEADER.finditer(text):
            if _is_header(header, section):
                before = text[start : header.start() + 1]
                yield section, line, before
                section, line, start = str(header.lastgroup), line + before.count(b"\n"), header.end()
        yield section, line, text[start:]


def _is_header(header: re.Match[bytes], section: str) -> bool:
    """Variables and rows may be called `max` or `st`."""
    if _BLANK_REST_OF_LINE.match(header.string, header.end()):
        return True
    if header.lastgroup in ("minimize", "maximize"):
        return section == ""
    if header.lastgroup == "rows":
        is_variable = _READS_AS_VARIABLE.match(header.string, header.end())
        return section in ("", "minimize", "maximize") and not is_variable
    return True


class Lexer:
    """Turns text into tokens. It numbers the columns in the order of their first appearance."""

    def __init__(self, file: TextFile) -> None:
        self.file = file
        self.labels: list[str] = []
        self._columns = new_numbering()
        self._columns.update(_RESERVED_NAMES)

    def take_column_names(self) -> list[str]:
        names = decoded(self._columns)[len(_RESERVED_NAMES) :]
        self._columns.clear()
        return names

    def tokens(self, text: bytes, first_line: int) -> Tokens:
        text = text if text.isascii() else text.replace("−".encode(), b"-")
        # Programs put spaces between tokens, and splitting at spaces is several times faster than matching.
        tokens = self._split(text, first_line, may_be_glued=True)
        if tokens is None:
            tokens = self._split(_spaced(text), first_line, may_be_glued=False)
        assert tokens is not None
        return tokens

    def _split(self, text: bytes, first_line: int, may_be_glued: bool) -> Tokens | None:
        """Return the words as tokens, or None if some word holds more than one."""
        words, starts, ends, lines = split_words(text, first_line)
        codes = np.frombuffer(text, np.uint8)
        first, last, is_short = codes[starts], codes[ends - 1], ends - starts == 1
        kinds, values = _KIND_BY_FIRST_BYTE[first], np.zeros(len(words))
        kinds[is_short & ((first == ord("+")) | (first == ord("-")))] = SIGN
        kinds[~is_short & (last == ord(":"))] = LABEL
        kinds[(is_short & (first == ord("."))) | ((first == ord("-")) & (last == ord(">")))] = OTHER
        is_name, is_number, is_label, is_comparison = (kinds == k for k in (NAME, NUMBER, LABEL, COMPARISON))
        if may_be_glued:
            operators = np.add.reduceat(
                np.frombuffer(text.translate(_IS_OPERATOR), np.uint8), starts, dtype=int
            )
            if (kinds == OTHER).any() or ((operators != is_label) & (is_name | is_label)).any():
                return None
        try:
            values[is_number] = to_floats(words[is_number])
        except ValueError:
            return None
        directions = list(map(_COMPARISONS.get, words[is_comparison].tolist()))
        if None in directions:
            if may_be_glued:
                return None
            kinds[np.flatnonzero(is_comparison)[directions.index(None)]] = OTHER
        if (is_other := kinds == OTHER).any():
            raise self.file.error(_cause_of_stray(words[is_other.argmax()]), lines[is_other.argmax()])

        values[is_comparison] = directions
        values[is_label] = len(self.labels) + np.arange(np.count_nonzero(is_label))
        self.labels += b"".join(words[is_label].tolist()).decode().split(":")[:-1]
        values[is_name] = number_names(self._columns, words[is_name])
        refuse_any(self.file, np.isnan(values) | (is_name & (values == _NAN)), lines, "a value is NaN")
        kinds[is_name & (values == _FREE)] = FREE
        is_infinity = is_name & (values == _INFINITY)
        kinds[is_infinity], values[is_infinity] = NUMBER, np.inf
        signs = (first == ord("+")).astype(np.int8) - (first == ord("-"))
        return Tokens(kinds, values, signs, lines.astype(np.uint32))


def joined(file: TextFile, parts: list[Tokens]) -> Tokens:
    """Empty the list into one run of tokens, with each SIGN folded into the token that it stands before."""
    empty = Tokens(np.empty(0, np.int8), np.empty(0), np.empty(0, np.int8), np.empty(0, np.uint32))
    tokens = Tokens(*map(np.concatenate, zip(empty, *parts, strict=True)))
    parts.clear()
    kinds, values, signs, lines = tokens
    at = np.flatnonzero(kinds == SIGN)
    if not len(at):
        return tokens
    run_starts = np.flatnonzero(np.diff(at, prepend=-2) > 1)
    products = np.multiply.reduceat(signs[at], run_starts)
    targets = at[np.append(run_starts[1:], len(at)) - 1] + 1
    target_kinds = np.append(kinds, np.int8(OTHER))[targets]
    is_number = target_kinds == NUMBER
    dangling = ~is_number & (target_kinds != NAME)
    refuse_any(file, dangling, lines[targets - 1], "expected a number or a variable after the sign")
    signs[targets] = products
    values[targets[is_number]] *= products[is_number]
    return Tokens(*(array[kinds != SIGN] for array in tokens))


def _spaced(text: bytes) -> bytes:
    """Put spaces between the tokens, and drop what means nothing: `[ ]/2`, and the `*` of `2 * x`."""
    text = _SPACE_BEFORE_COLON.sub(b":", _NEEDLESS.sub(b" ", text) if b"[" in text else text)
    text = b" " + b" ".join(_TOKEN.findall(text))
    return _TIMES_AFTER_NUMBER.sub(rb"\1", text) if b"*" in text else text


def _cause_of_stray(word: bytes) -> str:
    if word in (b"[", b"]", b"^", b"*"):
        return "quadratic terms are not supported"
    if word == b"->":
        return "indicator constraints are not supported"
    return f"unexpected {quoted(word)}"
