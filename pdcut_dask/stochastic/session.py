"""One cluster and one time limit for all the solves behind an answer."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from pdcut_dask.api import SolveOptions, solve
from pdcut_dask.blocks.variation import count_entries, is_lazy, scenarios_between
from pdcut_dask.cluster.connection import Connection
from pdcut_dask.cluster.delayed_blocks import with_checked_blocks
from pdcut_dask.cluster.settling import settled
from pdcut_dask.methods.protocol import Demand, Part, Runner, answers_to, calls_to
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.breakdown import layout
from pdcut_dask.model.errors import InputError, Stopped
from pdcut_dask.model.history import History
from pdcut_dask.model.keywords import require_keywords
from pdcut_dask.model.lp import LP
from pdcut_dask.model.options import Options
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Result, Status
from pdcut_dask.model.sketch import probabilities_of
from pdcut_dask.stochastic.appraiser import Appraiser
from pdcut_dask.views.log import logging_to_stderr

if TYPE_CHECKING:
    from distributed import Client

NO_PROBABILITIES = "needs the scenarios' probabilities; pass probability to each block"
_OF_THE_PROBLEM_ITSELF = ("start", "checkpoint", "resume", "checkpoint_interval", "out")
_BRIEF_ENTRIES = 20_000
"""Fewer are solved before worker processes would have started."""


def require_scenarios(function: str, problem: Problem, *, two_stages: bool = False) -> None:
    if not (isinstance(problem, Problem) and problem.blocks):
        raise InputError(f"{function} needs a Problem of scenarios: from SMPS, from_blocks or from_pyomo")
    if two_stages and problem.stages > 2:
        raise InputError(f"{function} needs a problem of two stages, but this one has {problem.stages}")


@contextmanager
def session(function: str, problem: Problem, options: Mapping[str, Any]) -> Iterator[Inquiry]:
    """The problem decides the size of an embedded cluster."""
    require_keywords(function, options, list(SolveOptions.__annotations__))
    own = Options(**{field.name: options[field.name] for field in fields(Options) if field.name in options})
    deadline, blocks = time.monotonic() + own.seconds, problem.blocks
    connection = Connection(*(options.get(name) for name in ("client", "workers", "scheduler")))
    is_brief = not is_lazy(blocks) and count_entries(blocks) < _BRIEF_ENTRIES
    is_brief = is_brief or connection.builds_here(problem.build_seconds)
    demand, status = Demand(1 if is_brief else len(problem.block_names), is_brief=is_brief), "failed"
    try:
        with (
            logging_to_stderr(not options.get("quiet", True)),
            connection.connect(demand, own.seconds) as (runner, client, _),
        ):
            try:
                count = len(problem.block_names)
                about = {"name": problem.name, "method": function, "note": problem.note}
                runner.open(History([], []), {**about, "blocks": count, "layout": layout(count, function, 0)})
                yield Inquiry(function, runner, client, options, own.tol, deadline)
                status = str(Status.OPTIMAL)
            finally:
                runner.close(status)
    except Stopped:
        raise TimeoutError(f"{function} did not end within its time_limit") from None


@dataclass
class Inquiry:
    function: str
    runner: Runner
    client: Client | None
    options: Mapping[str, Any]
    tol: float
    deadline: float

    def take(self, problem: Problem) -> None:
        """Spread its blocks over the workers, and learn their `sketches`, `names` and `probabilities`."""
        blocks, count = with_checked_blocks(problem).blocks, len(problem.block_names)
        parts = min(self.runner.threads(self._seconds_left()), count)
        edges, data = [count * part // parts for part in range(parts + 1)], (problem.lp.columns, self.tol)
        self._parts = [
            Part(f"blocks_{a}_to_{b - 1}", Appraiser, scenarios_between(blocks, a, b), data)
            for a, b in pairwise(edges)
        ]
        self.runner.assign(self._parts)
        self.sketches = [sketch for part in self.ask("sketches") for sketch in part]
        self.probabilities = probabilities_of(self.sketches)
        known = settled(replace(problem, blocks=blocks), self.sketches) if is_lazy(blocks) else problem
        self.names = known.block_names
        if is_lazy(blocks) and known.blocks is not blocks:
            self.take(known)

    @property
    def are_lps(self) -> bool:
        return all(each.integer is None and each.quadratic is None for each in self.sketches)

    def weights(self) -> Floats:
        if self.probabilities is None:
            raise InputError(f"{self.function} {NO_PROBABILITIES}")
        return self.probabilities

    def ask(self, step: str, *arguments: Any) -> list[Any]:
        answers = answers_to(self.runner, calls_to(self._parts, step, *arguments), self._seconds_left())
        if any(answer is None for answer in answers):
            raise RuntimeError(f"{self.function} failed: HiGHS refused the numbers of a scenario")
        return answers

    def optima(self, first: LP, *, is_decided: bool = False) -> Floats:
        if np.isnan(values := np.concatenate(self.ask("optima", first, is_decided))).any():
            name = self.names[int(np.isnan(values).argmax())]
            raise RuntimeError(f"{self.function} failed: no optimum of the scenario {name!r} was proved")
        return values

    def solve(self, problem: Problem, what: str, *, is_own: bool = False, **choices: Any) -> Result:
        """Return a proved optimum. A problem of the session's `own` making gets no files and no start."""
        left_out = ("client", "workers", "scheduler", "quiet", *(_OF_THE_PROBLEM_ITSELF if is_own else ()))
        options = {name: value for name, value in self.options.items() if name not in left_out}
        options.setdefault("vectors", "out" in options)  # No question needs them.
        options["time_limit"] = None if math.isinf(self.deadline) else self._seconds_left()
        options["tol"] = self.tol
        if options.get("method", "auto") == "auto" and self.are_lps and problem.lp.quadratic is None:
            options["method"] = "benders"  # For a small problem, `auto` would build the extensive form.
        result = solve(problem, self.client, workers=None if self.client else 0, **{**options, **choices})
        if result.status == Status.TIME_LIMIT:
            raise Stopped
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        if result.status.proved and result.status != Status.OPTIMAL:
            raise InputError(f"{self.function} is not defined, because {what} is {result.status}")
        if result.status != Status.OPTIMAL:
            raise RuntimeError(f"{self.function} failed: {what} ended with {result.status}. {result.message}")
        return result

    def _seconds_left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)
