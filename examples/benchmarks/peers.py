"""Solves an extensive form with HiGHS, or an SMPS problem with SCIP's Benders, as a process of its own.

It imports nothing of pdcut_dask, so that another environment can run it: HiPO needs `highspy[extras]`.
"""

import sys
import time


def highs(model: str, solver: str) -> float:
    import highspy
    import numpy

    instance = highspy.Highs()
    instance.setOptionValue("output_flag", False)
    instance.setOptionValue("mip_rel_gap", 1e-6)
    if instance.setOptionValue("solver", "choose" if solver == "mip" else solver) != highspy.HighsStatus.kOk:
        sys.exit(f"this HiGHS has no {solver}")
    instance.setOptionValue("ipm_optimality_tolerance", 1e-6)
    instance.setOptionValue("run_crossover", "off")
    if model.endswith(".npz"):
        lp, arrays = highspy.HighsLp(), list(numpy.load(model).values())
        lp.col_cost_, lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_ = arrays[:5]
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = arrays[5:]
        lp.num_col_, lp.num_row_ = len(arrays[0]), len(arrays[1])
        instance.passModel(lp)
    else:
        instance.readModel(model)
    started = time.perf_counter()
    instance.run()
    print(time.perf_counter() - started)
    # Without crossover, an interior point may end as unknown. It counts, and the caller checks its value.
    if instance.getModelStatus().name not in ("kOptimal", "kUnknown"):
        sys.exit(str(instance.getModelStatus()))
    return instance.getObjectiveValue()


def scip(core: str) -> float:
    from pyscipopt import Model

    model = Model()
    model.hideOutput()
    model.setParams({"reading/storeader/usebenders": True, "limits/gap": 1e-6})
    for extension in ("cor", "tim", "sto"):
        model.readProblem(core.removesuffix("cor") + extension)
    model.optimize()
    return model.getObjVal()


if __name__ == "__main__":
    print(scip(sys.argv[1]) if sys.argv[2] == "scip" else highs(sys.argv[1], sys.argv[2]))
