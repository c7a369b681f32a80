"""A solution as CSV."""

from __future__ import annotations

import csv
import os
import re
from itertools import count, repeat

from pdcut_dask.files.output import replacing
from pdcut_dask.model.result import Result

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NOT_TEXT = re.compile(rf"[\s=+\-@'#$(.,\d]|(?:true|false|{_MONTH}[\s\-/.]*\d[\d\s\-/.,]*)$", re.IGNORECASE)
"""What a spreadsheet would run as a formula, or might turn into a number, a date or a truth value."""
_SHOWN_AS_WRITTEN = re.compile(r"0|[1-9]\d{0,10}")


def write_csv(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a line for each column, with its value, and then for each row, with its dual."""
    parts = result._breakdown
    blocks = [*map(as_text, parts.names if parts else ()), ""]
    # With the mark, a spreadsheet knows the encoding.
    with (
        replacing(path) as scratch,
        scratch.open("w", encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(["kind", "block", "name", "value"])
        if result._decision:
            names_of_x, x = result._decision
            writer.writerows(zip(repeat("column"), repeat(""), map(as_text, names_of_x), map(float, x + 0.0)))
        for kind, values, names, runs in (
            ("column", result.col_value, result.col_names, parts and parts.columns),
            ("row", result.row_dual, result.row_names, parts and parts.rows),
        ):
            if values is not None:
                owners = map(blocks.__getitem__, runs.owners(len(values))) if runs else repeat("")
                cells = map(f"{kind[0]}{{}}".format, count()) if names is None else map(as_text, names)
                writer.writerows(zip(repeat(kind), owners, cells, map(float, values + 0.0)))


def as_text(name: str) -> str:
    return f"'{name}" if _NOT_TEXT.match(name) and not _SHOWN_AS_WRITTEN.fullmatch(name) else name
