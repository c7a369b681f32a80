"""HiGHS on the whole model: the baseline, under the same final check."""

from __future__ import annotations

from pdcut_dask.methods.direct.integer import solve_mip
from pdcut_dask.methods.direct.lp import solve_lp
from pdcut_dask.model.lp import LP
from pdcut_dask.model.options import Options
from pdcut_dask.model.result import Result


def solve_directly(lp: LP, options: Options, seconds: float) -> Result:
    return (solve_lp if lp.integer is None else solve_mip)(lp, options.tol, seconds)
