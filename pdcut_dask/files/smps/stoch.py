"""The stoch file, read into independent factors or into scenarios."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from pdcut_dask.files.mps.bounds import BOUND_TYPES, GIVEN
from pdcut_dask.files.smps.files import fields_by_line
from pdcut_dask.files.smps.slots import Slots
from pdcut_dask.files.words import quoted

ROOT = -1
_DISTRIBUTIONS = {
    "INDEP": ("DISCRETE", "UNIFORM", "NORMAL"),
    "BLOCKS": ("DISCRETE",),
    "SCENARIOS": ("DISCRETE",),
}
_MODES = ("REPLACE", "ADD", "MULTIPLY")
_REFUSED = {
    "CHANCE": " (chance constraints)",
    "ICC": " (integrated chance constraints)",
    "SIMPLE": " (simple recourse)",
    **dict.fromkeys(("ROBUST", "PLINQUAD", "QUADRATIC", "NODES", "DISTRIB", "CVAR"), ""),
}
_KEYWORDS = {"STOCH", "NAME", *_DISTRIBUTIONS, *_REFUSED}


@dataclass
class Realisation:
    line: int
    probability: float
    values: dict[int, float] = field(default_factory=dict)
    """By slot."""


@dataclass
class Law:
    """A continuous distribution: UNIFORM with its two ends, or NORMAL with its mean and variance."""

    name: str
    first: float
    second: float
    mode: str


@dataclass
class Factor:
    """An INDEP entry or a block, independent of all others. One with a `law` has one nominal outcome."""

    name: str
    period: str | None
    outcomes: list[Realisation] = field(default_factory=list)
    law: Law | None = None


@dataclass
class Scenario:
    name: str
    parent: int
    branch: int
    """The first stage in which it differs from its parent."""
    outcome: Realisation


class Stoch:
    """What the file says. It has `factors` or `scenarios`, not both."""

    def __init__(self, slots: Slots) -> None:
        self.slots, self.file = slots, slots.file
        self.factors: dict[str | tuple[int, ...], Factor] = {}
        self.scenarios: list[Scenario] = []
        self.integer_columns: dict[str, int] = {}
        """The columns that a bound's type makes integer, each with the first such line."""
        self._scenario_numbers: dict[str, int] = {}
        self._section, self._distribution, self._mode = "", "", ""
        self._outcome: Realisation | None = None
        core = slots.core
        for line, fields, indented in fields_by_line(self.file, core.fixed_format, core.dollar_names):
            self._read(line, fields, indented)
        if self.factors and self.scenarios:
            cause = "SCENARIOS cannot be combined with INDEP or BLOCKS"
            raise self.file.error(cause, self.scenarios[0].outcome.line)

    def _read(self, line: int, fields: list[str], indented: bool) -> None:
        word, slots = fields[0].upper(), self.slots
        if word in _KEYWORDS and not slots.names_entry(fields):
            self._start_section(line, [field.upper() for field in fields])
        elif not indented and len(fields) < 3 and not slots.is_bound(fields):
            raise self.file.error(f"section {quoted(fields[0])} is not supported", line)
        elif not self._section:
            raise self.file.error("expected a section: INDEP, BLOCKS or SCENARIOS", line)
        elif self._section == "INDEP":
            self._add_independent(line, fields)
        elif word == "BL" and self._section == "BLOCKS" and not self._is_entry(fields):
            self._start_block(line, fields)
        elif word == "SC" and self._section == "SCENARIOS" and not self._is_entry(fields):
            self._start_scenario(line, fields)
        elif self._outcome is None:
            raise self.file.error(f"expected a line that starts with {self._section[:2]}", line)
        elif slots.is_bound(fields):
            self._add_bound(self._outcome, line, fields)
        elif len(fields) in (3, 5):
            for at in range(1, len(fields), 2):
                self._set(self._outcome, slots.of_entry(fields[0], fields[at], line), fields[at + 1], line)
        else:
            raise self.file.error("expected a column or set, then one or two pairs of row and value", line)

    def _is_entry(self, fields: list[str]) -> bool:
        """A column may be called BL or SC."""
        has_pairs = len(fields) == 3 or (len(fields) == 5 and self.slots.core.has_row(fields[3]))
        return has_pairs and self.slots.names_entry(fields)

    def _start_section(self, line: int, words: list[str]) -> None:
        section, *options = words
        self._section, self._outcome = "", None
        if section in _REFUSED:
            raise self.file.error(f"section {section}{_REFUSED[section]} is not supported", line)
        if section in _DISTRIBUTIONS:
            self._mode = options.pop() if options and options[-1] in _MODES else "REPLACE"
            self._section, self._distribution = section, " ".join(options) or "DISCRETE"
            if self._distribution not in _DISTRIBUTIONS[section]:
                known = ", ".join(_DISTRIBUTIONS[section])
                cause = f"{section} {quoted(self._distribution)} is not supported, only {known}"
                raise self.file.error(cause, line)

    def _probability(self, word: str, line: int) -> float:
        probability = self.slots.number(word, line)
        if not 0 <= probability <= 1 + 1e-6:
            raise self.file.error(f"the probability {quoted(word)} is not between 0 and 1", line)
        return probability

    def _set(self, outcome: Realisation, numbers: Iterable[int], word: str, line: int) -> None:
        given = self.slots.number(word, line)
        for number in numbers:
            self._store(outcome, number, self.slots.value(number, given, self._mode, line), line)

    def _store(self, outcome: Realisation, number: int, value: float, line: int) -> None:
        if outcome.values.setdefault(number, value) != value:
            raise self.file.error(f"{self.slots.describe(number)} has two values in one outcome", line)

    def _bound_slots(self, fields: list[str], line: int) -> dict[int, float]:
        """Return the slots that a bound's type, perhaps a set, and a column name, with the type's values."""
        slots, kind, column = self.slots, fields[0].upper(), fields[-1]
        if len(fields) == 3:
            slots.require_set_in_use(fields[1], "bound", line)
        lower, upper, is_integer = BOUND_TYPES[kind]
        if is_integer:
            self.integer_columns.setdefault(column, line)
        sides = ("col_lower", lower), ("col_upper", upper)
        numbers = {
            slots.of_bound(side, column, line): value for side, value in sides if not math.isnan(value)
        }
        if kind == "FX" and self._mode != "REPLACE" and len({slots.all[n].core_value for n in numbers}) > 1:
            cause = f"FX under {self._mode} needs a value to start from, but the core does not fix"
            raise self.file.error(f"{cause} {quoted(column)}; fix it there, or use REPLACE", line)
        return numbers

    def _add_bound(self, outcome: Realisation, line: int, fields: list[str]) -> None:
        has_value = GIVEN in BOUND_TYPES[fields[0].upper()]
        if has_value and len(fields) in (3, 4):
            self._set(outcome, self._bound_slots(fields[:-1], line), fields[-1], line)
        elif not has_value and len(fields) in (2, 3, 4):
            for number, value in self._bound_slots(fields[:3], line).items():
                self._store(outcome, number, value, line)
        else:
            raise self.file.error("expected a bound type, a set name, a column and a value", line)

    def _add_independent(self, line: int, fields: list[str]) -> None:
        is_bound = self.slots.is_bound(fields)
        has_set = is_bound and len(fields) > 4 and fields[2] in self.slots.core.columns
        rest = fields[3:] if has_set or (is_bound and len(fields) == 6) else fields[2:]
        if len(rest) not in (2, 3) or (is_bound and GIVEN not in BOUND_TYPES[fields[0].upper()]):
            start = "LO, UP or FX, a set name, a column" if is_bound else "a column or set, a row"
            raise self.file.error(f"expected {start}, a value, a period and a probability", line)
        if is_bound:
            numbers = tuple(self._bound_slots(fields[: -len(rest)], line))
        else:
            numbers = self.slots.of_entry(fields[0], fields[1], line)
        if not numbers:
            return
        period = rest[1] if len(rest) == 3 else None
        factor = self._factor(numbers, self.slots.describe(numbers[0]), period, line)
        if factor.law or (factor.outcomes and self._distribution != "DISCRETE"):
            raise self.file.error(f"{factor.name} has two distributions", line)
        if self._distribution == "DISCRETE":
            outcome = Realisation(line, self._probability(rest[-1], line))
            self._set(outcome, numbers, rest[0], line)
        else:
            factor.law = self._law(rest[0], rest[-1], line)
            nominal = {number: self.slots.value(number, 1.0, self._mode, line) for number in numbers}
            outcome = Realisation(line, 1.0, nominal)
        factor.outcomes.append(outcome)

    def _law(self, first: str, second: str, line: int) -> Law:
        number = self.slots.number
        law = Law(self._distribution, number(first, line), number(second, line), self._mode)
        if not math.isfinite(law.second - law.first):
            raise self.file.error("the distribution's parameters must be finite", line)
        if law.name == "NORMAL" and law.second < 0:
            raise self.file.error("the variance is negative", line)
        if law.name == "UNIFORM" and law.second < law.first:
            raise self.file.error("the interval's upper end is below its lower end", line)
        return law

    def _factor(self, key: str | tuple[int, ...], name: str, period: str | None, line: int) -> Factor:
        factor = self.factors.setdefault(key, Factor(name, period))
        factor.period = factor.period or period
        if period is not None and period.upper() != (factor.period or "").upper():
            raise self.file.error(f"{name} was in period {quoted(factor.period or '')} before", line)
        return factor

    def _start_block(self, line: int, fields: list[str]) -> None:
        if len(fields) not in (3, 4):
            raise self.file.error("expected BL, a name, a period and a probability", line)
        period = fields[2] if len(fields) == 4 else None
        self._outcome = Realisation(line, self._probability(fields[-1], line))
        self._factor(fields[1], f"block {quoted(fields[1])}", period, line).outcomes.append(self._outcome)

    def _start_scenario(self, line: int, fields: list[str]) -> None:
        periods, numbers = self.slots.periods, self._scenario_numbers
        if len(fields) != 5 and (len(fields) != 4 or len(periods) > 2):
            raise self.file.error("expected SC, a name, a parent, a probability and a period", line)
        name, parent = fields[1:3]
        if name in numbers:
            raise self.file.error(f"scenario {quoted(name)} is listed twice", line)
        if parent not in numbers and parent.strip("'\"").upper() != "ROOT":
            raise self.file.error(f"the parent {quoted(parent)} is not ROOT or an earlier scenario", line)
        branch = periods.find(fields[4]) if len(fields) == 5 else None
        if branch is None and len(periods) > 2:
            raise self.file.error(f"period {quoted(fields[4])} is not in the time file", line)
        self._outcome = Realisation(line, self._probability(fields[3], line))
        # With two stages there is only one place to branch, whatever it is called.
        scenario = Scenario(name, numbers.get(parent, ROOT), 1 if branch is None else branch, self._outcome)
        numbers[name] = len(self.scenarios)
        self.scenarios.append(scenario)
