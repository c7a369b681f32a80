"""The time file, which puts each row and column of the core in a stage."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from pdcut_dask.files.mps.reader import MpsModel
from pdcut_dask.files.smps.files import fields_by_line
from pdcut_dask.files.text import TextFile
from pdcut_dask.files.words import quoted
from pdcut_dask.model.arrays import Ints

Cards = list[tuple[int, list[str]]]

MOST_PERIODS = 10_000
"""More than the hours of a year. The time to read grows with the square of their number."""

_SECTIONS = {"TIME": "TIME", "NAME": "TIME", "PERIODS": "PERIODS", "ROWS": "ROWS"}
_SECTIONS |= {"COLUMNS": "COLUMNS", "COLS": "COLUMNS"}


class Core:
    """The core file's model, with its rows and columns looked up by name."""

    def __init__(self, model: MpsModel) -> None:
        self.model, self.lp = model, model.lp
        self.rows = {name: row for row, name in enumerate(self.lp.row_names or ())}
        self.columns = {name: column for column, name in enumerate(self.lp.col_names or ())}
        names = list(chain(self.rows, self.columns, model.free_rows, *model.sets.values()))
        self.fixed_format = any(" " in name for name in names)
        self.dollar_names = any(name.startswith("$") for name in names)

    def has_row(self, name: str) -> bool:
        return name in self.rows or name in self.model.free_rows


@dataclass(frozen=True, eq=False)
class Periods:
    """Stages are numbered from 0."""

    names: list[str]
    of_row: Ints
    of_column: Ints

    def __len__(self) -> int:
        return len(self.names)

    def find(self, name: str) -> int | None:
        """Return the stage of this name, or else the only one whose name differs just in case."""
        alike = self._by_upper_case.get(name.upper(), {})
        return next(iter(alike.values())) if len(alike) == 1 else alike.get(name)

    @cached_property
    def _by_upper_case(self) -> dict[str, dict[str, int]]:
        groups: dict[str, dict[str, int]] = {}
        for stage, name in enumerate(self.names):
            groups.setdefault(name.upper(), {})[name] = stage
        return groups


def read_periods(file: TextFile, core: Core) -> Periods:
    sections = _sections(file, core)
    listed, explicit = sections["PERIODS"], bool(sections["ROWS"] or sections["COLUMNS"])
    if len(listed) > MOST_PERIODS:
        raise file.error(f"PERIODS lists {len(listed):,} periods, over the limit of {MOST_PERIODS:,}")
    stages: dict[str, int] = {}
    for number, fields in listed:
        if len(fields) != (1 if explicit else 3):
            expected = "only a period's name" if explicit else "a column, a row and a period"
            raise file.error(f"expected {expected}", number)
        if fields[-1] in stages:
            raise file.error(f"period {quoted(fields[-1])} is listed twice", number)
        stages[fields[-1]] = len(stages)
    if len(stages) < 2:
        raise file.error(f"a stochastic program needs at least 2 periods, but PERIODS lists {len(stages)}")
    if explicit:
        of_row = _assigned(file, sections["ROWS"], "row", core.rows, stages, core.model.free_rows)
        of_column = _assigned(file, sections["COLUMNS"], "column", core.columns, stages, {})
    else:
        of_row, of_column = _by_position(file, listed, core)
    periods = Periods(list(stages), of_row, of_column)
    for stage in np.setdiff1d(np.arange(len(stages)), of_column):
        raise file.error(f"period {quoted(periods.names[stage])} has no columns", listed[stage][0])
    entries = core.lp.matrix.tocoo()
    for at in np.flatnonzero(of_column[entries.col] > of_row[entries.row]):
        raise file.error(looks_ahead(core, periods, entries.row[at], entries.col[at]))
    return periods


def looks_ahead(core: Core, periods: Periods, row: int, column: int) -> str:
    early, late = periods.names[periods.of_row[row]], periods.names[periods.of_column[column]]
    return (
        f"the core is not block-angular in stage order: row {quoted(core.lp.row_name(row))} of period "
        f"{quoted(early)} uses column {quoted(core.lp.col_name(column))} of the later period {quoted(late)}"
    )


def _sections(file: TextFile, core: Core) -> dict[str, Cards]:
    sections: dict[str, Cards] = {"PERIODS": [], "ROWS": [], "COLUMNS": []}
    section = "TIME"
    for number, fields, indented in fields_by_line(file, core.fixed_format, core.dollar_names):
        word = fields[0]
        is_name = len(fields) > 1 and (word in core.columns or core.has_row(word))
        is_period = section == "PERIODS" and indented and _SECTIONS.get(word.upper()) == "TIME"
        if word.upper() in _SECTIONS and (section == "TIME" or not (is_name or is_period)):
            section = _SECTIONS[word.upper()]
        elif section == "TIME":
            raise file.error("expected TIME or PERIODS", number)
        elif len(fields) == 1 and not indented and (section != "PERIODS" or _is_implicit(sections[section])):
            raise file.error(f"section {quoted(word)} is not supported", number)
        else:
            sections[section].append((number, fields))
    return sections


def _is_implicit(listed: Cards) -> bool:
    return bool(listed) and len(listed[0][1]) == 3


def _by_position(file: TextFile, listed: Cards, core: Core) -> tuple[Ints, Ints]:
    """Each line names the first column and the first row of a period."""
    rows: list[int] = []
    columns: list[int] = []
    for number, (column, row, _) in listed:
        if column not in core.columns:
            raise file.error(f"column {quoted(column)} is not in the core file", number)
        if not core.has_row(row):
            raise file.error(f"row {quoted(row)} is not in the core file", number)
        # The objective may open the first period wherever it stands.
        start = core.rows[row] if row in core.rows else core.model.free_rows[row] if rows else 0
        if rows and (start < rows[-1] or core.columns[column] <= columns[-1]):
            cause = "the core file is not in stage order: this period does not start after the one before"
            raise file.error(cause, number)
        rows.append(start)
        columns.append(core.columns[column])
    if rows[0] or columns[0]:
        file.warn("the rows and columns before the start of the first period are put in that period")
    return (
        np.searchsorted(rows[1:], np.arange(core.lp.rows), side="right"),
        np.searchsorted(columns[1:], np.arange(core.lp.columns), side="right"),
    )


def _assigned(
    file: TextFile,
    lines: Cards,
    what: str,
    numbers: dict[str, int],
    stages: dict[str, int],
    ignored: dict[str, int],
) -> Ints:
    """Each line names a row or a column, and its period."""
    assigned = np.full(len(numbers), -1)
    for number, fields in lines:
        if len(fields) != 2:
            raise file.error(f"expected a {what} and a period", number)
        name, period = fields
        if period not in stages:
            raise file.error(f"period {quoted(period)} is not listed in PERIODS", number)
        if name in numbers:
            if assigned[numbers[name]] not in (-1, stages[period]):
                raise file.error(f"{what} {quoted(name)} is in two periods", number)
            assigned[numbers[name]] = stages[period]
        elif name not in ignored:
            raise file.error(f"{what} {quoted(name)} is not in the core file", number)
    if (assigned < 0).any():
        raise file.error(f"{what} {quoted(list(numbers)[assigned.argmin()])} is in no period")
    return assigned
