"""The solvers for Pyomo and CVXPY, under their own conformance tests and as their users call them."""

import importlib
import re

import numpy as np
import pytest

import pdcut_dask as pdc

pyo, cp = pytest.importorskip("pyomo.environ"), pytest.importorskip("cvxpy")
pytest.importorskip("parameterized")
Pdcut = importlib.import_module("pdcut_dask.pyomo").Pdcut
PDCUT = importlib.import_module("pdcut_dask.cvxpy").PDCUT
of_pyomo = importlib.import_module("pyomo.contrib.solver.tests.solvers.test_solvers")
of_cvxpy = importlib.import_module("cvxpy.tests.solver_test_helpers")

DO_NOT_APPLY = {
    "test_mutable_quadratic_objective_qp": "its objective has a product of two variables",
    "test_node_limit": "it sets options of particular solvers",
    "test_lp_7": "it needs the arbitrary precision of SDPA, and imports that",
}


def skips(name):
    return [pytest.mark.skip(DO_NOT_APPLY[name])] if name in DO_NOT_APPLY else []


def cases_of_pyomo():
    """Those that Pyomo runs on HiGHS. The others need nonlinear rows, special ordered sets or an NL file."""
    for suite in (of_pyomo.TestDualSignConvention, of_pyomo.TestSolvers, of_pyomo.TestLegacySolverInterface):
        for name, case in vars(suite).items():
            if found := re.fullmatch(r"(test_\w+?)_\d+_highs", name):
                yield pytest.param(
                    suite, case.place_as, marks=skips(found[1]), id=f"{suite.__name__}.{found[1]}"
                )


@pytest.mark.parametrize(("suite", "case"), list(cases_of_pyomo()))
def test_pyomos_conformance(suite, case):
    case(suite(), "pdcut", Pdcut, *[None] * (case.__code__.co_argcount - 3))


def test_pyomos_cases_are_found():
    assert len(list(cases_of_pyomo())) > 35


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(getattr(suite, name), id=name, marks=skips(name))
        for suite in (of_cvxpy.StandardTestLPs, of_cvxpy.StandardTestQPs)  # The others need cones.
        for name in vars(suite)
        if name.startswith("test_")
    ],
)
def test_cvxpys_conformance(case):
    case(solver=PDCUT())


def plants(demand=100):
    m = pyo.ConcreteModel()
    m.coal, m.gas, m.oil = (pyo.Var(bounds=(0, 100)) for _ in range(3))
    m.spare = pyo.Var(bounds=(2, 1))
    m.meet = pyo.Constraint(expr=m.coal + m.gas + m.oil == demand)
    m.cost = pyo.Objective(expr=7 + 10 * m.coal + 0.25 * m.coal**2 + 40 * m.gas + 55 * m.oil)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


def test_the_usual_call_of_pyomo(capsys):
    solver, m = pyo.SolverFactory("pdcut"), plants()
    solver.options["tol"] = 1e-9
    results = solver.solve(m, tee=True, options={"method": "barrier", "workers": 0}, suffixes=["dual"])
    pyo.assert_optimal_termination(results)
    assert [m.coal.value, m.dual[m.meet], m.rc[m.oil], m.cost()] == pytest.approx(
        [60, 40, 15, 3107], rel=1e-5
    )
    assert solver.result.gap <= 1e-9 and re.search(
        r"Method +barrier[^$]+Status +optimal", capsys.readouterr().out
    )
    solver.solve(m)
    assert solver.result.method == "direct" and capsys.readouterr() == ("", "")


def test_the_statuses_of_pyomo():
    solver, endless = pyo.SolverFactory("pdcut"), plants()
    endless.gas.setub(None), endless.oil.setlb(None)
    for model, given, condition in [
        (plants(400), {}, "infeasible"),
        (endless, {}, "unbounded"),
        (plants(), {"timelimit": 0}, "maxTimeLimit"),
    ]:
        assert (
            solver.solve(model, **given).solver.termination_condition == condition
            and model.coal.value is None
        )
    results = solver.solve(m := plants(), load_solutions=False)
    assert m.coal.value is None
    m.solutions.load_from(results)
    assert [m.coal.value, m.dual[m.meet]] == pytest.approx([60, 40])
    with pytest.raises((pdc.InputError, TypeError), match="tol"):
        solver.solve(m, options={"toll": 1e-3})


def test_a_ready_extensive_form(client):
    farmer = pytest.importorskip("mpisppy.tests.examples.farmer")
    whole = pytest.importorskip("mpisppy.utils.sputils").create_EF(
        ["scen0", "scen1", "scen2"], farmer.scenario_creator, {"num_scens": 3}
    )
    pyo.SolverFactory("pdcut").solve(whole, options={"client": client, "method": "barrier"})
    assert pyo.value(whole.EF_Obj) == pytest.approx(-108_390)


@pytest.mark.parametrize("options", [{}, {"method": "barrier", "tol": 1e-9}])
def test_a_markowitz_portfolio_agrees_with_clarabel(options):
    rng, weights = np.random.default_rng(0), cp.Variable(8, nonneg=True)
    returns, budget = rng.normal(0.05, 0.2, (5, 8)), cp.sum(weights) == 1
    problem = cp.Problem(
        cp.Maximize(3 + returns.mean(0) @ weights - cp.quad_form(weights, np.cov(returns.T))), [budget]
    )
    theirs = problem.solve(solver="CLARABEL"), budget.dual_value
    assert (problem.solve(solver=PDCUT(**options), workers=0), budget.dual_value) == pytest.approx(
        theirs, abs=1e-5
    )
    assert problem.solution.opt_val == pytest.approx(theirs[0]) == -problem.solver_stats.extra_stats.objective


@pytest.mark.parametrize("spread", [1e2, 1e4, 1e6])
def test_a_quadratic_form_in_unlike_units_keeps_all_its_curvature(spread):
    units, x = np.array([spread, 1 / spread, 1]), cp.Variable(3)
    form, cost = np.array([[2, 1, 0], [1, 2, 1], [0, 1, 2]]), np.array([1, -2, 3])
    square = cp.quad_form(x, cp.psd_wrap(form * np.outer(units, units)))
    problem = cp.Problem(cp.Minimize(square / 2 + (cost * units) @ x))
    assert problem.solve(solver=PDCUT()) == pytest.approx(-cost @ np.linalg.solve(form, cost) / 2)


def test_what_cvxpy_cannot_have():
    x = cp.Variable(2, integer=True)
    with pytest.raises(cp.SolverError, match="integer"):
        cp.Problem(cp.Minimize(cp.sum_squares(x - 0.4))).solve(solver=PDCUT())
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(cp.norm(x - 0.4))).solve(solver=PDCUT())


@pytest.mark.parametrize(
    ("make", "way"),
    [
        (plants, 'SolverFactory\\("pdcut"\\)'),
        (lambda: cp.Problem(cp.Minimize(0)), "PDCUT"),
        (lambda: "a.mps", "read"),
    ],
)
def test_another_librarys_model_is_shown_the_way_in(make, way):
    with pytest.raises(pdc.InputError, match=way):
        pdc.solve(make())
