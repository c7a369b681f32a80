"""The lines of an MPS file split into fields, in free or fixed format."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from pdcut_dask.formats.cleaning import refuse_any
from pdcut_dask.formats.text import TextFile
from pdcut_dask.formats.words import LONGEST_WORD, WORD_TOO_LONG, Words, quoted, split_words
from pdcut_dask.model.arrays import Floats, Ints, Mask

_COMMENT_LINE = re.compile(rb"\n\*.*")
_COMMENT_AFTER_NUMBER = re.compile(rb"(?<=[\d.])[ \t]+\$ .*")
_FIXED_FIELDS = re.compile(r" (..) (.{8})  (.{8})  (.{14}) (.{8})  (.*)")
_FIXED_WIDTH = 49
_FORTRAN_EXPONENT = bytes.maketrans(b"dD", b"ee")


@dataclass(frozen=True)
class Records:
    """Lines that are neither blank nor comments. Line `i` has `sizes[i]` fields, from `words[firsts[i]]`."""

    file: TextFile
    words: Words
    firsts: Ints
    sizes: Ints
    lines: Ints
    indented: Mask

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, which: slice | Mask) -> Records:
        return replace(
            self,
            firsts=self.firsts[which],
            sizes=self.sizes[which],
            lines=self.lines[which],
            indented=self.indented[which],
        )

    def without_first_field(self) -> Records:
        return replace(self, firsts=self.firsts + 1, sizes=self.sizes - 1)

    def fields(self, record: int | np.integer) -> list[bytes]:
        first = self.firsts[record]
        return [self.words.word(at) for at in range(first, first + self.sizes[record])]

    def field(self, position: int | Ints) -> Words:
        """Return one field of every line."""
        return self.words[self.firsts + position]

    def pairs(self) -> tuple[Ints, Words, Floats]:
        """Return the one or two pairs of a name and a number that end each line, and their records."""
        counts = self.sizes // 2
        owners = np.repeat(np.arange(len(self)), counts)
        at = (self.firsts + self.sizes % 2)[owners]
        at[np.cumsum(counts)[counts == 2] - 1] += 2
        return owners, self.words[at], self.numbers(self.words[at + 1], self.lines[owners])

    def numbers(self, words: Words, lines: Ints) -> Floats:
        try:
            values = words.floats()
        except ValueError:
            values = np.array([fortran_number(word) for word in words.strings().tolist()])
        if (bad := np.isnan(values)).any():
            word = words.word(bad.argmax())
            cause = "a value is NaN" if b"nan" in word.lower() else f"{quoted(word)} is not a number"
            raise self.file.error(cause, lines[bad.argmax()])
        return values


def fortran_number(word: bytes) -> float:
    try:
        return np.nan if b"_" in word else float(word.translate(_FORTRAN_EXPONENT))
    except ValueError:
        return np.nan


def free_records(file: TextFile, first_line: int, piece: bytes) -> Records:
    """Split lines at white space."""
    words, lines = split_words(without_comments(piece), first_line)
    refuse_any(file, words.lengths > LONGEST_WORD, lines, WORD_TOO_LONG)
    firsts = np.flatnonzero(np.diff(lines, prepend=0) > 0)
    indented = np.frombuffer(words.text, np.uint8)[words.starts[firsts] - 1] != ord("\n")
    return Records(file, words, firsts, np.diff(firsts, append=len(words)), lines[firsts], indented)


def fixed_records(file: TextFile, first_line: int, piece: bytes) -> Records:
    """Split lines by column position, so that names may hold spaces."""
    words: list[bytes] = []
    layout = []
    for number, line in enumerate(without_comments(piece).decode().split("\n"), first_line):
        match = _FIXED_FIELDS.fullmatch(line.ljust(_FIXED_WIDTH))
        in_columns = [field.strip().encode() for field in match.groups()] if match else line.encode().split()
        if fields := [field for field in in_columns if field]:
            if max(map(len, fields)) > LONGEST_WORD:
                raise file.error(WORD_TOO_LONG, number)
            layout.append((len(words), len(fields), number, line[0].isspace()))
            words += fields
    firsts, sizes, lines, indented = np.array(layout, dtype=np.int64).reshape(-1, 4).T
    return Records(file, Words.of(words), firsts, sizes, lines, indented.astype(bool))


def has_name_with_space(line: str) -> bool:
    """Tell whether the line fits the fixed format, and reads otherwise there than in the free one."""
    match = _FIXED_FIELDS.fullmatch(line.ljust(_FIXED_WIDTH))
    return match is not None and any(" " in match[field].strip() for field in (2, 3, 5))


def without_comments(piece: bytes) -> bytes:
    if b"*" in piece:
        piece = _COMMENT_LINE.sub(b"\n", b"\n" + piece)[1:]
    return _COMMENT_AFTER_NUMBER.sub(b"", piece) if b"$" in piece else piece
