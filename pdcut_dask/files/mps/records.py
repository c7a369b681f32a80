"""The lines of an MPS file split into fields, in free or fixed format."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from pdcut_dask.files.names import UNKNOWN, NameTable
from pdcut_dask.files.text import TextFile
from pdcut_dask.files.words import LONGEST_WORD, WORD_TOO_LONG, Words, quoted, split_words
from pdcut_dask.model.arrays import Floats, Ints, Mask, scatter

_ROW_TYPES = ("N", "L", "G", "E")
_COMMENT_LINE = re.compile(rb"\n\*.*")
_REMARK_AFTER_NUMBER = re.compile(r"(?<=[\d.])[ \t]+\$ .*")
_FIXED_FIELDS = re.compile(r" (..) (.{8})  (.{8})  (.{14}) (.{8})  (.*)")
_FIXED_WIDTH = 49
_ROW_FIELD_STARTS = (14, 39)
_BLANK_NAME = b" " * 8
_LINES_TO_JUDGE_LAYOUT = 10_000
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
    leaves_name_blank: Mask
    """Indented by at least the width of a fixed-format name."""
    has_remark: Mask
    """Whether a comment was cut off the end."""

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, which: slice | Mask) -> Records:
        file, words, *by_line = vars(self).values()
        return Records(file, words, *(array[which] for array in by_line))

    def without_remarks(self, first_place: int, names: NameTable | None = None) -> Records:
        """Cut each line at a field that starts with `$`, from this place on.

        If some of the `names` that may stand there start with `$` too, only a `$` by itself counts.
        """
        if not len(self) or b"$" not in self.words.text:
            return self
        at = np.arange(self.firsts[0], self.firsts[-1] + self.sizes[-1])
        at = at[np.frombuffer(self.words.text, np.uint8)[self.words.starts[at]] == ord("$")]
        if names is not None and names.any_starts_with("$"):
            at = at[(self.words[at].lengths == 1) & (names.find(self.words[at]) == UNKNOWN)]
        owners = np.searchsorted(self.firsts, at, side="right") - 1
        places = at - self.firsts[owners]
        cuts = (places >= first_place) | ((places == 0) & self.leaves_name_blank[owners])
        sizes = self.sizes.copy()
        scatter(np.minimum, sizes, owners[cuts], places[cuts])
        return replace(self, sizes=sizes, has_remark=self.has_remark | (sizes < self.sizes))[sizes > 0]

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
            values = fortran_numbers(words)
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


def fortran_numbers(words: Words) -> Floats:
    return np.array([fortran_number(word) for word in words.strings().tolist()])


def free_records(file: TextFile, first_line: int, piece: bytes) -> Records:
    """Split lines at white space."""
    words, lines = split_words(without_comments(piece), first_line)
    file.refuse_any(words.lengths > LONGEST_WORD, lines, WORD_TOO_LONG)
    firsts = np.flatnonzero(np.diff(lines, prepend=0) > 0)
    starts, sizes = words.starts[firsts], np.diff(firsts, append=len(words))
    indented = np.frombuffer(words.text, np.uint8)[starts - 1] != ord("\n")
    eight_bytes_from: Ints = np.ndarray(len(words.text) - 7, "<u8", words.text, strides=(1,))
    blank = eight_bytes_from[np.maximum(starts - 8, 0)] == int.from_bytes(_BLANK_NAME)
    return Records(file, words, firsts, sizes, lines[firsts], indented, blank, np.zeros(len(firsts), bool))


def fixed_records(file: TextFile, first_line: int, piece: bytes) -> Records:
    """Split lines by column position, so that names may hold spaces."""
    words: list[bytes] = []
    layout = []
    for number, whole in enumerate(without_comments(piece).decode().split("\n"), first_line):
        line = _before_remark(whole)
        card = _card(line)
        in_columns = [field.encode() for field in card] if card else line.encode().split()
        if fields := [field for field in in_columns if field]:
            if max(map(len, fields)) > LONGEST_WORD:
                raise file.error(WORD_TOO_LONG, number)
            flags = line[0].isspace(), line.startswith(_BLANK_NAME.decode()), line != whole
            layout.append((len(words), len(fields), number, *flags))
            words += fields
    firsts, sizes, lines, indented, blank, cut = np.array(layout, dtype=np.int64).reshape(-1, 6).T
    return Records(file, Words.of(words), firsts, sizes, lines, indented > 0, blank > 0, cut > 0)


def _card(line: str) -> list[str] | None:
    """Return the six fields of the fixed format, if the line keeps to their columns."""
    match = _FIXED_FIELDS.fullmatch(line.ljust(_FIXED_WIDTH))
    if match is None:
        return None
    fields = [field.strip() for field in match.groups()]
    # All of `UP b x 1` fits in the first two fields, but only a row's line ends there.
    return None if len(fields[0]) == 2 and fields[0][1].isalpha() and not fields[2] else fields


def _before_remark(line: str) -> str:
    """Cut off a comment, which would run across the fields. `$name` with a number after it is none."""
    if "$" not in line:
        return line
    for start in _ROW_FIELD_STARTS:
        if line[start - 1 : start + 1] == " $":
            is_bounded_column = start == _ROW_FIELD_STARTS[0] and line[1:3].isalpha()
            value = fortran_number(line[start + 10 : start + 24].encode())
            if not is_bounded_column and np.isnan(value):
                return line[:start]
    return _REMARK_AFTER_NUMBER.sub("", line)


def has_name_with_space(line: str) -> bool:
    """Tell whether the line fits the fixed format, and reads otherwise there than in the free one."""
    card = _card(_before_remark(line))
    return card is not None and any(" " in card[field] for field in (1, 2, 4))


def is_in_cards(file: TextFile) -> bool:
    """Tell whether most lines with a value keep to the columns of the fixed format."""
    lines = (_before_remark(line) for _, line in file.lines() if line[0].isspace())
    entries = (line for line in lines if len(line.split()) > 2 and line[:4].strip().upper() not in _ROW_TYPES)
    fits = [bool((card := _card(line)) and card[2]) for line in islice(entries, _LINES_TO_JUDGE_LAYOUT)]
    return 2 * sum(fits) > len(fits)


def without_comments(piece: bytes) -> bytes:
    return _COMMENT_LINE.sub(b"\n", b"\n" + piece)[1:] if b"*" in piece else piece
