"""Saving a run as it goes, and taking it up again."""

from __future__ import annotations

import logging
import math
import os
import time
from dataclasses import replace

from pdcut_dask.blocks.decomposition import digest
from pdcut_dask.files.output import require_writable
from pdcut_dask.files.runs.checkpoint import (
    is_checkpoint,
    read_checkpoint,
    write_checkpoint,
)
from pdcut_dask.methods.checkpoint import Checkpoint
from pdcut_dask.methods.method import Attempt, Method
from pdcut_dask.methods.protocol import Runner
from pdcut_dask.model.errors import ClusterError, FileError, InputError
from pdcut_dask.model.problem import Problem

logger = logging.getLogger("pdcut_dask")

_WORK_PER_WRITE = 10
"""A run works at least this many times as long as its last write took, before it writes again."""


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
        self._live: tuple[Method, Runner, Attempt] | None = None
        self.saved: Checkpoint | None = None
        """The checkpoint that the run resumes from."""
        if path is None:
            return
        require_writable(path)
        is_read = any(getattr(block, "origin", None) for block in problem.blocks[:1])
        self._problem = digest(problem.lp, len(problem.block_names if is_read else problem.blocks))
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

    def follow(self, method: Method, runner: Runner, attempt: Attempt) -> None:
        """Save this method's run from now on. First give it the saved state, if that is about its blocks."""
        if self._path is None:
            return
        fingerprint = method.fingerprint()
        if saved := attempt.saved:
            if fingerprint and saved.blocks != fingerprint:
                raise FileError(self._path, "belongs to another problem: its blocks differ")
            try:
                method.restore(saved)
            except (IndexError, KeyError, TypeError, ValueError):
                raise FileError(self._path, f"is damaged: it lacks the state of {method.name}") from None
            logger.info(f"Resumed  after iteration {len(saved.history):,}, from {os.fspath(self._path)}")
        self._live = method, runner, attempt

    def release(self) -> None:
        self._live = None

    def write_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.write()

    def write(self) -> None:
        """Write the checkpoint. A failure is logged, and leaves the run and the last file as they are."""
        if self._path is None or self._live is None:
            return
        (method, runner, attempt), started = self._live, time.monotonic()
        try:
            history = runner.history()
            facts = [entry for entry in runner.facts() if entry[0][0] <= len(history)]
            relaxation = replace(attempt.relaxation, withholds=method.withholds)
            content = method.layout, method.state(), history, facts, method.units, relaxation
            write_checkpoint(
                Checkpoint(method.name, self._problem, method.fingerprint(), *content), self._path
            )
        except (FileError, ClusterError) as error:
            logger.warning("The checkpoint was not saved. %s", error)
        except MemoryError:
            logger.warning("The checkpoint was not saved. There is not enough memory to write it.")
        ended = time.monotonic()
        self._due = ended + (self._interval and max(self._interval, _WORK_PER_WRITE * (ended - started)))
