"""The live page of the runs in a scheduler's store. All of this runs on the scheduler's event loop."""

from __future__ import annotations

import json
import math
import time
from collections import Counter
from html import escape
from typing import Any

import numpy as np
from bokeh.document.events import RootAddedEvent
from bokeh.layouts import column, row
from bokeh.models import CustomJS
from bokeh.models.widgets.inputs import Select
from bokeh.models.widgets.markups import Div

from pdcut_dask.cluster import private
from pdcut_dask.cluster.plugin import NAME
from pdcut_dask.cuts.store import Run
from pdcut_dask.views.plots import Changes, Plots

_REFRESH_MS = 500
_NEWEST = "newest"
_LONGEST_NAME = 60
_APPLY = """
const [number, changes] = JSON.parse(feed.tags[0], (_, value) => value ?? NaN)
for (const [id, properties] of changes) feed.document.get_model_by_id(id)?.setv(properties, {sync: false})
setTimeout(() => receipt.tags = [number])
"""
_LOST = "<b>This page has lost its scheduler</b>, so what it shows may be out of date."


def build(scheduler: Any, document: Any) -> Page:
    """Fill the document of one visitor."""
    page = Page(scheduler, document)
    document.title = "Dask: pdcut"
    document.add_root(page.layout)
    document.add_periodic_callback(page.refresh, _REFRESH_MS)
    document.on_change(page.follow_copy)
    return page


class Page:
    """Bokeh sends a message for each property, and a slow browser falls behind those for good.

    So all changes of a refresh travel as one text, and the next waits for the browser's receipt.
    """

    def __init__(self, scheduler: Any, document: Any) -> None:
        self._scheduler, self._document, self._sent = scheduler, document, 0
        self._plots: Plots | None = None
        self._choice = Select(value=_NEWEST, width=340, align="center")
        self._headline: Any = Div(
            name="headline",
            disable_math=True,
            sizing_mode="stretch_width",
            min_width=300,
            align="center",
            styles={"font-size": "15px"},
        )
        self._feed, self._receipt = Div(visible=False, name="feed"), Div(visible=False, name="receipt")
        self._body = column(sizing_mode="stretch_width")
        top = row(self._headline, self._choice, sizing_mode="stretch_width", styles={"flex-wrap": "wrap"})
        self.layout = column(top, self._body, self._feed, self._receipt, sizing_mode="stretch_width")
        models = {"feed": self._feed, "receipt": self._receipt, "headline": self._headline}
        self._feed.js_on_change("tags", CustomJS(args=models, code=_APPLY))
        document.js_on_event("document_ready", CustomJS(args=models, code="receipt.tags = [0]"))
        lost = "headline.setv({text: headline.tags[0]}, {sync: false})"
        document.js_on_event("connection_lost", CustomJS(args=models, code=lost))
        self._texts = self._texts_for(self._look())
        for model, properties in self._texts:
            model.update(**properties)

    @property
    def has_loaded(self) -> bool:
        return bool(self._receipt.tags)

    @property
    def is_open(self) -> bool:
        session = getattr(self._document.session_context, "session", None)
        return bool(session and session.connection_count)

    @property
    def shows_an_end(self) -> bool:
        """Whether the browser has read that its run is over."""
        return self._receipt.tags == [self._sent] and not self._shows_a_live_run

    def follow_copy(self, event: Any) -> None:
        """Bokeh's Python client answers each pull by putting its own copy of the page in place of ours."""
        if isinstance(event, RootAddedEvent) and (headline := event.model.select_one({"name": "headline"})):
            self._headline = headline
            self._headline.text = _headline(self._chosen())

    def refresh(self) -> None:
        if not self.has_loaded:  # As for that client, which runs no script.
            self._headline.text, self._texts = _headline(self._chosen()), []
        elif self._receipt.tags == [self._sent]:
            texts = self._texts_for(self._look())
            if (changes := self._plots.changes() if self._plots else []) or texts != self._texts:
                self._sent, self._texts = self._sent + 1, texts
                listed = [(model.id, properties) for model, properties in (*changes, *texts)]
                self._feed.tags = [json.dumps([self._sent, _plain(listed)])]

    def _runs(self) -> dict[str, Run]:
        """The store lists running runs in the order of their starts, and the others by their ends."""
        plugin = private.find_plugin(self._scheduler, NAME)
        return dict(
            sorted(plugin.store.runs.items() if plugin else (), key=lambda pair: pair[1].running)[::-1]
        )

    def _chosen(self) -> Run | None:
        runs = self._runs()
        return runs.get(self._choice.value) or next(iter(runs.values()), None)

    def _look(self) -> Run | None:
        """Return the run to show. Another run gets new plots, with axes of its own."""
        if self._choice.value not in self._runs():
            self._choice.value = _NEWEST
        run = self._chosen()
        history = run.history if run and len(run.history) else None
        if history is not (self._plots and self._plots.history):
            for model in self._plots.layout.references() if self._plots else ():
                model.name = None  # The browser keeps them for a while.
            self._plots = None if history is None else Plots(history)
            self._body.children = [self._plots.layout] if self._plots else []
        self._shows_a_live_run = bool(run and run.running)
        return run

    def _texts_for(self, run: Run | None) -> Changes:
        labels, options = Counter[str](), [(_NEWEST, "Follow the newest run")]
        for key, each in self._runs().items():  # The browser tells the options apart by their labels.
            labels[label := _label(each)] += 1
            options.append((key, label + f" ({labels[label]})" * (labels[label] > 1)))
        if_lost = (
            f"{_headline(run, 'status unknown')}<br>{_LOST}" if not run or run.running else _headline(run)
        )
        return [
            (self._choice, {"options": options}),
            (self._headline, {"text": _headline(run), "tags": [if_lost]}),
        ]


