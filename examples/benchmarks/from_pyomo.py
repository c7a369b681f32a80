"""Time `from_pyomo` and `solve` against mpi-sppy's extensive form with HiGHS, from creator to optimum.

python examples/benchmarks/from_pyomo.py [--sizes N ...]
"""

import argparse
import time
from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo
from mpisppy.tests.examples import aircond, farmer
from mpisppy.utils import sputils

import pdcut_dask as pdc

ASSETS = range(20)


def newsvendor(name: str) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.order, model.rush = pyo.Var(bounds=(0, 200)), pyo.Var(bounds=(0, None))
    model.cover = pyo.Constraint(expr=model.order + model.rush >= 50 + int(name[4:]) * 61.8 % 100)
    model.cost = pyo.Objective(expr=model.order + 3 * model.rush)
    sputils.attach_root_node(model, model.order, [model.order])
    return model


def portfolio(name: str) -> pyo.ConcreteModel:
    model, returns = pyo.ConcreteModel(), np.random.default_rng(int(name[4:])).normal(0.05, 0.2, len(ASSETS))
    model.share, model.at_risk, model.excess = (
        pyo.Var(ASSETS, bounds=(0, 1)),
        pyo.Var(),
        pyo.Var(bounds=(0, None)),
    )
    model.budget = pyo.Constraint(expr=sum(model.share.values()) == 1)
    loss = -sum(returns[asset] * model.share[asset] for asset in ASSETS)
    model.tail = pyo.Constraint(expr=model.excess >= loss - model.at_risk)
    model.cvar = pyo.Objective(expr=model.at_risk + 20 * model.excess)
    sputils.attach_root_node(model, model.at_risk, [model.share, model.at_risk])
    return model


def race(creator: Callable, size: int, **keywords: object) -> str:
    names, started = [f"scen{k}" for k in range(size)], time.perf_counter()
    result = pdc.solve(pdc.Problem.from_pyomo(creator, names, **keywords))
    ours, started = time.perf_counter() - started, time.perf_counter()
    whole = sputils.create_EF(names, creator, keywords, suppress_warnings=True)
    pyo.SolverFactory("appsi_highs").solve(whole)
    theirs, optimum = time.perf_counter() - started, pyo.value(whole.EF_Obj)
    assert abs(result.objective - optimum) <= 2e-6 * max(1, abs(optimum)), (result, optimum)
    return f"{size:,}: {ours:.2f} s by {result.method}, against {theirs:.2f} s, {ours / theirs:.2f} of it"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10, 100, 1000, 10_000])
    usual = {name: value for name, (_, value) in aircond.parms.items()}
    race(newsvendor, 3)  # Imports count for neither.
    for size in parser.parse_args().sizes:
        print("newsvendor", race(newsvendor, size), flush=True)
        print("CVaR portfolio", race(portfolio, size), flush=True)
        print("farmer", race(farmer.scenario_creator, size, num_scens=size), flush=True)
        side = round(size ** (1 / 3))
        print(
            "aircond",
            race(aircond.scenario_creator, side**3, **usual, branching_factors=[side] * 3),
            flush=True,
        )


if __name__ == "__main__":
    main()
