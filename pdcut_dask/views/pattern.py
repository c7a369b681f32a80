"""The matrix in the order of its blocks, as one HTML page whose size does not grow with the LP."""

from __future__ import annotations

import base64
import struct
import zlib
from html import escape

import numpy as np

from pdcut_dask.model.arrays import Ints
from pdcut_dask.views.document import document
from pdcut_dask.views.inspection import Findings, counted
from pdcut_dask.views.outline import Extent, Outline, slabs

PIXELS = 720
_LEAST_STRIP = 36
"""The border is often a few lines in a million, and must still be seen."""
_MOST_FRAMES = 360
_SHADES = 4
_COLOURS = {"blocks": (0, 90, 160), "columns in no block": (200, 95, 0), "rows in no block": (150, 40, 130)}
_STYLE = """
main { display: flex; flex-wrap: wrap; gap: 24px; align-items: start }
svg { max-width: 100%; height: auto; outline: 1px solid #d4d7dc }
image { image-rendering: pixelated }
rect { fill: #005aa0; fill-opacity: 0.08 }
rect:hover { fill-opacity: 0.35 }
path { stroke: #999; stroke-width: 0.5 }
section { flex: 1 1 320px }
th, td { padding-block: 4px; border-top: 1px solid #e4e6ea }
span { margin-right: 16px; white-space: nowrap }
"""


class _Ruler:
    """Maps an axis to pixels: first the border, then the blocks, each to its own scale."""

    def __init__(self, axis: Extent) -> None:
        self._border, self._body = axis.border, len(axis) - axis.border
        fair = round(PIXELS * self._border / max(len(axis), 1))
        self.strip = int(
            np.clip(fair, _LEAST_STRIP * (self._border > 0), PIXELS - _LEAST_STRIP * (self._body > 0))
        )
        self._places = None
        if axis.blocks is not None:
            self._places = np.argsort(np.argsort(np.maximum(axis.blocks, -1), kind="stable"))
        self.edges = self._pixel(self._border + np.r_[0, np.cumsum(axis.sizes)])

    def pixels(self, indices: Ints) -> Ints:
        """Return the first pixel of each of these rows or columns."""
        return self._pixel(indices if self._places is None else self._places[indices])

    def sources(self) -> Ints:
        """Return the pixel that each pixel repeats, as a line of a small LP is wider than one."""
        firsts = np.zeros(PIXELS, int)
        for start, width, lines in (
            (0, self.strip, self._border),
            (self.strip, PIXELS - self.strip, self._body),
        ):
            count = min(lines, width)
            used = start + np.arange(count) * width // max(count, 1)
            firsts[used] = used
        return np.maximum.accumulate(firsts)

    def _pixel(self, places: Ints) -> Ints:
        in_border = places * self.strip // max(self._border, 1)
        in_body = self.strip + (places - self._border) * (PIXELS - self.strip) // max(self._body, 1)
        return np.where(places < self._border, in_border, in_body)


def render(outline: Outline, found: Findings) -> str:
    down, across = _Ruler(outline.rows), _Ruler(outline.columns)
    image = base64.b64encode(_png(_shades(outline, down, across))).decode()
    table = "".join(
        f"<tr><th>{heading}</th><td>{'<br>'.join(map(escape, lines))}</td></tr>"
        for heading, lines in found.items()
    )
    legend = " ".join(
        f'<span style="color: rgb{colour}">■ {what}</span>' for what, colour in _COLOURS.items()
    )
    main = f"""<main>
<svg width="{PIXELS}" height="{PIXELS}" viewBox="0 0 {PIXELS} {PIXELS}" aria-label="The reordered matrix">
<image width="{PIXELS}" height="{PIXELS}" href="data:image/png;base64,{image}"/>
<path d="M{across.strip} 0V{PIXELS}M0 {down.strip}H{PIXELS}"/>
{_frames(outline, down, across)}
</svg>
<section>
<table>{table}</table>
<p>{legend}</p>
<p>The rows of no block are at the top and the columns of no block on the left, widened if they are few.
A darker pixel holds more non-zeros.</p>
</section>
</main>"""
    return document(outline.problem.name, "inspect", _STYLE, main)


def _shades(outline: Outline, down: _Ruler, across: _Ruler) -> Ints:
    """Return each pixel's place in the palette, or 0 if it has no entry."""
    counts = np.zeros((PIXELS, PIXELS), np.int64)
    for slab in slabs(outline.problem):
        rows, columns, _ = slab.entries()
        np.add.at(counts.reshape(-1), down.pixels(rows) * PIXELS + across.pixels(columns), 1)
    counts = counts[down.sources()][:, across.sources()]
    colours, shades = np.zeros_like(counts), np.zeros_like(counts)
    colours[:, : across.strip], colours[: down.strip] = 1, 2
    for colour in range(len(_COLOURS)):
        if (chosen := (colours == colour) & (counts > 0)).any():
            weights = np.log1p(counts[chosen])
            shades[chosen] = colour * _SHADES + np.ceil(_SHADES * (weights / weights.max()))
    return shades


def _png(shades: Ints) -> bytes:
    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    strengths = np.linspace(0.45, 1, _SHADES)[:, None]
    palette = np.vstack([[255] * 3, *(255 - strengths * (255 - np.array(rgb)) for rgb in _COLOURS.values())])
    lines = np.pad(shades, ((0, 0), (1, 0)))  # Each line starts with its filter, which is none.
    return (
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", struct.pack(">IIBBBBB", PIXELS, PIXELS, 8, 3, 0, 0, 0))
        + chunk(b"PLTE", palette.astype(np.uint8).tobytes())
        + chunk(b"IDAT", zlib.compress(lines.astype(np.uint8).tobytes()))
        + chunk(b"IEND", b"")
    )


def _frames(outline: Outline, down: _Ruler, across: _Ruler) -> str:
    """Tint each block and give it a tooltip, unless the blocks are too many to point at."""
    if len(outline.block_names) > _MOST_FRAMES:
        return ""
    heights, widths = np.diff(down.edges), np.diff(across.edges)
    return "".join(
        f'<rect x="{across.edges[at]}" y="{down.edges[at]}" width="{widths[at]}" height="{heights[at]}">'
        f"<title>block {escape(name)}: {counted(outline.rows.sizes[at], 'row')}, "
        f"{counted(outline.columns.sizes[at], 'column')}</title></rect>"
        for at, name in enumerate(outline.block_names)
    )
