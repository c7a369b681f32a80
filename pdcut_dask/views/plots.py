"""The plots of a run, shared by the dashboard page and the report.

A name from the model reaches Bokeh only as data. In a title or a label it could be read as TeX.
"""

from __future__ import annotations

import math
from html import escape
from typing import Any

import numpy as np
from bokeh import models
from bokeh.layouts import column, row
from bokeh.models.annotations.labels import Title
from bokeh.models.widgets.markups import Div
from bokeh.plotting import figure

from pdcut_dask.model.history import History
from pdcut_dask.views.series import KINDS, NAMED_BLOCKS, Columns, Curves, latest_range, loads, named_rows

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
_INK, _GREY = "#333333", "#d4d7dc"
_FEW_POINTS = 40
_WHEN = [("iteration", "@iteration{0,0}"), ("time", "@seconds{0,0.00} s")]
_BUSY, _WAITING = ("busy", "@busy{0,0.000} s"), "@waiting{0,0.000} s"
_FRAME: dict[str, Any] = {
    "tools": "box_zoom,reset,save",
    "min_width": 340,
    "height": 305,
    "margin": (6, 4),
    "border_fill_color": None,
    "outline_line_color": _GREY,
}
_FIGURE = 'return Number.isFinite(value) ? String(Number(value.toPrecision(10))) : "infinite"'
_ROW_NAME = """
const name = source.data.name[tick] ?? ""
return name.length > 22 ? name.slice(0, 10) + "…" + name.slice(-11) : name
"""


Changes = list[tuple[Any, dict[str, Any]]]


