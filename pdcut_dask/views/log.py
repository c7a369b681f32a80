"""The log of a run, for a person to read."""

from __future__ import annotations

import logging
import math
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, TextIO

import numpy as np

from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.history import TREE, History
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Result, relative_gap
from pdcut_dask.views.entries import decision

logger = logging.getLogger("pdcut_dask")

_LISTED = 40
ESSENTIAL = {"is_essential": True}
"""The `extra` of the few lines that a brief log keeps."""
_is_brief = ContextVar("is_brief", default=False)
logger.addFilter(
    lambda line: not _is_brief.get() or line.levelno != logging.INFO or hasattr(line, "is_essential")
)


@contextmanager
def brief_log(wanted: bool) -> Iterator[None]:
    """PyPSA turns on the logs of all packages. Whoever has turned on ours by name still gets all of it."""
    token = _is_brief.set(wanted and not (logger.level or logger.handlers))
    try:
        yield
    finally:
        _is_brief.reset(token)


def logging_to_stderr(wanted: bool) -> AbstractContextManager[None]:
    return logging_to(sys.stderr) if wanted else nullcontext()


@contextmanager
def logging_to(stream: TextIO, *, passes_warnings: bool = False) -> Iterator[None]:
    """Print the log there while the context lasts."""
    handler, level, propagate = logging.StreamHandler(stream), logger.level, logger.propagate
    if passes_warnings and propagate:
        handler.addFilter(_passed_on)
    logger.addHandler(handler)
    logger.setLevel(min(logger.getEffectiveLevel(), logging.INFO))
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate


def _passed_on(line: logging.LogRecord) -> bool:
    if line.levelno >= logging.WARNING:
        logging.root.callHandlers(line)
    return True


def log_problem(problem: Problem) -> None:
    if not logger.isEnabledFor(logging.INFO):
        return
    lp, sense = problem.lp, "maximise" if problem.lp.maximize else "minimise"
    integers = f" ({len(lp.integers):,} integer)" * (lp.integer is not None)
    integers += f" ({lp.curved.sum():,} with quadratic terms)" * (lp.quadratic is not None)
    if problem.blocks:
        links = f", {lp.columns:,} links{integers}" * bool(integers)
        logger.info(f"Problem  {problem.name}: {sense}, {len(problem.block_names):,} blocks{links}")
        if problem.note:
            logger.info(f"Note     {problem.note}")
        return
    logger.info(
        f"Problem  {problem.name}: {sense}, {lp.rows:,} rows, {lp.columns:,} columns{integers}, "
        f"{lp.matrix.nnz:,} non-zeros"
    )
    logger.info(
        f"Ranges   matrix {_range(lp.matrix.data)}, costs {_range(lp.cost)}, "
        f"rows {_range(lp.row_lower, lp.row_upper)}, bounds {_range(lp.col_lower, lp.col_upper)}"
    )