def _plain(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, np.ndarray):
        return np.where(np.isfinite(value), value, np.array(None)).tolist()
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _headline(run: Run | None, status: str = "") -> str:
    if run is None:
        return "No run has started on this scheduler."
    history, about = run.history, run.about
    facts = [
        status or _status(run),
        f"method {about.get('method', 'unknown')}",
        about.get("layout"),
        _objective(run),
    ]
    facts += [f"iteration {len(history):,}" * bool(len(history)), _clock(run)]
    if len(history) and history.tree:
        facts.append(
            f"{history.scalars['nodes'][-1]:,.0f} nodes, {history.scalars['open_nodes'][-1]:,.0f} open"
        )
    lines = [f"<b>{escape(_name(run))}</b>&ensp;{escape(' · '.join(filter(None, facts)))}"]
    if note := about.get("note"):
        lines.append(f"Note: {escape(note)}.")
    if run.running and about.get("is_compiling"):
        lines.append("<b>Compiling</b> the method's kernels, which happens once.")
    elif run.running and (what := about.get("waiting")):
        lines.append(f"<b>Waiting</b> for {escape(what)}.")
    if about.get("method") == "direct":
        lines.append("HiGHS solves the whole LP in the client, so there is nothing to plot.")
    return "<br>".join(lines)


def _objective(run: Run) -> str:
    if (final := run.about.get("objective")) is not None:
        return f"objective {final:.10g}"
    if not (run.running and len(run.history)):
        return ""
    bound = "lower_bound" if run.about.get("maximize") else "upper_bound"
    word, name = (
        ("objective about", "primal_objective") if run.history.interior else ("best objective", bound)
    )
    return f"{word} {value:.7g}" if math.isfinite(value := run.history.scalars[name][-1]) else ""


def _clock(run: Run) -> str:
    """The history's own counts from the start of the solve, before there was a run."""
    seconds = max([(run.ended or time.time()) - run.started, *run.history.scalars["seconds"][-1:]])
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes:,} min {rest} s" if minutes else f"{rest} s" if run.running else f"{seconds:.1f} s"


def _label(run: Run) -> str:
    facts = [_name(run), run.about.get("method"), _status(run), "" if run.running else _objective(run)]
    return f"{time.strftime('%H:%M:%S', time.localtime(run.started))} {', '.join(filter(None, facts))}"


def _name(run: Run) -> str:
    name = str(run.about.get("name", "problem"))
    return name if len(name) <= _LONGEST_NAME else f"{name[:_LONGEST_NAME]}…"


def _status(run: Run) -> str:
    return "running" if run.running else str(run.about.get("status", "finished"))
