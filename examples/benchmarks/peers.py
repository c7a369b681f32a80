"""Solves an extensive form with HiGHS, or an SMPS problem with SCIP's Benders, as a process of its own.

It imports nothing of pdcut_dask, so that another environment can run it: HiPO needs `highspy[extras]`.
"""

import sys


def highs(model: str, solver: str) -> float:
    import highspy

    instance = highspy.Highs()
    instance.setOptionValue("output_flag", False)
    if instance.setOptionValue("solver", solver) != highspy.HighsStatus.kOk:
        sys.exit(f"this HiGHS has no {solver}")
    instance.setOptionValue("ipm_optimality_tolerance", 1e-6)
    instance.setOptionValue("run_crossover", "off")
    instance.readModel(model)
    instance.run()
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
