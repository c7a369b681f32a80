"""Saving a run as it goes, and taking it up again."""

from __future__ import annotations

import logging
import math
import os
import time
from typing import Any

import numpy as np

from pdcut_dask.blocks.decomposition import digest
from pdcut_dask.files.output import require_writable
from pdcut_dask.files.runs.checkpoint import (
    Checkpoint,
    in_units,
    is_checkpoint,
    read_checkpoint,
    write_checkpoint,
)
from pdcut_dask.methods.method import Method
from pdcut_dask.methods.protocol import Runner
from pdcut_dask.model.errors import FileError, InputError
from pdcut_dask.model.history import History
from pdcut_dask.model.lp import LP
from pdcut_dask.model.problem import Problem

logger = logging.getLogger("pdcut_dask")

_WORK_PER_WRITE = 10
"""A run works at least this many times as long as its last write took, before it writes again."""


def _fits(layout: dict[str, Any], lp: LP) -> bool:
    """Tell whether the layout puts each row and column in one of its blocks, or in none."""
    names = layout.get("names")
    return isinstance(names, list) and all(
        isinstance(labels, np.ndarray)
        and labels.dtype.kind == "i"
        and labels.shape == (size,)
        and (labels < len(names)).all()
        for labels, size in ((layout.get("rows"), lp.rows), (layout.get("columns"), lp.columns))
    )


class Checkpointer:
    """Observes the iterations and writes the checkpoint. Without a path it does nothing."""

    def __init__(
        self, problem: Problem, path: str | os.PathLike[str] | None, resume: bool, interval: float
    ) -> None:
        if resume and path is None:
            raise InputError("resume needs checkpoint, the file to resume from")
        if not (isinstance(interval, int | float) and interval >= 0):
            raise InputError(f"checkpoint_interval must be a number of seconds from 0, not {interval!r}")
        self._path, self._interval, self._due = path, interval, -math.inf
        self.wanted = path is not None
        self._live: tuple[Method, Runner] | None = None
        self.saved: Checkpoint | None = None
        """The checkpoint that the run resumes from."""
        if path is None:
            return
        require_writable(path)
        self._problem, self._blocks = digest(problem.lp, len(problem.blocks)), ""
        if resume:
            self.saved = read_checkpoint(path)
            if self.saved.problem != self._problem:
                raise FileError(path, "belongs to another problem")
        elif os.path.exists(path) and os.path.getsize(path):
            if not is_checkpoint(path):
                raise FileError(path, "exists and is not a checkpoint, so it will not be overwritten")
            logger.warning("%s will be overwritten; resume would go on from it.", os.fspath(path))

    def require_method(self, name: str) -> None:
        if self._path is not None and name == "direct":
            raise InputError("the method direct has no iterations, so it cannot have a checkpoint")
        if self._path is not None and self.saved and self.saved.method != name:
            raise FileError(self._path, f"belongs to a run of the method {self.saved.method}, not {name}")

    def layout(self, lp: LP) -> dict[str, Any]:
        """Return how the saved run cut up its LP."""
        assert self._path is not None and self.saved
        if not _fits(self.saved.layout, lp):
            raise FileError(self._path, "is damaged: its blocks do not fit the problem")
        return self.saved.layout

    def history(self, method: Method) -> History:
        new = method.new_history()
        return self.saved.history.regrouped(new.labels["block"]) if self.saved else new

    def begin(self, method: Method, runner: Runner, seconds: float) -> None:
        """Learn which blocks the workers hold, and give them the saved facts if those are about them."""
        if self._path is None:
            return
        method.arrange(runner, seconds)
        self._blocks = method.fingerprint(runner, seconds)
        if self.saved:
            if self._blocks and self.saved.blocks != self._blocks:
                raise FileError(self._path, "belongs to another problem: its blocks differ")
            try:
                saved = in_units(self.saved, self.saved.units or method.version1_units(), method.units)
                method.restore(saved.state)
            except (IndexError, KeyError, TypeError, ValueError):
                raise FileError(self._path, f"is damaged: it lacks the state of {method.name}") from None
            runner.add_facts(saved.facts)
            logger.info(f"Resumed  after iteration {len(self.saved.history):,}, from {os.fspath(self._path)}")
        self._live = method, runner

    def __call__(self, iteration: int, record: dict[str, Any]) -> None:
        if time.monotonic() >= self._due:
            self.write()

    def write(self) -> None:
        """Write the checkpoint. A failure is logged, and leaves the run and the last file as they are."""
        if self._path is None or self._live is None:
            return
        (method, runner), started = self._live, time.monotonic()
        try:
            history = runner.history()
            facts = [entry for entry in runner.facts() if entry[0][0] <= len(history)]
            content = method.layout, method.state(), history, facts, method.units, method.withholds
            write_checkpoint(Checkpoint(method.name, self._problem, self._blocks, *content), self._path)
        except FileError as error:
            logger.warning("The checkpoint was not saved. %s", error)
        except MemoryError:
            logger.warning("The checkpoint was not saved. There is not enough memory to write it.")
        ended = time.monotonic()
        self._due = ended + (self._interval and max(self._interval, _WORK_PER_WRITE * (ended - started)))
