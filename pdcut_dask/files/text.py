"""The one place that opens, decompresses and decodes a text file."""

from __future__ import annotations

import bz2
import codecs
import gzip
import logging
import lzma
import os
import stat
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, BinaryIO

import numpy as np

from pdcut_dask.files.words import Words, quoted
from pdcut_dask.model.arrays import Ints, Mask
from pdcut_dask.model.errors import FileError

LARGEST_TEXT = 16 * 2**30
"""The most bytes in a file, after decompression."""
LONGEST_LINE = 256 * 2**20
LARGEST_EXPANSION = 500
"""More than a model shrinks when compressed, and less than a gzip bomb does."""
LONGEST_PADDING = 8 * 2**20
"""The most compressed bytes for one piece of text. Python skips padding after gzip data byte by byte."""

_ALWAYS_HARMLESS = 8 * 2**20
_PIECE_BYTES = 2**20
_LONGEST_EXAMINED = 4096
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
}
_LEGACY_CODES = np.array([ord(bytes([byte]).decode("cp1252", "ignore") or chr(byte)) for byte in range(256)])
_ESCAPED = 0xDC00
"""Python's surrogateescape adds this to a byte that is not UTF-8."""

logger = logging.getLogger("pdcut_dask")


@dataclass
class TextFile:
    """A file that is streamed as UTF-8 with LF line ends, however it was saved."""

    path: str
    is_legacy: bool = False
    """Whether some of the bytes read so far were not Unicode, so that their code page was guessed."""

    @property
    def name(self) -> str:
        """The name without its folder, as text that can be saved even if the name's bytes are not UTF-8."""
        return _from_legacy_bytes(os.path.basename(self.path))

    def pieces(self) -> Iterator[tuple[int, bytes]]:
        """Yield runs of whole lines, each ending in a newline, with the number of their first line."""
        line, unfinished, is_blank = 1, bytearray(), True
        for block in chain(self._normalised_blocks(), [b"\n"]):
            if b"\0" in block:
                raise self.error("this is not a text file: it holds NUL bytes")
            is_blank = is_blank and not block.strip()
            whole, newline, rest = block.rpartition(b"\n")
            if newline:
                yield line, b"".join((unfinished, whole, newline))
                line += block.count(b"\n")
                unfinished.clear()
            unfinished += rest
            if len(unfinished) > LONGEST_LINE:
                raise FileError(self.path, f"the line is over the limit of {LONGEST_LINE >> 20} MiB", line)
        if is_blank:
            raise self.error("the file is empty")

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield each line that is not blank, with its number."""
        for first_line, piece in self.pieces():
            for number, line in enumerate(piece.decode().split("\n"), first_line):
                if line.strip():
                    yield number, line

    def error(self, cause: str, line: int | None = None) -> FileError:
        """Return the error to raise. The line is read again to quote it, so readers keep only its number."""
        if line is None:
            return FileError(self.path, cause)
        line = int(line)
        for first_line, piece in self.pieces():
            if line < first_line + piece.count(b"\n"):
                text = piece.split(b"\n")[line - first_line].decode()
                return FileError(self.path, cause + self._doubt_of_spelling(text), line, text)
        return FileError(self.path, cause, line)

    def refuse_any(self, bad: Mask, lines: Ints, cause: str, words: Words | None = None) -> None:
        """Raise for the line of the first bad item, if there is one. Its word fills a `{}` in the cause."""
        if bad.any():
            at = bad.argmax()
            raise self.error(cause if words is None else cause.format(quoted(words.word(at))), lines[at])

    def warn(self, message: str) -> None:
        logger.warning("%s: %s", self.path, message)

    def _doubt_of_spelling(self, line: str) -> str:
        """Name what may make a line read otherwise than it looks in the user's editor."""
        if self.is_legacy:  # Even a line that is now ASCII may have had a letter that became a space.
            return " (the file is not UTF-8 and was read as Windows-1252; if that is wrong, save it as UTF-8)"
        if not unicodedata.is_normalized("NFC", line[:_LONGEST_EXAMINED]):
            return " (this line has accents as separate characters, which differ from accented letters)"
        return ""

    def _normalised_blocks(self) -> Iterator[bytes]:
        held = ""
        for text in self._decoded_blocks():
            text = held + text
            held = "\r" if text.endswith("\r") else ""  # Its LF may open the next block.
            if "\r" in text:
                text = text.removesuffix("\r").replace("\r\n", "\n").replace("\r", "\n")
            text = text.replace("\ufeff", "").replace("\x1a", "")
            try:
                block = text.replace("\xa0", " ").encode()
            except UnicodeEncodeError:  # It holds escaped bytes.
                self.is_legacy = True
                block = _from_legacy_bytes(text).replace("\xa0", " ").encode()
            yield block

    def _decoded_blocks(self) -> Iterator[str]:
        blocks = self._decompressed_blocks()
        head = next(blocks, b"")
        encoding = _encoding(head)
        errors = "surrogateescape" if encoding == "utf-8" else "strict"
        try:
            yield from codecs.iterdecode(chain([head], blocks), encoding, errors)
        except UnicodeError:
            raise self.error(f"the file begins as {encoding.upper()}, but is damaged or truncated") from None

    def _decompressed_blocks(self) -> Iterator[bytes]:
        try:
            self._check_regular_file()
            with open(self.path, "rb") as raw:
                head = raw.peek(8)
                if head.startswith(b"PK\x03\x04"):
                    raise self.error("this is a zip archive; unpack it first")
                openers = [opener for magic, opener in _DECOMPRESSORS.items() if head.startswith(magic)]
                source = _Rationed(self.path, raw, LONGEST_PADDING)
                with openers[0](source) if openers else raw as stream:
                    size = 0
                    while block := stream.read(_PIECE_BYTES):
                        size += len(block)
                        self._check_size(size, stored=raw.tell())
                        source.left = LONGEST_PADDING
                        yield block
        except MemoryError:  # An xz header may ask for gigabytes.
            raise self.error("there is not enough memory to read the file") from None
        except EOFError:
            raise self.error("the compressed file is truncated") from None
        except (OSError, zlib.error, lzma.LZMAError) as error:
            cause = getattr(error, "strerror", None) or f"the compressed data is damaged ({error})"
            raise self.error(f"cannot be read: {cause}") from None

    def _check_regular_file(self) -> None:
        try:
            status = os.stat(self.path)
        except ValueError:
            raise FileError(repr(self.path), "this is not a valid file name") from None
        if stat.S_ISDIR(status.st_mode):
            raise self.error("this is a directory, not a file")
        if not stat.S_ISREG(status.st_mode):
            raise self.error("this is a pipe or a device; save the text to a regular file first")
        self._check_size(status.st_size, stored=status.st_size)

    def _check_size(self, size: int, stored: int) -> None:
        if size > LARGEST_TEXT:
            raise self.error(f"the text is over the limit of {LARGEST_TEXT >> 30} GiB")
        if size > max(_ALWAYS_HARMLESS, LARGEST_EXPANSION * stored):
            raise self.error(
                f"the file expands over the limit of {LARGEST_EXPANSION} times its size; "
                "if it really is a model, decompress it first"
            )


