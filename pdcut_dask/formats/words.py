"""Text split into words in bulk, so that no Python statement runs once per word."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import count, repeat
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pdcut_dask.model.arrays import Floats, Ints

Words: TypeAlias = NDArray[np.object_]
"""An array of `bytes`."""

UNKNOWN = -1


def as_words(words: list[bytes]) -> Words:
    return np.fromiter(words, object, len(words))


def split_words(piece: bytes, first_line: int) -> tuple[Words, Ints, Ints, Ints]:
    """Split lines at white space. Return the words, and each one's start, end and line number."""
    codes = np.frombuffer(piece, np.uint8)
    in_word = (codes != ord(" ")) & ((codes < ord("\t")) | (codes > ord("\r")))
    edges = np.flatnonzero(np.diff(in_word, prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2]
    words_before_newline = np.searchsorted(starts, np.flatnonzero(codes == ord("\n")))
    words_per_line = np.diff(words_before_newline, prepend=0, append=len(starts))
    lines = np.repeat(first_line + np.arange(len(words_per_line)), words_per_line)
    return as_words(piece.split()), starts, ends, lines


def to_floats(words: Words) -> Floats:
    """Return the words as numbers. Raise ValueError if one is not."""
    texts = words.tolist()
    if b"_" in b"".join(texts):
        raise ValueError("only Python allows an underscore in a number")
    return np.fromiter(map(float, texts), np.float64, len(texts))


def new_numbering() -> defaultdict[bytes, int]:
    """Return a table that numbers names in the order in which they are first looked up."""
    return defaultdict(count().__next__)


def number_names(numbering: defaultdict[bytes, int], names: Words) -> Ints:
    """Return the number of each name, giving new numbers to new names."""
    return np.fromiter(map(numbering.__getitem__, names.tolist()), np.int32, len(names))


def look_up(numbering: Mapping[bytes, int], names: Words) -> Ints:
    """Return the number of each name, or UNKNOWN."""
    return np.fromiter(map(numbering.get, names.tolist(), repeat(UNKNOWN)), np.int32, len(names))


def decoded(names: Iterable[bytes]) -> list[str]:
    return list(map(bytes.decode, names))


def quoted(word: bytes | str) -> str:
    """Return a word as an error message shows it."""
    text = word.decode() if isinstance(word, bytes) else word
    return repr(text if len(text) <= 60 else text[:57] + "...")
