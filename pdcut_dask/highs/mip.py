"""HiGHS's own search on a model with integer columns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import highspy
import numpy as np

from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.session import ModelStatus, Session
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.errors import NumericalTrouble, Stopped
from pdcut_dask.model.lp import LP

_Callback = highspy.cb.HighsCallbackType


@dataclass
class Progress:
    """What a search has found so far, for a minimisation with its offset. Another thread may read it."""

    point: Floats | None = None
    bound: float = -math.inf


def search(lp: LP, meter: Meter, progress: Progress, **options: Any) -> bool:
    """Minimise, and say whether there is an optimum. HiGHS cannot always tell why there is none."""
    session = Session(lp, meter)
    highs, columns = session.highs, lp.integers.astype(np.int32)
    highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
    highs.changeObjectiveOffset(lp.offset)
    # The search takes this option as its ε for all comparisons, and is tuned for HiGHS's own value.
    session.configure(small_matrix_value=1e-9, **options)
    highs.setCallback(partial(_listen, progress), meter)  # HiGHS holds no reference to the second.
    for kind in (_Callback.kCallbackMipInterrupt, _Callback.kCallbackMipImprovingSolution):
        highs.startCallback(kind)
    try:
        status = session.run()
    except Stopped:
        if highs.getSolution().value_valid:
            progress.point = session.values()
        raise
    if status in (ModelStatus.kInfeasible, ModelStatus.kUnbounded, ModelStatus.kUnboundedOrInfeasible):
        progress.bound = -math.inf
        return False
    if status != ModelStatus.kOptimal:
        raise NumericalTrouble(f"HiGHS's search ended with the status {highs.modelStatusToString(status)!r}")
    progress.point, progress.bound = session.values(), float(session.info("mip_dual_bound"))
    return True


def _listen(progress: Progress, kind: Any, message: str, output: Any, control: Any, meter: Meter) -> None:
    if int(kind) == int(_Callback.kCallbackMipImprovingSolution):
        progress.point = np.array(output.mip_solution)
        return
    if int(kind) == int(_Callback.kCallbackMipInterrupt):
        progress.bound = output.mip_dual_bound
    control.user_interrupt = meter.stopped
