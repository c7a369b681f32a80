"""Importing this registers the solver `pdcut` with Pyomo, under its old interface and its new one."""

from __future__ import annotations

import datetime
import io
import logging
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.common.collections import ComponentMap
from pyomo.common.tee import TeeStream
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.core.staleflag import StaleFlagManager

from pdcut_dask.api import SolveOptions, solve
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.keywords import require_keywords
from pdcut_dask.model.lp import LP
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Result, Status
from pdcut_dask.model.version import VERSION
from pdcut_dask.modellers.pyomo_model import PyomoModel, require_model
from pdcut_dask.views.log import describe, logging_to

__all__ = ["Pdcut"]
logger = logging.getLogger("pdcut_dask")

_CONDITIONS = {
    Status.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.INTERRUPTED: TerminationCondition.interrupted,
    Status.NUMERICAL_ERROR: TerminationCondition.error,
}


class Pdcut(SolverBase):
    """Its `options` are those of `pdcut_dask.solve`. `result` is the `Result` of its last solve."""

    CONFIG = BranchAndBoundConfig()
    result: Result | None = None

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, VERSION.split(".")))

    def solve(self, model: Any, **given: Any) -> Results:
        results, started = Results(), time.monotonic()
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.UTC)
        config = results.solver_config = self.config(value=given, preserve_implicit=True)
        timer = results.timing_info.timer = config.timer or HierarchicalTimer()
        require_model(model, "the solver pdcut needs")
        StaleFlagManager.mark_all_as_stale()
        with _timed(timer, "read"):
            read = PyomoModel(model)
            lp = read.lp()
        log = io.StringIO()
        with (
            _timed(timer, "solve"),
            TeeStream(log, *config.tee) as tee,
            logging_to(tee.STDOUT, passes_warnings=not config.tee),
        ):
            options = _options(config, time.monotonic() - started)
            result = self.result = solve(Problem(_with_a_column(lp), model.name), **options)
            logger.info(describe(result))
        results.solver_name, results.solver_version, results.solver_log = (
            self.name,
            self.version(),
            log.getvalue(),
        )
        results.termination_condition = _CONDITIONS[result.status]
        results.solution_loader = loader = _Loader(model, read, lp, result)
        results.extra_info.iteration_count = result.iterations
        has_point = bool(loader.get_number_of_solutions())
        if has_point:
            results.solution_status = SolutionStatus[
                "optimal" if result.status == Status.OPTIMAL else "feasible"
            ]
        if read.objectives:
            bound = result.upper_bound if lp.maximize else result.lower_bound
            results.incumbent_objective = result.objective if has_point else None
            results.objective_bound = lp.sense * math.inf if result.status == Status.INFEASIBLE else bound
        results.timing_info.wall_time = time.monotonic() - started
        if config.raise_exception_on_nonoptimal_result and result.status != Status.OPTIMAL:
            raise util.NoOptimalSolutionError
        if config.load_solutions and not has_point:
            raise util.NoFeasibleSolutionError
        if config.load_solutions:
            loader.load_solution()
        return results


class _Legacy(LegacySolverWrapper, Pdcut):
    """As with the older solvers, a model without a solution gives a status, and options last one call."""

    def solve(self, model: Any, *arguments: Any, load_solutions: bool = True, **given: Any) -> Any:
        kept, self._loads = self.config.solver_options.value(), load_solutions
        limit = self.config.time_limit
        try:
            return super().solve(model, *arguments, load_solutions=False, **given)
        finally:
            self.config.solver_options.reset()
            self.config.solver_options.set_value(kept)
            self.config.time_limit = limit

    def _map_config(self, options: Any = None, **given: Any) -> None:
        if options is not None:
            given["options"] = {**self.config.solver_options.value(), **options}
        given.pop("suffixes", None)
        super()._map_config(**given)

    def _solution_handler(self, _: bool, model: Any, results: Results, *legacy: Any) -> Any:
        loads = self._loads and bool(results.solution_loader.get_number_of_solutions())
        if loads:
            results.solution_loader.load_vars()
        return super()._solution_handler(loads, model, results, *legacy)


class _Loader(SolutionLoader):
    def __init__(self, model: Any, read: PyomoModel, lp: LP, result: Result) -> None:
        self._pyomo_model, self._read, self._lp, self._duals = model, read, lp, result.row_dual
        has_point = result.col_value is not None and result.status != Status.UNBOUNDED
        self._point = result.col_value[: lp.columns] if has_point and result.col_value is not None else None

    def get_number_of_solutions(self) -> int:
        return int(self._point is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if self._point is None:
            raise util.NoSolutionError
        return _chosen(self._read.variables, self._point, vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        if self._duals is None:
            raise util.NoDualsError
        return dict(_chosen(self._read.constraints, self._duals, cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if self._duals is None:
            raise util.NoReducedCostsError
        reduced = self._lp.gradient(self._point) - self._duals @ self._lp.matrix
        return _chosen(self._read.variables, reduced, vars_to_load)

    def load_import_suffixes(self) -> None:
        with suppress(util.NoDualsError, util.NoReducedCostsError):  # A point at a limit has none.
            super().load_import_suffixes()


@contextmanager
def _timed(timer: HierarchicalTimer, name: str) -> Iterator[None]:
    timer.start(name)
    try:
        yield
    finally:
        timer.stop(name)


def _chosen(components: Sequence[Any], values: np.ndarray, wanted: Sequence[Any] | None) -> Any:
    found = ComponentMap(zip(components, values.tolist(), strict=True))
    return found if wanted is None else ComponentMap((each, found[each]) for each in wanted if each in found)


def _options(config: Any, seconds_used: float) -> dict[str, Any]:
    options = config.solver_options.value()
    require_keywords("the solver pdcut", options, list(SolveOptions.__annotations__))
    if not options.get("vectors", True):
        raise InputError("vectors=False leaves no solution to load into a Pyomo model")
    if config.rel_gap:
        options.setdefault("tol", config.rel_gap)
    if config.threads and not options.keys() & {"client", "scheduler"}:
        options.setdefault("workers", config.threads if config.threads > 1 else 0)
    if config.time_limit is not None:
        options["time_limit"] = max(config.time_limit - seconds_used, 0.0)
    return options


def _with_a_column(lp: LP) -> LP:
    """A model may have only fixed variables."""
    if lp.columns:
        return lp
    zero, matrix = np.zeros(1), sp.csr_array((lp.rows, 1))
    return replace(lp, cost=zero, matrix=matrix, col_lower=zero, col_upper=zero, col_names=["(none)"])


SolverFactory.register("pdcut", doc="Block-structured LPs by decomposition on Dask")(Pdcut, _Legacy)
