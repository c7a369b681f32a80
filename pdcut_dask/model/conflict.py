"""Why a model is infeasible or unbounded, in its modeller's terms. The log and all pages show this."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from typing import NamedTuple

import numpy as np

from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.grouping import grouped

_NOISE = 1e-9
"""An entry below this share of a ray's largest is rounding."""
_MOST_LINES, _NAMED_BLOCKS = 12, 5


@dataclass(eq=False)
class Proof:
    """Where a ray lies, for a modeller who has to mend the LP."""

    imprint: Floats
    """`dual_ray·A`, which the columns' bounds must answer for; or `A·primal_ray`. Rounding reads as zero."""
    block_weights: Floats = field(default_factory=lambda: np.zeros(0))
    """The size of the ray's largest entry in each block that has one."""
    block_names: Sequence[str] = ()
    margin: float = math.nan
    """By how much the sides and bounds miss each other, weighted by a dual ray."""
    row_sides: Floats | None = None
    col_sides: Floats | None = None
    """The lower and the upper side of each row and column in a dual ray, if the client has the whole LP."""


class Line(NamedTuple):
    """A group of rows or columns that carry a ray."""

    name: str
    places: Ints
    bound: str


@dataclass(frozen=True)
class Table:
    key: str
    heading: str
    noun: str
    last_column: str
    lines: list[Line]

    def cells(self) -> list[tuple[str, str, str]]:
        cells = [(line.name, f"{len(line.places):,}", line.bound) for line in self.lines[:_MOST_LINES]]
        if rest := self.lines[_MOST_LINES:]:
            cells.append((f"and {len(rest):,} more names", f"{sum(len(line.places) for line in rest):,}", ""))
        return cells

    def text(self) -> str:
        cells = self.cells()
        wide, digits = (max(len(row[at]) for row in cells) for at in (0, 1))
        lines = (
            f"  {name:{wide}}  {count:>{digits}} {self.noun}{' ' if count == '1' else 's'}  {bound}".rstrip()
            for name, count, bound in cells
        )
        return "\n".join([self.heading, *lines])

    def html(self) -> str:
        head = "".join(f"<th>{text}</th>" for text in ("name", f"{self.noun}s", self.last_column))
        rows = "".join(f"<tr><td>{'</td><td>'.join(map(escape, row))}</td></tr>" for row in self.cells())
        return (
            f'<table id="{self.key}" class="tex2jax_ignore mathjax_ignore"><caption>{self.heading}</caption>'
            f"<thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>"
        )


@dataclass(frozen=True)
class Conflict:
    headline: str
    tables: list[Table]

    def text(self) -> str:
        return "\n".join(filter(None, [self.headline, *(table.text() for table in self.tables)]))

    def html(self) -> str:
        headline = f'<p class="tex2jax_ignore mathjax_ignore">{escape(self.headline)}</p>'
        return headline * bool(self.headline) + "".join(table.html() for table in self.tables)


Names = Sequence[str] | None


def infeasibility(ray: Floats, proof: Proof, row_names: Names, col_names: Names) -> Conflict:
    rows = lines_of(ray, row_names, "r", proof.row_sides)
    columns = lines_of(-proof.imprint, col_names, "c", proof.col_sides)
    headline = _headline(rows[0], proof.margin / np.abs(ray[rows[0].places]).max()) if rows else ""
    tables = [
        Table("dual_ray", "Rows in conflict", "row", "bound", rows),
        Table("imprint", "Columns whose bounds take part", "column", "bound", columns),
    ]
    return Conflict(headline, _with_blocks(tables, "Blocks with rows in conflict", proof))


def unboundedness(ray: Floats, proof: Proof, row_names: Names, col_names: Names) -> Conflict:
    columns = lines_of(ray, col_names, "c", words=("up", "down"))
    rows = lines_of(proof.imprint, row_names, "r", words=("up", "down"))
    tables = [
        Table("primal_ray", "Columns that move without end", "column", "direction", columns),
        Table("imprint", "Rows that move along", "row", "direction", rows),
    ]
    return Conflict("", _with_blocks(tables, "Blocks with unbounded columns", proof))


def lines_of(
    weights: Floats,
    names: Names,
    stem: str,
    sides: Floats | None = None,
    words: tuple[str, str] = ("lower bound", "upper bound"),
) -> list[Line]:
    """A positive weight presses on the lower side. Single rows come first, then by what their sides add."""
    places = np.flatnonzero(np.abs(weights) > _NOISE * np.abs(weights).max(initial=0))
    pressed = np.ones(len(weights)) if sides is None else np.where(weights > 0, *sides.T)
    ranked = []
    for group in grouped(f"{stem}{at}" if names is None else str(names[at]) for at in places.tolist()):
        own = places[group.places]
        kinds = [
            (word, own[chosen])
            for word, chosen in zip(words, (weights[own] > 0, weights[own] < 0), strict=True)
        ]
        bound = ", ".join(word for word, some in kinds if len(some))
        if sides is not None:
            signs = np.select([sides[own, 0] == sides[own, 1], weights[own] > 0], ["=", "≥"], "≤")
            bound = ", ".join(f"{sign} {_range(pressed[own][signs == sign])}" for sign in np.unique(signs))
        rank = len(own) > 1, bool(group.coordinates[0]), -np.abs(weights[own] * pressed[own]).sum()
        ranked.append((rank, Line(str(group), own, bound)))
    return [line for _, line in sorted(ranked, key=lambda pair: pair[0])]


def _headline(lead: Line, miss: float) -> str:
    """To mend the conflict through these rows alone, their sides must give way by at least `miss` in all."""
    what = f"{lead.name} ({lead.bound}) is" if len(lead.places) == 1 else f"The rows {lead.name} are"
    amount = f" by at least {_number(miss)}{' in all' * (len(lead.places) > 1)}" if miss > 0 else ""
    return f"{what} in conflict with the rest of the model, and missed{amount}."


def _with_blocks(tables: list[Table], heading: str, proof: Proof) -> list[Table]:
    heaviest = np.argsort(-proof.block_weights, kind="stable")
    names = ", ".join(proof.block_names[at] for at in heaviest[:_NAMED_BLOCKS].tolist())
    blocks = [Line(names + ", …" * (len(heaviest) > _NAMED_BLOCKS), heaviest, "")] * bool(names)
    return [table for table in (*tables, Table("block_weight", heading, "block", "", blocks)) if table.lines]


def _range(values: Floats) -> str:
    return " to ".join(dict.fromkeys(map(_number, (values.min(), values.max()))))


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e12 else f"{value + 0.0:,.6g}"
