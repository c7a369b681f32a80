"""A result as one HTML page that needs no network."""

from __future__ import annotations

import json
from collections.abc import Sequence
from html import escape

import numpy as np

from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.history import History
from pdcut_dask.model.result import Result

LARGEST = 15
_VECTORS = {
    "dual_ray": ("row", "Rows that prove infeasibility"),
    "primal_ray": ("column", "Columns that move along the unbounded ray"),
    "col_value": ("column", "Largest values"),
    "row_dual": ("row", "Largest duals"),
}
_STYLE = """
body { font: 14px/1.45 Helvetica, Arial, sans-serif; color: #333; background: #fafafa;
       max-width: 1400px; margin: 0 auto; padding: 12px 20px 32px }
h1 { font-size: 24px; margin: 12px 0; overflow-wrap: anywhere }
h2 { font-size: 15px; margin: 0 0 6px }
main { display: grid; grid-template-columns: repeat(auto-fit, minmax(300px, 1fr)); gap: 16px;
       align-items: start; margin-bottom: 16px }
section { background: white; border: 1px solid #d4d7dc; border-radius: 4px; padding: 12px 16px }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 2px 0; border-top: 1px solid #eef0f2; text-align: left; overflow-wrap: anywhere }
th { font-weight: normal; color: #666; white-space: nowrap; padding-right: 16px; vertical-align: top }
td.number { text-align: right; white-space: nowrap; padding-left: 16px }
caption { display: none }
p { color: #666; margin: 6px 0 0 }
#plots { height: 700px }
"""


def render(result: Result) -> str:
    """Return the page. Its size does not depend on that of the problem."""
    sections = [f"<h2>Summary</h2>{result._repr_html_()}"]
    for field, (axis, heading) in _VECTORS.items():
        if (vector := getattr(result, field)) is not None:
            names = result.row_names if axis == "row" else result.col_names
            sections.append(f"<h2>{heading}</h2>{_largest(field, vector, axis, names)}")
    plots = _plots(result._history) if result.iterations else "<p>The run has no iterations to plot.</p>"
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{escape(result.name)}: pdcut report</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{escape(result.name)}</h1>
<main>{"".join(f"<section>{section}</section>" for section in sections)}</main>
{plots}
</body>
</html>
"""


def _largest(field: str, vector: Floats, axis: str, names: Sequence[str] | None) -> str:
    used = np.flatnonzero(vector)
    top = used[np.argsort(-np.abs(vector[used]), kind="stable")[:LARGEST]].tolist()
    rows = "".join(
        f"<tr><td>{escape(f'{axis[0]}{index}' if names is None else names[index])}</td>"
        f'<td class="number">{vector[index]:.8g}</td></tr>'
        for index in top
    )
    rest = f" These are the {len(top)} largest in size." if len(top) < len(used) else ""
    count = f"<code>{field}</code> is not zero in {len(used):,} of {len(vector):,} {axis}s."
    return f'<table id="{field}">{rows}</table><p>{count}{rest}</p>'


def _plots(history: History) -> str:
    from bokeh.embed import json_item
    from bokeh.resources import Resources

    from pdcut_dask.views.plots import Plots

    plots = Plots()
    plots.show(history)
    # With no "<" left, no name can end the script.
    item = json.dumps(json_item(plots.layout)).replace("<", "\\u003c")
    library = Resources(mode="inline", components=["bokeh"], log_level="warn").render_js()
    return f'<div id="plots"></div>\n{library}\n<script>Bokeh.embed.embed_item({item}, "plots")</script>'