class IterationLog:
    """Prints a row per iteration at first, and fewer as time goes on."""

    def __init__(self, history: History, maximize: bool = False) -> None:
        blocks, self._interior = history.labels["block"], history.interior
        self._named = len(blocks) <= 2
        self._columns = [f"{name[:5]} (s)" for name in blocks] if self._named else ["mean (s)", "most (s)"]
        self._tree, self._ends = history.tree, ("lower bound", "upper bound")
        if self._interior:
            self._ends = ("primal objective", "dual objective")
        if self._tree:
            self._ends = ("best decision", "bound") if maximize else ("bound", "best decision")
            self._columns = ["nodes", "open"]
        self._last_iteration, self._last_seconds, self._retries = 0, 0.0, 0
        self._busy = np.zeros(len(blocks))
        self._unprinted: tuple[int, dict[str, Any]] | None = None

    def __call__(self, iteration: int, record: dict[str, Any]) -> None:
        if not self._last_iteration:
            names, wide = ["gap", "time (s)", *self._columns], self._ends
            names = ["primal res", "dual res", *names[:2]] if self._interior else names
            logger.info(f"\n{'iter':>6}{wide[0]:>17}{wide[1]:>17}" + "".join(map(self._cell, names)))
        self._busy += record["block_seconds"]
        self._retries += record["retries"]
        self._unprinted = (iteration, record)
        quiet = record["seconds"] - self._last_seconds
        if iteration >= 1.5 * self._last_iteration or quiet >= min(max(record["seconds"] / 10, 1), 60):
            self._print()

    def finish(self) -> None:
        self._print()
        if self._retries:
            logger.info(f"{self._retries:,} LP solves were repeated with other settings.")
        logger.info("")

    def _print(self) -> None:
        if self._unprinted is None:
            return
        (iteration, record), self._unprinted = self._unprinted, None
        self._last_iteration, self._last_seconds = iteration, record["seconds"]
        if self._interior:
            ends = record["primal_objective"], record["dual_objective"]
            cells = [f"{record[name]:.1e}" for name in ("primal_residual", "dual_residual")]
            cells += [_gap(relative_gap(min(ends), max(ends))), f"{record['seconds']:.2f}"]
        else:
            ends = record["lower_bound"], record["upper_bound"]
            busy = self._busy if self._named else (self._busy.mean(), self._busy.max())
            cells = [_gap(relative_gap(*ends)), f"{record['seconds']:.2f}"]
            cells += (
                [f"{record[name]:,}" for name in TREE] if self._tree else [f"{each:.3f}" for each in busy]
            )
        objectives = "".join(f"{'-':>17}" if math.isnan(end) else f"{end:17.9g}" for end in ends)
        logger.info(f"{iteration:6}{objectives}{''.join(map(self._cell, cells))}")

    def _cell(self, text: str) -> str:
        return text.rjust(12 if self._interior else 10)


def log_proof(result: Result) -> None:
    """Say where to look in an infeasible or unbounded LP."""
    if logger.isEnabledFor(logging.INFO) and (conflict := result._conflict()) and conflict.tables:
        logger.info(conflict.text(), extra=ESSENTIAL)


def log_first_stage(result: Result) -> None:
    """List the linking variables of a problem with given blocks."""
    if not (logger.isEnabledFor(logging.INFO) and result._breakdown and (found := decision(result, _LISTED))):
        return
    width, lines = max((len(name) for group in found.groups for name, _ in group.shown), default=0), []
    for group in found.groups[:_LISTED]:
        lines += [f"  {group.title or 'in all'}: {group.rest}{'; the largest:' * bool(group.shown)}"] * bool(
            group.rest
        )
        lines += [f"  {name:{width}}  {value:.10g}" for name, value in group.shown]
    lines += [f"  and {len(found.groups) - _LISTED:,} more names"] * (len(found.groups) > _LISTED)
    logger.info("\n".join([found.heading, *lines, ""]))


def describe(result: Result) -> str:
    """Return the closing summary."""
    lines = [f"Status     {result.status}" + (f" ({result.message})" if result.message else "")]
    if result.objective is not None:
        lines.append(f"Objective  {result.objective:.12g}")
    if math.isfinite(result.lower_bound) or math.isfinite(result.upper_bound):
        lines.append(
            f"Bounds     [{result.lower_bound:.12g}, {result.upper_bound:.12g}], gap {_gap(result.gap)}"
        )
    iterations = "" if result.method == "direct" else f", {result.iterations:,} iterations"
    lines.append(f"Time       {result.seconds:.2f} s by {result.method}{iterations}")
    return "\n".join(lines)


def _gap(gap: float) -> str:
    return f"{gap:.1e}" if math.isfinite(gap) else "-"


def _range(*vectors: Floats) -> str:
    sizes = np.abs(np.concatenate(vectors))
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    return f"[{sizes.min():.0e}, {sizes.max():.0e}]" if len(sizes) else "none"
