"""The text of an LP file as arrays of tokens."""

from __future__ import annotations

import re
from itertools import product
from typing import NamedTuple

import numpy as np

from pdcut_dask.files.names import UNKNOWN, NameTable
from pdcut_dask.files.text import TextFile
from pdcut_dask.files.words import LONGEST_WORD, WORD_TOO_LONG, Words, quoted, split_words
from pdcut_dask.model.arrays import Floats, Ints

NAME, NUMBER, SIGN, LABEL, COMPARISON, FREE, OTHER = range(7)
AT_MOST, EQUAL, AT_LEAST = -1, 0, 1
NAME_RULE = "a name holds no spaces, and colons only within brackets"
NOT_LP_SOLVE = "only the LP format of CPLEX is read, not that of lp_solve"

_KIND_BY_FIRST_BYTE = np.full(256, NAME, np.int8)
_KIND_BY_FIRST_BYTE[list(b"0123456789.+-")] = NUMBER
_KIND_BY_FIRST_BYTE[list(b"<=>")] = COMPARISON
_KIND_BY_FIRST_BYTE[list(b"[]*^:;,/\x7f") + list(range(32))] = OTHER
_NOT_IN_NAMES = b"+-<=>:*^" + bytes(range(1, 32))
_COMPARISONS = {
    **dict.fromkeys((b"<", b"<=", b"=<"), AT_MOST),
    **dict.fromkeys((b"=", b"=="), EQUAL),
    **dict.fromkeys((b">", b">=", b"=>"), AT_LEAST),
}
_DIRECTIONS = np.array(list(_COMPARISONS.values()))
_RESERVED = {
    b"inf": (NUMBER, np.inf),
    b"infinity": (NUMBER, np.inf),
    b"nan": (NUMBER, np.nan),
    b"free": (FREE, 0.0),
}
_RESERVED_SPELLINGS = [
    bytes(letters) for word in _RESERVED for letters in product(*zip(word, word.upper(), strict=True))
]
_RESERVED_KINDS, _RESERVED_VALUES = np.array([_RESERVED[word.lower()] for word in _RESERVED_SPELLINGS]).T

_SPACE_BEFORE_COLON = re.compile(rb"(?<![ \t])[ \t]+:")
_EMPTY_QUADRATIC = re.compile(rb"\+[ \t]*\[[ \t]*\](?:[ \t]*/[ \t]*2\b)?")
_TOKEN = re.compile(
    rb"""[ \t]*(?:
      (?<!\S) (?=[^\s:<=>]+:) (?:                               # a label,
        [^\s<=>]{1,%(most)d} (?<!:) : (?!\S)                    # which may hold colons, as in 12:00,
      | [^\s<=>]{1,%(most)d}? :                                 # or have its row glued on;
        (?! [^\s\[\]]{0,%(most)d}\] | [^\s()]{0,%(most)d}\) ) ) # a colon in an index ends none
    | (?:\d+\.?\d*|\.\d+) (?:[eE][+-]?\d+)?                     # a number
    | [^\s\d.+\-<=>:*^\[\]]                                     # a name, perhaps with an index
      (?: \[[^\s\[\]*^]*\] | \([^\s()*^<=>]*\) | [^\x00-\x20+\-<=>:*^] )
      {0,%(most)d}                                              # enough to refuse; each repeat takes memory
    | -> | [<=>]+ | (?s:.)
    )"""
    % {b"most": LONGEST_WORD},
    re.VERBOSE,
)
_TIMES_AFTER_NUMBER = re.compile(rb"( [\d.][^\s:]*) +\*(?= +[A-Za-z_])")


class Tokens(NamedTuple):
    """A value is a number, a column, a comparison's direction or a label's number."""

    kinds: Ints
    values: Floats
    signs: Ints
    """The sign written before or in a token: 1, -1, or 0 for none. A number's value includes it."""
    lines: Ints


