"""Time kenya with quadratic costs on its thermal plants: against itself without them, HiGHS and Clarabel.

    python examples/benchmarks/quadratic.py CORPUS [--multiple M]

Each plant's marginal cost doubles at a tenth of the peak demand. Each peer is cut off at M times our time.
"""

import argparse
import logging
import time
import warnings
from pathlib import Path

import clarabel
import highspy
import numpy as np
import pypsa
import scipy.sparse as sp

import pdcut_dask as pdc
from pdcut_dask.model.lp import LP
from pdcut_dask.modellers.linopy_model import LinopyModel


def model_of(corpus: Path, is_curved: bool) -> object:
    network = pypsa.Network(corpus / "networks" / "kenya.nc")
    costs, peak = network.generators.marginal_cost, network.loads_t.p_set.sum(axis=1).max()
    is_thermal = network.generators.carrier.isin(
        ["OCGT", "CCGT", "oil", "coal", "lignite", "biomass", "geothermal"]
    )
    network.generators["marginal_cost_quadratic"] = is_curved * is_thermal * costs / (0.2 * peak)
    return network.optimize.create_model(include_objective_constant=False)


def by_highs(lp: LP, seconds: float) -> tuple[str, float]:
    highs, matrix, curved = highspy.Highs(), lp.matrix, np.flatnonzero(lp.quadratic)
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", seconds)
    highs.addCols(lp.columns, lp.cost, lp.col_lower, lp.col_upper, 0, [], [], [])
    highs.addRows(lp.rows, lp.row_lower, lp.row_upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    highs.passHessian(
        lp.columns, len(curved), 1, np.r_[0, np.cumsum(lp.curved)], curved, lp.quadratic[curved]
    )
    highs.run()
    return highs.getModelStatus().name, highs.getObjectiveValue()


def by_clarabel(lp: LP, seconds: float) -> tuple[str, float]:
    matrix = sp.vstack([lp.matrix, sp.eye_array(lp.columns)], format="csr")
    lower, upper = np.r_[lp.row_lower, lp.col_lower], np.r_[lp.row_upper, lp.col_upper]
    equal = lower == upper
    above, below = ~equal & np.isfinite(lower), ~equal & np.isfinite(upper)
    rows = sp.csc_matrix(sp.vstack([matrix[equal], -matrix[above], matrix[below]]))
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())]
    settings, sides = clarabel.DefaultSettings(), np.r_[lower[equal], -lower[above], upper[below]]
    settings.verbose, settings.tol_gap_rel, settings.time_limit = False, 1e-6, seconds
    hessian = sp.csc_matrix(sp.diags_array(lp.quadratic))
    found = clarabel.DefaultSolver(hessian, lp.cost, rows, sides, cones, settings).solve()
    return str(found.status), found.obj_val


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="the folder that holds networks/")
    parser.add_argument("--multiple", type=float, default=10)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    models = [model_of(args.corpus, is_curved) for is_curved in (False, True)]
    pdc.solve_linopy(models[0])  # Loading the kernels counts for neither.
    linear, curved = map(pdc.solve_linopy, models)
    lp = LinopyModel(models[1]).lp
    print(
        f"linear {linear}\n{lp.curved.sum():,} squares {curved}\n{curved.seconds / linear.seconds:.2f} times"
    )
    for peer in (by_clarabel, by_highs):
        started = time.perf_counter()
        status, objective = peer(lp, args.multiple * curved.seconds)
        print(
            f"{peer.__name__}: {status} after {time.perf_counter() - started:.1f} s, at {objective:.9g}",
            flush=True,
        )


if __name__ == "__main__":
    main()