@dataclass
class _Rationed:
    """Hands a decompressor only so many bytes until its caller has seen text."""

    path: str
    raw: BinaryIO
    left: int

    def read(self, size: int) -> bytes:
        if self.left < 0:
            cause = f"over the limit of {LONGEST_PADDING >> 20} MiB of padding; decompress it first"
            raise FileError(self.path, f"the compressed file is {cause}")
        data = self.raw.read(size)
        self.left -= len(data)
        return data


def _from_legacy_bytes(text: str) -> str:
    """Return the text with its escaped bytes read as Windows-1252.

    Falling back byte by byte needs no look ahead, and spells a name alike wherever it stands.
    """
    if text.isascii():
        return text
    codes = np.array([text], f"<U{len(text)}").view("<u4")
    escaped = np.flatnonzero(codes >> 8 == _ESCAPED >> 8)
    codes[escaped] = _LEGACY_CODES[codes[escaped] - _ESCAPED]
    return codes.tobytes().decode("utf-32-le", "replace")


def _encoding(head: bytes) -> str:
    """Tell the encoding by the byte-order mark, or else by where the first characters have zero bytes."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if head.startswith("\ufeff".encode(encoding)):
            return encoding
    by_nonzero_bytes = {"x...": "utf-32-le", "...x": "utf-32-be", "x.": "utf-16-le", ".x": "utf-16-be"}
    shape = "".join("x" if byte else "." for byte in head[:4])
    return by_nonzero_bytes.get(shape) or by_nonzero_bytes.get(shape[:2], "utf-8")
