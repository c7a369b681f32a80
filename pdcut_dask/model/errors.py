"""The errors that the package raises."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST_QUOTE = 120
RELAX_HINT = "to solve its LP relaxation, pass --relax or relax=True"


class InputError(ValueError):
    """A model, file or option cannot be used. The message is one line that names the cause."""


class KeywordError(InputError, TypeError):
    """A function has no such option. Callers may expect the TypeError that Python itself would raise."""


class UnknownName(InputError, KeyError):
    """A result has no such block."""

    __str__ = InputError.__str__  # A KeyError would show the message in quotes.


class FileError(InputError):
    """A file cannot be used. The message names it and, where there is one, the line."""

    def __init__(
        self, path: str | os.PathLike[str], cause: str, line: int | None = None, text: str | None = None
    ) -> None:
        self.path, self.cause, self.line, self.text = os.fspath(path), cause, line, text
        place = self.path if line is None else f"{self.path}, line {line}"
        quote = f": {text.strip()[:_LONGEST_QUOTE]!r}" if text and text.strip() else ""
        super().__init__(f"{place}: {cause}{quote}")

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return FileError, (self.path, self.cause, self.line, self.text)


@contextmanager
def concerning(subject: str) -> Iterator[None]:
    """Say what an error from within is about, such as `blocks[700]`. It keeps its type."""
    try:
        yield
    except Exception as error:
        note = f"This concerns {subject}."
        if isinstance(error, InputError) and not isinstance(error, FileError):
            error.args = (f"{subject}: {str(error).removeprefix(f'{subject}: ')}",)
        elif note not in getattr(error, "__notes__", ()):  # An error may pass here twice.
            error.add_note(note)
        raise


class NumericalTrouble(Exception):
    """An LP could not be solved, even after every retry. The run ends with `numerical_error`."""


class TooLarge(InputError):
    """A method would need more memory than its workers have."""

    def __init__(self, cause: str, advice: str = "") -> None:
        super().__init__("; ".join(filter(None, [cause, advice])))
        self.cause = cause


class TooSlow(TooLarge):
    """A method that `auto` has chosen finds that another would be quicker."""


class Stopped(Exception):
    """An LP solve was abandoned, because the run's time was up or the user interrupted it."""


class ClusterError(InputError, RuntimeError):
    """The cluster cannot carry the run: its scheduler has gone, or its workers die again and again."""
