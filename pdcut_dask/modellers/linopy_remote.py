"""What linopy's `model.solve(remote=...)` calls, and so PyPSA's `network.optimize`."""

from __future__ import annotations

import logging
import math
import re
from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from pdcut_dask.model.result import Result, Status

if TYPE_CHECKING:
    import linopy

logger = logging.getLogger("pdcut_dask")

_ABOUT_FILES_AND_LOGS = {
    *("solver_name", "io_api", "problem_fn", "solution_fn", "log_fn", "basis_fn", "warmstart_fn"),
    *("keep_files", "sanitize_zeros", "reformulate_sos", "log_to_console"),
}
"""linopy and PyPSA pass these unasked."""
_TIME_LIMITS = {"timelimit", "sec", "seconds"}
_MIP_GAPS = {"miprelgap", "mipgap", "ratiogap", "miptolerancesmipgap", "miprelstop"}
_LP_GAPS = {"ipmoptimalitytolerance", "barconvtol", "barrierconvergetol", "bargapstop"}
"""Their names in HiGHS, Gurobi, CPLEX, Xpress and Cbc, in lower case and without separators."""
_WHERE = (
    "The log says why, at the level INFO. So does the attribute `result` of what remote() returned: "
    "show it in a notebook, or call its save() for `pdcut report`."
)


class Remote:
    """Solves each model that it is given. `result` is that of the last one, and the start of a like one."""

    def __init__(self, solve: partial[Result]) -> None:
        self._solve, self._shape = solve, (0, 0)
        self.result: Result | None = None

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Remote, (self._solve,)  # PyPSA sends it to other processes, which need no old result.

    def solve_on_remote(self, model: linopy.Model, **passed: Any) -> Any:
        """Fill in the model, and return what linopy then copies into it."""
        has_integers = bool(len(model.binaries) + len(model.integers)) and not self._solve.keywords.get(
            "relax"
        )
        options = _as_ours(passed, has_integers)
        shape = model.nvars, model.ncons
        if shape == self._shape and "start" not in self._solve.keywords:
            options["start"] = self.result if self.result and self.result.status == Status.OPTIMAL else None
        self.result, self._shape = self._solve(model, **options), shape
        if self.result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            logger.warning(f"The model is {self.result.status}. {_WHERE}")
        solved = model.status == "ok"
        # linopy reads a solution whatever the status, which the model itself would refuse.
        values = {name: each.solution if solved else math.nan for name, each in model.variables.items()}
        return SimpleNamespace(
            status=model.status,
            termination_condition=model.termination_condition,
            objective=SimpleNamespace(value=self.result.objective if solved else math.nan),
            variables={name: SimpleNamespace(solution=solution) for name, solution in values.items()},
            constraints=dict.fromkeys(model.constraints, ()),
        )


def _as_ours(passed: dict[str, Any], has_integers: bool) -> dict[str, Any]:
    """As in those solvers, the gap of a search does not concern an LP, nor the other way round."""
    options, ignored = {}, []
    for name in sorted(passed.keys() - _ABOUT_FILES_AND_LOGS):
        key = re.sub(r"[\W_]", "", name).lower()
        if key in _TIME_LIMITS:
            options["time_limit"] = passed[name]
        elif key not in _MIP_GAPS | _LP_GAPS or passed[name] == 0:
            ignored.append(name)
        elif (key in _MIP_GAPS) == has_integers:
            options["tol"] = passed[name]
    if ignored:
        logger.warning(
            "These solver options are ignored: %s. Give ours to remote(), such as tol or crossover.",
            ", ".join(ignored),
        )
    return options