class Plots:
    """Two rows of plots of one run, which has iterations: progress above, load below."""

    def __init__(self, history: History) -> None:
        self.history, self._progress, self._drawn = history, Curves(history), 0
        self._steps, self._blocks, self._workers, self._marks = (
            models.ColumnDataSource(name=name) for name in ("progress", "blocks", "workers", "marks")
        )
        """The marks are two rows, for the first and the last iteration: the tolerance, and the axes' ends."""
        self._ticks = {source: models.FixedTicker() for source in (self._blocks, self._workers)}
        self._key = Div(disable_math=True, sizing_mode="stretch_width", name="key")
        self._iterations = models.DataRange1d(range_padding=0.04)
        self._gap = self._gap_plot()
        if history.interior:
            title = "Objectives, not yet bounds"
            objectives = self._values_plot(
                "objectives", title, primal="primal_objective", dual="dual_objective"
            )
            rows = [objectives, self._gap, self._residuals_plot()], [self._part_plot()]
        else:
            self._bounds = self._values_plot("bounds", "Bounds", upper="upper", lower="lower")
            self._busy = self._block_plot("busy", "seconds")
            pivots = self._block_plot("pivots", "simplex pivots", y_range=self._busy.y_range)
            pivots.title.text = "Pivots by block"
            rows = [self._bounds, self._gap, self._cuts_plot()], [self._busy, pivots]
        above, below = (
            row(plots, sizing_mode="stretch_width", styles={"flex-wrap": "wrap"})
            for plots in (rows[0], [*rows[1], self._worker_plot()])
        )
        self.layout = column(above, self._key, below, sizing_mode="stretch_width")
        for model, properties in self.changes():
            model.update(**properties)

    def changes(self) -> Changes:
        """Return the properties to set since the last call. That is free if the history has not grown."""
        if len(self.history) == self._drawn:
            return []
        self._drawn = len(self.history)
        steps, blocks, workers = self._columns()
        tables = (self._blocks, blocks), (self._workers, workers)
        return [
            *((source, {"data": table}) for source, table in tables),
            *((self._ticks[source], {"ticks": named_rows(table)}) for source, table in tables),
            (self._marks, {"data": self._mark_columns(steps)}),
            (self._steps, {"data": steps}),
            *((model, {"text": text}) for model, text in self._titles(steps, blocks, workers)),
        ]

    def _mark_columns(self, steps: Columns) -> Columns:
        return {
            "iteration": [1, max(self._drawn, 2)],
            "tol": [self._progress.history.tol or math.nan] * 2,
            "bounds": latest_range(steps, "lower", "upper"),
            "objectives": latest_range(steps, "primal_objective", "dual_objective"),
        }

    def _columns(self) -> tuple[Columns, Columns, Columns]:
        steps = self._progress.columns()
        # A line through one point is invisible, so short runs get dots, and long ones a dot at the end.
        steps["dot"] = np.full(len(steps["gap"]), 5.0 if len(steps["gap"]) <= _FEW_POINTS else 0.0)
        steps["dot"][-1:] = 6.0
        blocks, workers = loads(self._progress.history)
        for table in (blocks, workers):
            rows = len(table["row"])
            table["shade"] = table["lane"] % len(_COLOURS)
            table["height"] = np.full(rows, 0.6 if rows <= 3 * NAMED_BLOCKS else 1.0)
        return steps, blocks, workers

    def _titles(self, steps: Columns, blocks: Columns, workers: Columns) -> list[tuple[Any, str]]:
        lower, upper, gap = (steps[name][-1] for name in ("lower", "upper", "gap"))
        titles = [
            (self._key, _colour_key(workers["name"])),
            (self._gap.title, f"Relative gap: {'∞' if math.isnan(gap) else f'{gap:.1e}'}"),
        ]
        if self.history.interior:
            return titles
        digits = 7 if math.isnan(gap) else int(np.clip(2 - np.log10(max(gap, 1e-8)), 7, 9))
        low = "−∞" if math.isnan(lower) else f"{lower:.{digits}g}"
        high = "∞" if math.isnan(upper) else f"{upper:.{digits}g}"
        some = f": top {len(blocks['row']):,}" * (len(blocks["row"]) < len(self.history.workers))
        return [
            *titles,
            (self._bounds.title, f"Bounds: {low} to {high}"),
            (self._busy.title, f"Busy time by block{some}"),
        ]

    def _values_plot(self, name: str, title: str, **fields: str) -> Any:
        """Draw two curves that close in on the optimum. The keywords are their labels."""
        plot = self._progress_plot(name, title)
        for (label, field), colour in zip(fields.items(), (_COLOURS[5], _COLOURS[0]), strict=True):
            self._curve(plot, field, colour, legend_label=label)
        lines = [(label, f"@{field}{{custom}}") for label, field in fields.items()]
        self._hover(plot, lines, *fields.values())
        # The first values can be so far out that the rest would be one line. The wheel zooms out to them.
        plot.y_range.renderers = [plot.scatter("iteration", name, source=self._marks, alpha=0)]
        plot.y_range.range_padding = 0.3
        plot.xaxis.axis_label = "iteration (the scale follows the latest)"
        plot.yaxis.formatter = models.NumeralTickFormatter(format="0,0.[000000000]")
        plot.add_tools(models.WheelZoomTool(dimensions="height"))
        return _with_legend(plot)

    def _residuals_plot(self) -> Any:
        plot = self._progress_plot("residuals", "Largest relative residuals", y_axis_type="log")
        self._curve(plot, "drawn_primal_residual", _COLOURS[5], legend_label="primal")
        self._curve(plot, "drawn_dual_residual", _COLOURS[0], legend_label="dual")
        plot.scatter([1, 1], [0.01, 1], alpha=0)
        lines = [(side, f"@{side}_residual{{custom}}") for side in ("primal", "dual")]
        self._hover(plot, lines, "primal_residual", "dual_residual")
        return _with_legend(plot)

    def _gap_plot(self) -> Any:
        plot = self._progress_plot("gap", "Relative gap", y_axis_type="log")
        measure = "of the objectives" if self.history.interior else "of the bounds"
        self._curve(plot, "drawn_gap", _INK, legend_label=measure)
        if tol := self.history.tol:
            style = {"color": _COLOURS[2], "line_dash": "dashed", "width": 2}
            plot.line("iteration", "tol", source=self._marks, legend_label=f"tolerance {tol:g}", **style)
        plot.scatter([1, 1], [0.01, 1], alpha=0)  # Gives the axes a range while the gap is infinite.
        self._hover(plot, [("gap", "@gap{custom}")], "gap")
        return _with_legend(plot)

    def _cuts_plot(self) -> Any:
        plot = self._progress_plot("cuts", "Cuts by kind, in all")
        labels = {kind: kind.replace("_", " ") for kind in KINDS}
        # Dashed in turn, because the two-block method finds about as many points as cuts.
        for kind, colour, dash in zip(KINDS, _COLOURS, ("solid", "solid", "dashed", "dashed"), strict=False):
            self._curve(plot, kind, colour, dash, legend_label=labels[kind])
        self._hover(plot, [(label, f"@{kind}{{0,0}}") for kind, label in labels.items()])
        _count_along(plot.yaxis, 6)
        return _with_legend(plot)

    def _progress_plot(self, name: str, title: str, **options: Any) -> Any:
        plot = _plot(name, title, "iteration", x_range=self._iterations, **options)
        _count_along(plot.xaxis, 5)
        return plot

    def _curve(self, plot: Any, field: str, colour: str, dash: str = "solid", **legend: str) -> None:
        plot.line("iteration", field, source=self._steps, color=colour, width=2, line_dash=dash, **legend)
        plot.scatter("iteration", field, source=self._steps, color=colour, size="dot", line_color=None)

    def _hover(self, plot: Any, lines: list[tuple[str, str]], *unbounded: str) -> None:
        # On an unseen line that has no gaps, so that there is one tooltip at every iteration.
        plot.extra_y_ranges = {"unit": models.Range1d(start=0.5, end=1.5)}
        guide = plot.line("iteration", 1, source=self._steps, alpha=0, y_range_name="unit")
        plot.y_range.renderers = [renderer for renderer in plot.renderers if renderer is not guide]
        formatters = {f"@{field}": models.CustomJSHover(code=_FIGURE) for field in unbounded}
        _tooltip(plot, guide, _WHEN + lines, formatters=formatters, mode="vline")

    def _block_plot(self, field: str, unit: str, **options: Any) -> Any:
        plot = _bar_plot(f"block_{field}", "", unit, self._blocks, self._ticks[self._blocks], **options)
        # The outline keeps a bar visible when it is thinner than a pixel.
        bars = plot.hbar("row", "height", field, source=self._blocks, color=_by_worker(), line_width=1)
        lines = [("block", "@name"), _BUSY, ("pivots", "@pivots{0,0}"), ("worker", "@worker")]
        _tooltip(plot, bars, [*lines, ("worker waited", _WAITING)], point_policy="follow_mouse")
        return plot

    def _part_plot(self) -> Any:
        title, ticker = "Time by part (merges in black)", self._ticks[self._blocks]
        plot = _bar_plot("part_time", title, "seconds", self._blocks, ticker)
        whole = plot.hbar("row", "height", "end", source=self._blocks, color=_GREY)
        plot.hbar("row", "height", "busy", source=self._blocks, color=_INK)
        plot.hbar("row", "height", "arithmetic", source=self._blocks, color=_by_worker())
        kinds = {"arithmetic": "arithmetic", "merges": "merging", "waiting for others": "idle"}
        times = [(label, f"@{field}{{0,0.000}} s") for label, field in kinds.items()]
        _tooltip(plot, whole, [("part", "@name"), *times, ("worker", "@worker")], point_policy="follow_mouse")
        return plot

    def _worker_plot(self) -> Any:
        title, ticker = "Time by worker", self._ticks[self._workers]
        plot = _bar_plot("worker_time", title, "seconds", self._workers, ticker)
        whole = plot.hbar("row", "height", "end", source=self._workers, color=_GREY)
        plot.hbar("row", "height", "busy", source=self._workers, color=_by_worker())
        lines = [("worker", "@name"), ("blocks", "@blocks{0,0}"), _BUSY, ("waiting", _WAITING)]
        _tooltip(plot, whole, lines, point_policy="follow_mouse")
        return plot


