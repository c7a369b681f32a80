"""Seeded small problems with integer variables, and their judges: HiGHS, and the optimality conditions."""

from dataclasses import replace

import highspy
import numpy as np
import scipy.sparse as sp
from random_lps import small
from reference import INF, Model, assert_feasible, dual_objective, minimise
from rough_lps import rough

import pdcut_dask as pdc
from pdcut_dask.blocks.given import whole_lp


def whole(problem):
    return whole_lp(problem, problem.blocks) if problem.blocks else problem.lp


def highs_optimum(lp, seconds=2.0):
    """Return the status and the optimum from HiGHS on the whole model, or None if it does not end."""
    sense = -1 if lp.maximize else 1
    relaxed = minimise(sense * lp.cost, lp.matrix, *lp.bounds)
    cost, A = sense * lp.cost * np.isfinite(relaxed), sp.csc_array(lp.matrix)
    highs, model = highspy.Highs(), highspy.HighsLp()
    options = {
        "output_flag": False,
        "mip_rel_gap": 0.0,
        "mip_abs_gap": 1e-9,
        "mip_feasibility_tolerance": 1e-9,
    }
    for name, value in {**options, "presolve": "off", "time_limit": float(seconds)}.items():
        highs.setOptionValue(name, value)
    model.num_row_, model.num_col_ = A.shape
    model.col_cost_, model.row_lower_, model.row_upper_ = cost, lp.row_lower, lp.row_upper
    model.col_lower_ = np.where(lp.integer, np.ceil(lp.col_lower), lp.col_lower)
    model.col_upper_ = np.where(lp.integer, np.floor(lp.col_upper), lp.col_upper)
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = A.indptr, A.indices, A.data
    model.integrality_ = [highspy.HighsVarType(int(each)) for each in lp.integer]
    highs.passModel(model)
    highs.run()
    if highs.getModelStatus() == Model.kInfeasible:
        return "infeasible", sense * INF
    if highs.getModelStatus() == Model.kTimeLimit:
        return None
    assert highs.getModelStatus() == Model.kOptimal
    if relaxed == -INF:
        return "unbounded", -sense * INF
    return "optimal", sense * highs.getObjectiveValue() + lp.offset


def assert_integer_answer(lp, result, expected):
    """Check the status, the point, the prices of its LP, the rays and every iteration's bounds."""
    (status, value), sense = expected, -1 if lp.maximize else 1
    assert result.status == status, result
    slack = 2e-6 * max(1, abs(value)) if status == "optimal" else 0
    if status == "infeasible" and result.dual_ray is None:
        assert "no ray" in result.message
    elif status == "infeasible":
        assert dual_objective(lp, np.zeros(lp.columns), result.dual_ray) > 1e-9
    else:
        point = result.col_value
        assert_feasible(lp, point)
        assert (point == np.round(point))[lp.integer].all()
    if status == "unbounded":
        assert_feasible(lp, result.primal_ray, ray=True)
        assert sense * lp.cost @ result.primal_ray < -1e-9
    if status == "optimal":
        assert abs(result.objective - value) <= slack
        assert abs(lp.cost @ point + lp.offset - value) <= slack
        lower, upper = (np.where(lp.integer, point, bounds) for bounds in lp.bounds[2:])
        # Rounding in a reduced cost would meet a stand-in for infinity.
        lower, upper = np.where(lower < -1e8, -INF, lower), np.where(upper > 1e8, INF, upper)
        fixed = replace(lp, col_lower=lower, col_upper=upper)
        dual = sense * dual_objective(fixed, sense * lp.cost, sense * result.row_dual) + lp.offset
        assert abs(dual - value) <= slack
        assert result.lower_bound - slack <= value <= result.upper_bound + slack
    bounds = result._history.scalars
    assert max(bounds["lower_bound"], default=-INF) <= value + slack
    assert min(bounds["upper_bound"], default=INF) >= value - slack


def with_integers(problem, integer):
    return replace(problem, lp=replace(problem.lp, integer=np.asarray(integer, bool)))


def tiny(seed):
    """Every kind of row and bound. Any column may be integer, inside a block too, and some have no bounds."""
    rng, problem = np.random.default_rng([seed, 18]), small(seed, 2 + seed % 3)
    integer = rng.random(problem.lp.columns) < 0.35
    integer[-1] = True
    return with_integers(problem, integer)


def covering(seed, big_m=None):
    """Capacities in modules and big-M switches under uncertain demand, which leave a wide gap at the root."""
    rng = np.random.default_rng([seed, 19])
    sites, towns, count = rng.integers(3, 9), rng.integers(2, 6), rng.integers(2, 6)
    most = rng.choice([1, 1, 3, INF], sites)
    sizes = np.where(
        (most == 1) & (rng.random(sites) < 0.3), 10.0 ** rng.integers(3, 8), rng.integers(5, 30, sites)
    )
    sizes = np.where(sizes > 100, big_m or sizes, sizes)
    routes = np.argwhere(rng.random((sites, towns)) < 0.7)
    A = np.r_[np.eye(sites)[:, routes[:, 0]], np.eye(towns)[:, routes[:, 1]]]
    if rng.random() < 0.5:
        A = np.c_[A, np.eye(sites + towns)[:, sites:]]
    B, blocks = -np.eye(sites + towns, sites) * sizes, []
    for _ in range(count):
        cost, demand = rng.uniform(1, 9, A.shape[1]), rng.uniform(0, 20, towns).round(rng.integers(3))
        cost[len(routes) :] = 40
        bounds = np.r_[np.full(sites, -INF), demand], np.r_[np.zeros(sites), demand]
        blocks.append(pdc.block(cost, A, B, *bounds, probability=1 / count))
    integer = (rng.random(sites) < 0.85) | (sizes > 100) | (np.arange(sites) == 0)
    budget = [rng.integers(1, 5, sites)], None, rng.uniform(2, 3 * sites)
    return pdc.Problem.from_blocks(blocks, rng.uniform(10, 90, sites), *budget, 0, most, integer=integer)


def careless(seed):
    """Return a rough problem whose links come in modules. HiGHS judges it before its units are spoilt."""

    def in_modules(case):
        rng = np.random.default_rng([seed, 20])
        case.integer = (case.col_blocks < 0) & (rng.random(len(case.cost)) < 0.8)
        case.integer[0] = True
        case.rescale(np.where(case.integer, rng.choice([1, 2.5, 4, 7], len(case.cost)), 1.0))
        case.status, case.value = highs_optimum(case.whole().lp, seconds=60)

    return rough(seed, in_modules)
