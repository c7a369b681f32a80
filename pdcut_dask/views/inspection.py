"""What `pdcut inspect` says about a problem."""

from __future__ import annotations

from pdcut_dask.blocks.integers import inner_count, inner_integers
from pdcut_dask.model.arrays import Ints
from pdcut_dask.views.outline import Extent, Outline
from pdcut_dask.views.ranges import Extreme, coefficient_ranges

NAMED = 6
Findings = dict[str, list[str]]
"""Lines of text by heading."""


def findings(outline: Outline) -> Findings:
    problem, rows, columns, choice = outline.problem, outline.rows, outline.columns, outline.choice
    entries, ranges = coefficient_ranges(problem)
    sense = "maximise" if problem.lp.maximize else "minimise"
    origin = "given" if problem.block_names else "found"
    heights, widths = _span(rows.sizes, "row"), _span(columns.sizes, "column")
    found = {
        "Problem": [f"{problem.name}: {sense}", *filter(None, [problem.note])],
        "Size": [", ".join(map(counted, (len(rows), len(columns), entries), ("row", "column", "non-zero")))],
        "Blocks": [f"{len(rows.sizes):,} {origin}, with {heights} and {widths} each"],
        "Linking variables": [_linking(columns)],
        "Linking rows": [_linking(rows)],
    }
    if integers := len(problem.lp.integers) + (inner_count(problem.blocks) if problem.blocks else 0):
        inner = inner_integers(problem)
        found["Integer variables"] = [f"{integers:,}" + (f"; {inner}" if inner else "")]
    if added := outline.links - len(columns.linking):
        found["Linking rows"].append(f"a solve replaces them by {counted(added, 'more linking variable')}")
    other_rows, other_columns = (axis.border - len(axis.linking) for axis in (rows, columns))
    if other_rows or other_columns:
        found["Others in no block"] = [f"{counted(other_rows, 'row')}, {counted(other_columns, 'column')}"]
    found |= {heading: _extremes(each, outline) for heading, each in ranges.items()}
    found["Choice of auto"] = [f"{choice.method}, because {choice.reason}"]
    return found


def as_text(found: Findings) -> str:
    width = max(map(len, found)) + 2
    return "\n".join(
        f"{'' if index else heading:{width}}{_printable(line)}"
        for heading, lines in found.items()
        for index, line in enumerate(lines)
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _span(sizes: Ints, noun: str) -> str:
    least, most = int(sizes.min()), int(sizes.max())
    return counted(most, noun) if least == most else f"{least:,} to {most:,} {noun}s"


def _linking(axis: Extent) -> str:
    if not (count := len(axis.linking)):
        return "none"
    names = ", ".join(axis.names[index] for index in axis.linking[:NAMED].tolist())
    return f"{count:,}: {names}" + (f" and {count - NAMED:,} more" if count > NAMED else "")


def _extremes(found: list[Extreme], outline: Outline) -> list[str]:
    def line(word: str, extreme: Extreme) -> str:
        places = ("row", outline.rows, extreme.row), ("column", outline.columns, extreme.column)
        where = ", ".join(f"{noun} {axis.names[index]}" for noun, axis, index in places if index is not None)
        return f"{word} {extreme.size:.3g} in {where}"

    if not found:
        return ["all zero or absent"]
    return [
        line(word, pick(found, key=lambda each: each.size)) for word, pick in (("from", min), ("to", max))
    ]


def _printable(text: str) -> str:
    """Names come from a file, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
