"""A result as one HTML page that needs no network."""

from __future__ import annotations

import json
from collections.abc import Sequence
from html import escape

import numpy as np

from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.history import History
from pdcut_dask.model.result import Result
from pdcut_dask.views.distribution import cost_section
from pdcut_dask.views.document import document
from pdcut_dask.views.entries import Entries, decision, largest

LARGEST, _DECISION, _GROUPS = 15, 1000, 100
_STYLE = """
h2 { font-size: 15px; margin: 0 0 6px }
main { columns: 340px; column-gap: 16px }
section { background: white; border: 1px solid #d4d7dc; border-radius: 4px; padding: 12px 16px;
          margin-bottom: 16px; break-inside: avoid }
th, td { padding-block: 2px; border-top: 1px solid #eef0f2 }
thead th { border-top: none; font-size: 12px }
.number { text-align: right; white-space: nowrap; padding: 2px 0 2px 16px }
caption { text-align: left; font-weight: bold; margin-top: 10px; overflow-wrap: anywhere }
.summary caption { display: none }
.lead table { max-width: 760px }
.groups { columns: 280px; column-gap: 32px }
.groups .short { break-inside: avoid }
p { margin: 6px 0 0; overflow-wrap: anywhere }
.status { font-size: 16px; margin: -8px 0 12px }
#plots { overflow-x: auto }
@media print { main, .groups { columns: auto } section { break-inside: auto } }
"""


def render(result: Result) -> str:
    """Return the page. Its size does not depend on that of the problem."""
    lead, parts = "", result._breakdown
    if (conflict := result._conflict()) and conflict.tables:
        lead = f"<h2>Why it is {result.status}</h2>{conflict.html()}"
    elif found := decision(result, _DECISION):
        groups = "".join(map(_group, found.groups[:_GROUPS]))
        more = f"<p>{len(found.groups) - _GROUPS:,} more names are left out.</p>" * (
            len(found.groups) > _GROUPS
        )
        lead = f'<h2>{found.heading}</h2><div id="x" class="groups">{groups}</div>{more}'
    sections = [f'<h2>Summary</h2><div class="summary">{result._summary_html()}</div>']
    if parts and len(parts.costs) > 1 and np.isfinite(parts.costs).all():
        sections.append(cost_section(parts))
    if result.col_value is not None:
        sections.append(_largest("col_value", "value", "column", result.col_value, result.col_names))
    if result.row_dual is not None:
        sections.append(_largest("row_dual", "dual", "row", result.row_dual, result.row_names))
    plots = _plots(result._history) if result.iterations else "<p>The run has no iterations to plot.</p>"
    found_objective = "" if result.objective is None else f", objective {result.objective:.10g}"
    status = f'<p class="status">{result.status}{found_objective}</p>'
    lead = f'<section class="lead">{lead}</section>' * bool(lead)
    main = "".join(f"<section>{section}</section>" for section in sections)
    return document(result.name, "report", _STYLE, f"{status}{lead}<main>{main}</main>\n{plots}")


def _group(group: Entries) -> str:
    rest = f"<p>{group.rest}.{' These are the largest in size.' * bool(group.shown)}</p>" * bool(group.rest)
    if not group.shown:
        return f"<div><p><b>{escape(group.title)}</b></p>{rest}</div>"
    caption = f"<caption>{escape(group.title)}</caption>" * bool(group.title)
    kind = "short" if len(group.shown) <= LARGEST else "long"
    return f"<div class={kind}><table>{caption}{_rows('variable', 'value', group.shown)}</table>{rest}</div>"


def _largest(key: str, noun: str, axis: str, values: Floats, names: Sequence[str] | None) -> str:
    used, top = np.count_nonzero(values), largest(values, names, axis[0], LARGEST)
    count = f"The {noun} is not zero in {used:,} of {len(values):,} {axis}{'s' * (len(values) > 1)}."
    rest = f" These are the {len(top)} largest in size." * bool(len(top) < used)
    return f'<h2>Largest {noun}s</h2><table id="{key}">{_rows(axis, noun, top)}</table><p>{count}{rest}</p>'


def _rows(first: str, second: str, entries: list[tuple[str, float]]) -> str:
    rows = "".join(
        f'<tr><td>{escape(name)}</td><td class="number">{value:.8g}</td></tr>' for name, value in entries
    )
    return f'<thead><tr><th>{first}</th><th class="number">{second}</th></tr></thead><tbody>{rows}</tbody>'


def _plots(history: History) -> str:
    from bokeh.embed import json_item
    from bokeh.resources import Resources

    from pdcut_dask.views.plots import Plots

    plots = Plots(history)
    # With no "<" left, no name can end the script.
    item = json.dumps(json_item(plots.layout)).replace("<", "\\u003c")
    library = Resources(mode="inline", components=["bokeh", "bokeh-widgets"], log_level="warn").render_js()
    return f'<div id="plots"></div>\n{library}\n<script>Bokeh.embed.embed_item({item}, "plots")</script>'