def _colour_key(workers: list[str]) -> str:
    def swatch(colour: str, meaning: str) -> str:
        return f'&ensp;<span style="color: {colour}; font-size: 16px">■</span> {escape(meaning)}'

    swatches = "".join(map(swatch, _COLOURS, workers))
    rest = f"&ensp;and {len(workers) - len(_COLOURS):,} more, whose colours repeat" * (
        len(workers) > len(_COLOURS)
    )
    return f"A bar has the colour of its worker:{swatches}{rest}&emsp;{swatch(_GREY, 'the worker waits')}"


def _plot(name: str, title: str, x_label: str, **options: Any) -> Any:
    # Bokeh turns a text into a Title only while it validates, which Dask's dashboard may have switched off.
    heading = Title(text=title, text_font_size="14px", text_color=_INK)
    plot: Any = figure(name=name, title=heading, sizing_mode="stretch_width", **options, **_FRAME)
    plot.toolbar.logo, plot.toolbar.autohide = None, True
    plot.xaxis[0].update(axis_label=x_label, axis_label_text_font_style="normal")
    for axis in plot.axis:
        axis.update(axis_line_color=_GREY, major_tick_line_color=_GREY, minor_tick_line_color=None)
    plot.grid.grid_line_color = "#eef0f2"
    return plot


def _bar_plot(name: str, title: str, unit: str, source: Any, ticker: Any, **options: Any) -> Any:
    options.setdefault("y_range", models.DataRange1d(flipped=True, range_padding=0.12))
    plot = _plot(name, title, unit, x_range=models.DataRange1d(start=0), **options)
    plot.xaxis.ticker.desired_num_ticks = 4
    plot.xaxis.formatter = models.NumeralTickFormatter(format="0,0.[000]")
    plot.yaxis.ticker = ticker
    plot.yaxis.formatter = models.CustomJSTickFormatter(args={"source": source}, code=_ROW_NAME)
    plot.ygrid.visible = False
    return plot


def _with_legend(plot: Any) -> Any:
    legend = plot.legend[0]
    legend.update(orientation="horizontal", location="left", border_line_color=None, padding=0, margin=2)
    legend.update(background_fill_color=None, spacing=10, label_text_font_size="12px")
    plot.center.remove(legend)
    plot.add_layout(legend, "above")
    return plot


def _tooltip(plot: Any, renderer: Any, lines: list[tuple[str, str]], **options: Any) -> None:
    plot.add_tools(models.HoverTool(renderers=[renderer], tooltips=lines, visible=False, **options))


def _count_along(axis: Any, ticks: int) -> None:
    axis.ticker = models.BasicTicker(min_interval=1, desired_num_ticks=ticks, num_minor_ticks=0)
    axis.formatter = models.NumeralTickFormatter(format="0,0")


def _by_worker() -> Any:
    mapper = models.LinearColorMapper(palette=_COLOURS, low=-0.5, high=len(_COLOURS) - 0.5)
    return {"field": "shade", "transform": mapper}
