"""A result as one HTML page that needs no network."""

from __future__ import annotations

import json
from html import escape

import numpy as np

from pdcut_dask.model.history import History
from pdcut_dask.model.result import Result
from pdcut_dask.views.distribution import cost_section
from pdcut_dask.views.document import document
from pdcut_dask.views.entries import Entries, first_stage

LARGEST, _FIRST_STAGE = 15, 200
_STYLE = """
h2 { font-size: 15px; margin: 0 0 6px }
main { display: grid; grid-template-columns: repeat(auto-fit, minmax(300px, 1fr)); gap: 16px;
       align-items: start; margin-bottom: 16px }
section { background: white; border: 1px solid #d4d7dc; border-radius: 4px; padding: 12px 16px }
th, td { padding-block: 2px; border-top: 1px solid #eef0f2 }
td.number { text-align: right; white-space: nowrap; padding-left: 16px }
caption { display: none }
p { margin: 6px 0 0 }
.long { max-height: 400px; overflow-y: auto }
#plots { height: 700px }
"""


def render(result: Result) -> str:
    """Return the page. Its size does not depend on that of the problem."""
    sections, parts = [f"<h2>Summary</h2>{result._summary_html()}"], result._breakdown
    if entries := first_stage(result):
        sections.insert(0, _table(entries, entries.leading(_FIRST_STAGE)))
    if parts and len(parts.costs) > 1 and np.isfinite(parts.costs).all():
        sections.append(cost_section(parts))
    if (conflict := result._conflict()) and conflict.tables:
        sections.insert(0, f"<h2>Why it is {result.status}</h2>{conflict.html()}")
    tables = []
    if result.col_value is not None:
        tables.append(Entries("col_value", "Largest values", "column", result.col_value, result.col_names))
    if result.row_dual is not None:
        tables.append(Entries("row_dual", "Largest duals", "row", result.row_dual, result.row_names))
    sections += [_table(entries, entries.largest(LARGEST)) for entries in tables]
    plots = _plots(result._history) if result.iterations else "<p>The run has no iterations to plot.</p>"
    main = "".join(f"<section>{section}</section>" for section in sections)
    return document(result.name, "report", _STYLE, f"<main>{main}</main>\n{plots}")


def _table(entries: Entries, top: list[tuple[str, float]]) -> str:
    used = np.count_nonzero(entries.values)
    rows = "".join(
        f'<tr><td>{escape(name)}</td><td class="number">{value:.8g}</td></tr>' for name, value in top
    )
    among = "" if entries.axis == "block" else f" of {len(entries.values):,}"
    plural = "s" * (len(entries.values) > 1)
    count = f"<code>{entries.key}</code> is not zero in {used:,}{among} {entries.axis}{plural}."
    rest = f" These are the {len(top)} largest in size." if len(top) < used else ""
    table = f'<div class="long"><table id="{entries.key}">{rows}</table></div>'
    return f"<h2>{entries.heading}</h2>{table}<p>{count}{rest}</p>"


def _plots(history: History) -> str:
    from bokeh.embed import json_item
    from bokeh.resources import Resources

    from pdcut_dask.views.plots import Plots

    plots = Plots()
    plots.show(history)
    # With no "<" left, no name can end the script.
    item = json.dumps(json_item(plots.layout)).replace("<", "\\u003c")
    library = Resources(mode="inline", components=["bokeh", "bokeh-widgets"], log_level="warn").render_js()
    return f'<div id="plots"></div>\n{library}\n<script>Bokeh.embed.embed_item({item}, "plots")</script>'
