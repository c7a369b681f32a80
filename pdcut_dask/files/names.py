"""A hash table of names that works on whole arrays.

A dict would need a Python object for each word, which slows the reading of a large model.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pdcut_dask.files.words import LONGEST_WORD, Strings, Words
from pdcut_dask.model.arrays import Ints, Mask

UNKNOWN = -1

_MULTIPLIERS = np.uint64(0x9E3779B97F4A7C15) ** np.arange(1, LONGEST_WORD // 8 + 1, dtype=np.uint64)


class NameTable:
    """Numbers names from 0, in the order in which they are first added. It probes linearly."""

    def __init__(self, names: Iterable[bytes] = ()) -> None:
        self._count = 0
        self._names: Strings = np.zeros(16, "S8")
        self._slots = np.full(64, UNKNOWN, np.int32)
        self.add(Words.of(list(names)))

    def __len__(self) -> int:
        return self._count

    def find(self, words: Words) -> Ints:
        """Return the number of each name, or UNKNOWN."""
        return self._find(self._widened(words))

    def add(self, words: Words) -> Ints:
        """Return the number of each name, giving new numbers to new names."""
        names = self._widened(words)
        starts_run = np.ones(len(names), bool)
        starts_run[1:] = _differ(names[1:], names[:-1])
        names = names[starts_run]
        numbers = self._find(names)
        new = np.flatnonzero(numbers == UNKNOWN)
        _, firsts, inverse = np.unique(names[new], return_index=True, return_inverse=True)
        is_first = np.zeros(len(new), bool)
        is_first[firsts] = True
        numbers[new] = self._count - 1 + np.cumsum(is_first)[firsts][inverse]
        self._append(names[new[is_first]])
        return numbers[np.cumsum(starts_run) - 1]

    def names(self, numbers: Ints | slice = slice(None)) -> list[str]:
        chosen = self._names[: self._count][numbers]
        lines = np.full((len(chosen), chosen.itemsize + 1), ord("\n"), np.uint8)
        lines[:, :-1] = chosen.view(np.uint8).reshape(-1, chosen.itemsize)
        return lines.tobytes().translate(None, b"\0").decode().split("\n")[:-1]

    def name(self, number: int | np.integer) -> str:
        return str(self._names[number].decode())

    def any_starts_with(self, character: str) -> bool:
        first_bytes = self._names.view(np.uint8)[:: self._names.itemsize]
        return bool((first_bytes == ord(character)).any())

    def _widened(self, words: Words) -> Strings:
        """Bring the words and the table to one width."""
        names = words.strings()
        if names.itemsize > self._names.itemsize:
            self._names = self._names.astype(names.dtype)
        return names.astype(self._names.dtype, copy=False)

    def _home_slots(self, names: Strings) -> Ints:
        """Hash the names. Padding adds nothing, so the width does not matter."""
        hashes = np.zeros(len(names), np.uint64)
        for lane, multiplier in zip(_lanes(names), _MULTIPLIERS, strict=False):
            mixed = lane * multiplier
            hashes += (mixed ^ (mixed >> np.uint64(32))) * multiplier
        return (hashes >> np.uint64(65 - len(self._slots).bit_length())).astype(np.intp)

    def _find(self, names: Strings) -> Ints:
        numbers = np.empty(len(names), np.int32)
        pending, slots = np.arange(len(names)), self._home_slots(names)
        while len(pending):
            numbers[pending] = found = self._slots.take(slots, mode="wrap")
            collided = np.flatnonzero((found != UNKNOWN) & _differ(self._names.take(found), names))
            pending, names, slots = pending[collided], names[collided], slots[collided] + 1
        return numbers

    def _append(self, names: Strings) -> None:
        first, self._count = self._count, self._count + len(names)
        if self._count > len(self._names):
            capacity = 1 << self._count.bit_length()
            self._names = np.concatenate((self._names[:first], np.zeros(capacity - first, names.dtype)))
        self._names[first : self._count] = names
        if 4 * self._count > len(self._slots):
            self._slots, first = np.full(4 * len(self._names), UNKNOWN, np.int32), 0
        numbers, slots = np.arange(first, self._count), self._home_slots(self._names[first : self._count])
        while len(numbers):
            is_free = self._slots[slots] == UNKNOWN
            self._slots[slots[is_free]] = numbers[is_free]
            unplaced = np.flatnonzero(self._slots[slots] != numbers)
            numbers, slots = numbers[unplaced], (slots[unplaced] + 1) % len(self._slots)


def _lanes(names: Strings) -> Ints:
    """Return the first 8 bytes of every name, then the next 8, and so on, as integers."""
    return names.view(np.uint64).reshape(-1, names.itemsize // 8).T


def _differ(these: Strings, those: Strings) -> Mask:
    differ = np.zeros(len(these), bool)
    for this, that in zip(_lanes(these), _lanes(those), strict=True):
        differ |= this != that
    return differ
