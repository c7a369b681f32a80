"""An LP that is infeasible by less than the final check's tolerance is solved with its rows widened."""

from __future__ import annotations

from dataclasses import replace

from pdcut_dask.model.lp import LP
from pdcut_dask.model.result import Result, Status
from pdcut_dask.proof.verdict import BarelyInfeasible

_LEAST, _MOST = 1e-3, 0.9
"""Less is lost in a solve's own tolerance, and more leaves it none."""
_GROWTH = 4
"""One ray shows only a part of what is needed, and the check charges for all that is used."""
_NOTE = "some rows can be met only within the tolerance"


def calls_for_leeway(rejection: Exception, leeway: float | None) -> bool:
    return isinstance(rejection, BarelyInfeasible) and max(rejection.share, leeway or 0.0) < _MOST


def widened(lp: LP, reason: BarelyInfeasible) -> LP:
    return replace(lp, leeway=min(max(_GROWTH * max(reason.share, lp.leeway or 0.0), _LEAST), _MOST))


def noted(result: Result) -> Result:
    if result.status != Status.INFEASIBLE and _NOTE not in result.message:
        result.message = "; ".join(filter(None, [result.message, _NOTE]))
    return result