class Lexer:
    """Turns text into tokens. It numbers the columns in the order of their first appearance."""

    def __init__(self, file: TextFile) -> None:
        self.file = file
        self.labels = NameTable()
        self._names = NameTable(_RESERVED_SPELLINGS)
        self._comparisons = NameTable(_COMPARISONS)

    @property
    def columns(self) -> int:
        return len(self._names) - len(_RESERVED_SPELLINGS)

    def is_column(self, name: bytes) -> bool:
        return bool(self._names.find(Words.of([name[:LONGEST_WORD]]))[0] != UNKNOWN)

    def column_names(self) -> list[str]:
        return self._names.names(slice(len(_RESERVED_SPELLINGS), None))

    def tokens(self, text: bytes, first_line: int) -> Tokens:
        text = text if text.isascii() else text.replace("−".encode(), b"-")
        # Programs put spaces between tokens, and splitting at spaces is faster than matching.
        tokens = self._split(text, first_line, may_be_glued=True)
        if tokens is None:
            tokens = self._split(_spaced(text), first_line, may_be_glued=False)
        assert tokens is not None
        return tokens

    def _split(self, text: bytes, first_line: int, may_be_glued: bool) -> Tokens | None:
        """Return the words as tokens, or None if some word holds more than one."""
        words, lines = split_words(text, first_line)
        kinds, signs = _kinds_and_signs(words)
        if may_be_glued and _has_glued_name(words, kinds):
            return None
        self.file.refuse_any(words.lengths > LONGEST_WORD, lines, WORD_TOO_LONG)
        names, numbers, labels, comparisons = (
            np.flatnonzero(kinds == k) for k in (NAME, NUMBER, LABEL, COMPARISON)
        )
        values = np.zeros(len(words))
        try:
            values[numbers] = words[numbers].floats()
        except ValueError:
            return None
        spellings = self._comparisons.find(words[comparisons])
        values[comparisons] = _DIRECTIONS[spellings]
        kinds[comparisons[spellings == UNKNOWN]] = OTHER
        if (is_other := kinds == OTHER).any():
            if may_be_glued:
                return None
            raise self.file.error(_cause_of_stray(words.word(is_other.argmax())), lines[is_other.argmax()])

        values[labels] = self.labels.add(Words(words.text, words.starts[labels], words.ends[labels] - 1))
        found = self._names.add(words[names])
        values[names] = found - len(_RESERVED_SPELLINGS)
        reserved = np.flatnonzero(found < len(_RESERVED_SPELLINGS))
        kinds[names[reserved]] = _RESERVED_KINDS[found[reserved]]
        values[names[reserved]] = _RESERVED_VALUES[found[reserved]]
        self.file.refuse_any(np.isnan(values), lines, "a value is NaN")
        return Tokens(kinds, values, signs, lines.astype(np.uint32))


def _kinds_and_signs(words: Words) -> tuple[Ints, Ints]:
    codes = np.frombuffer(words.text, np.uint8)
    first, last, is_short = codes.take(words.starts), codes.take(words.ends - 1), words.lengths == 1
    kinds = _KIND_BY_FIRST_BYTE.take(first)
    signs = (first == ord("+")).astype(np.int8) - (first == ord("-"))
    kinds[is_short & (signs != 0)] = SIGN
    kinds[~is_short & (last == ord(":"))] = LABEL
    kinds[(is_short & (first == ord("."))) | ((first == ord("-")) & (last == ord(">")))] = OTHER
    return kinds, signs


def _has_glued_name(words: Words, kinds: Ints) -> bool:
    """Tell whether a name or label holds an operator. Other glued words show when they are converted."""
    if (words.lengths > LONGEST_WORD).any():
        return True
    is_label = kinds == LABEL
    text = words[np.flatnonzero(is_label | (kinds == NAME))].strings().tobytes()
    return len(text) - len(text.translate(None, _NOT_IN_NAMES)) > int(is_label.sum())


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
    in_line = lines.take(targets, mode="clip") == lines[targets - 1]
    file.refuse_any((target_kinds == LABEL) & in_line, lines[targets - 1], f"unexpected ':'; {NAME_RULE}")
    dangling = ~is_number & (target_kinds != NAME)
    file.refuse_any(dangling, lines[targets - 1], "expected a number or a variable after the sign")
    signs[targets] = products
    values[targets[is_number]] *= products[is_number]
    return Tokens(*(array[kinds != SIGN] for array in tokens))


def _spaced(text: bytes) -> bytes:
    """Put spaces between the tokens, and drop what means nothing: `+ [ ]/2`, and the `*` of `2 * x`."""
    text = _SPACE_BEFORE_COLON.sub(b":", _EMPTY_QUADRATIC.sub(b" ", text) if b"[" in text else text)
    text = b" " + b" ".join(_TOKEN.findall(text))
    return _TIMES_AFTER_NUMBER.sub(rb"\1", text) if b"*" in text else text


def _cause_of_stray(word: bytes) -> str:
    if word in (b"[", b"^", b"*"):
        return "quadratic terms are taken only in the objective, within [ ] / 2"
    if word == b"->":
        return "indicator constraints are not supported"
    if word in (b"]", b":"):
        return f"unexpected {quoted(word)}; {NAME_RULE}"
    if word[:1] == b";" or word[:2] == b"//":
        return f"unexpected {quoted(word)}; {NOT_LP_SOLVE}"
    return f"unexpected {quoted(word)}"
