"""The live page of the runs in a scheduler's store. All of this runs on the scheduler's event loop."""

from __future__ import annotations

from html import escape
from typing import Any

from bokeh.document.events import RootAddedEvent
from bokeh.layouts import column, row
from bokeh.models.widgets.inputs import Select
from bokeh.models.widgets.markups import Div

from pdcut_dask.cluster import private
from pdcut_dask.cluster.plugin import NAME
from pdcut_dask.cuts.store import Run
from pdcut_dask.model.history import History
from pdcut_dask.views.plots import Plots

_REFRESH_MS = 500
_NEWEST = "newest"
_LONGEST_NAME = 60


def build(scheduler: Any, document: Any) -> None:
    """Fill the document of one visitor."""
    page = _Page(scheduler)
    page.refresh()
    document.title = "Dask: pdcut"
    document.add_root(page.layout)
    document.add_periodic_callback(page.refresh, _REFRESH_MS)
    document.on_change(page.follow_copy)


class _Page:
    def __init__(self, scheduler: Any) -> None:
        self._scheduler, self._plots, self._nothing = scheduler, Plots(), History([], [])
        self._choice = Select(value=_NEWEST, width=280, align="center")
        self._choice.on_change("value", lambda attr, old, new: self.refresh())
        self._headline: Any = Div(
            name="headline",
            disable_math=True,
            sizing_mode="stretch_width",
            align="center",
            styles={"font-size": "15px"},
        )
        top = row(self._headline, self._choice, sizing_mode="stretch_width")
        self.layout = column(top, self._plots.layout, sizing_mode="stretch_both")

    def follow_copy(self, event: Any) -> None:
        """Bokeh's Python client answers each pull by putting its own copy of the page in place of ours."""
        if isinstance(event, RootAddedEvent) and (headline := event.model.select_one({"name": "headline"})):
            self._headline = headline
            self.refresh()

    def refresh(self) -> None:
        plugin = private.find_plugin(self._scheduler, NAME)
        runs: dict[str, Run] = plugin.store.runs if plugin else {}
        # The store lists running runs in the order of their starts, and finished ones in that of their ends.
        keys = sorted(runs, key=lambda key: runs[key].running)[::-1]
        labels = [(key, f"{_name(runs[key])}, {_status(runs[key])} ({key[:6]})") for key in keys]
        self._choice.update(options=[(_NEWEST, "Follow the newest run"), *labels])
        if self._choice.value not in runs:
            self._choice.value = _NEWEST
        run = runs.get(self._choice.value, runs[keys[0]]) if keys else None
        self._headline.text = _headline(run) if run else "No run has started on this scheduler."
        self._plots.show(run.history if run else self._nothing)


def _headline(run: Run) -> str:
    history, about = run.history, run.about
    facts = [_status(run), f"method {about.get('method', 'unknown')}"]
    if blocks := about.get("blocks", len(history.labels["block"])):
        facts.append(f"{blocks:,} block{'s' * (blocks > 1)}")
    if links := len(history.labels["link"]):
        facts.append(f"{links:,} linking variable{'s' * (links > 1)}")
    if len(history):
        facts += [f"iteration {len(history):,}", f"{history.scalars['seconds'][-1]:,.1f} s"]
    if len(history) and history.tree:
        facts.append(
            f"{history.scalars['nodes'][-1]:,.0f} nodes, {history.scalars['open_nodes'][-1]:,.0f} open"
        )
    lines = [f"<b>{escape(_name(run))}</b>&ensp;{escape(' · '.join(facts))}"]
    if note := about.get("note"):
        lines.append(f"Note: {escape(note)}.")
    if what := about.get("waiting"):
        lines.append(f"<b>Waiting</b> for {escape(what)}.")
    if about.get("method") == "direct":
        lines.append("HiGHS solves the whole LP in the client, so there is nothing to plot.")
    return "<br>".join(lines)


def _name(run: Run) -> str:
    name = str(run.about.get("name", "problem"))
    return name if len(name) <= _LONGEST_NAME else f"{name[:_LONGEST_NAME]}…"


def _status(run: Run) -> str:
    return "running" if run.running else str(run.about.get("status", "finished"))
