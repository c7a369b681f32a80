"""Convex separable QPs, against Clarabel and by hand."""

from dataclasses import replace

import numpy as np
import pytest
import reference
import scipy.sparse as sp
from sector_lps import fixed_profile

import pdcut_dask as pdc
from pdcut_dask import stochastic
from pdcut_dask.blocks.given import whole_lp
from pdcut_dask.files.writing import write_mps


def by_clarabel(lp):
    cp = pytest.importorskip("cvxpy")
    x, sense = cp.Variable(lp.columns), -1 if lp.maximize else 1
    rows = []
    for values, lower, upper in (lp.matrix @ x, *lp.bounds[:2]), (x, *lp.bounds[2:]):
        rows += [values[lower > -np.inf] >= lower[lower > -np.inf]] if np.isfinite(lower).any() else []
        rows += [values[upper < np.inf] <= upper[upper < np.inf]] if np.isfinite(upper).any() else []
    problem = cp.Problem(cp.Minimize(sense * (lp.cost @ x) + (sense * lp.quadratic / 2) @ x**2), rows)
    return sense * problem.solve(solver="CLARABEL") + lp.offset


def assert_optimal(lp, result, value):
    """The vectors must also solve the LP whose costs are the gradient."""
    assert (result.status, result.objective) == ("optimal", pytest.approx(value, rel=2e-6, abs=2e-6))
    x, sense = result.col_value, -1 if lp.maximize else 1
    reference.assert_feasible(lp, x)
    gradient = sense * (lp.cost + lp.quadratic * x)
    dual = reference.dual_objective(lp, gradient, sense * result.row_dual)
    assert dual == pytest.approx(gradient @ x, rel=1e-4, abs=1e-4)


def scenarios(seed, sense=1):
    rng = np.random.default_rng(seed)
    blocks = [
        pdc.block(
            sense * rng.uniform(-1, 3, 4),
            rng.uniform(0.1, 1, (3, 4)),
            rng.uniform(0, 1, (3, 2)),
            rng.uniform(1, 5, 3),
            col_upper=9,
            probability=0.1,
            quadratic=sense * rng.uniform(0, 2, 4) * (rng.random(4) < 0.6),
        )
        for _ in range(10)
    ]
    return pdc.Problem.from_blocks(
        blocks,
        sense * rng.uniform(-1, 1, 2),
        quadratic=sense * np.array([0.5, 0.1]),
        maximize=sense < 0,
        offset=3,
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("way", ["direct", "barrier", "on workers"])
def test_blocks_with_squares_in_both_stages(client, way, seed):
    problem = scenarios(seed, (-1) ** seed)
    where = {"client": client, "method": "barrier"} if way == "on workers" else {"workers": 0, "method": way}
    result, lp = pdc.solve(problem, **where), whole_lp(problem, problem.blocks)
    assert_optimal(lp, result, by_clarabel(lp))
    assert not result.vertex and result.blocks == 1 + (way == "on workers")


def test_an_energy_model_is_solved_and_cleaned_in_two_parts(client):
    lp = fixed_profile(0, hours=100).lp
    lp = replace(lp, quadratic=np.where((lp.cost > 7000) & (lp.cost < 8000), 500.0, 0.0))
    result = pdc.solve(pdc.Problem(lp), client, method="barrier")
    assert_optimal(
        lp, result, by_clarabel(replace(lp, row_upper=np.where(lp.row_upper < 1e9, lp.row_upper, np.inf)))
    )
    assert result.message == "" and (result.col_value[205:305] == 0).all()  # No load is shed.


def test_the_questions_take_squares():
    problem = scenarios(0)
    result = pdc.solve(problem, workers=0)
    assert stochastic.evaluate(problem, result, workers=0).mean == pytest.approx(result.objective, rel=1e-5)


@pytest.mark.parametrize("method", ["direct", "barrier"])
def test_rays(method):
    def solved(*arguments, **more):
        problem = pdc.Problem.from_lp(*arguments, **more)
        return problem.lp, pdc.solve(problem, method=method, workers=0)

    reference.assert_answer(*solved([1, 1], [[1, 1], [1, -1]], [5, 0], None, 0, 2, quadratic=1))
    _, result = solved([-1, -1], [[1, -1]], None, 0, quadratic=[1, 0])
    assert result.status == "unbounded" and result.primal_ray[0] == 0 < result.primal_ray[1]
    assert_optimal(*solved([-1, -1], [[1, -1]], None, 0, quadratic=[0, 1]), -2)


MPS = "NAME q|ROWS| N o| G a|COLUMNS| x o 10 a 1| y o 40 a 1|RHS| r a 100|{}|ENDATA|"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.mps", MPS.format("QUADOBJ| x x 0.5")),
        ("a.qps", MPS.format("QMATRIX| x x 0.5")),
        ("a.mps", MPS.format("QSECTION o| x x 0.5")),
        ("a.lp", "min|10 x + 40 y + [ 0.5 x^2 ] / 2|st|x + y >= 100|end"),
        ("a.lp", "min|o: 10 x + [ x * x|- 0.5 x ^ 2 ]/2 + 40 y|st|x + y >= 100|end"),
    ],
)
def test_files(tmp_path, name, text):
    (tmp_path / name).write_text(text.replace("|", "\n"))
    problem = pdc.read(tmp_path / name)
    write_mps(problem.lp, tmp_path / "again.mps")
    for each in (problem, pdc.read(tmp_path / "again.mps")):
        assert pdc.solve(each).objective == pytest.approx(3100)  # 60 of x and 40 of y.


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ({"quadratic": [0, -1]}, {}, "'y' is negative"),
        ({"quadratic": [0, 1], "maximize": True}, {}, "'y' is positive"),
        ({"quadratic": [0, 1], "integer": [True, False]}, {}, "'y' has a quadratic term.* integer"),
        ({"quadratic": [0, 1]}, {"method": "benders"}, "benders solves LPs only.*'y'"),
        ({"quadratic": [0, 1]}, {"method": "pdcut"}, "pdcut solves LPs only.*'y'"),
    ],
)
def test_refusals_name_the_variable(model, options, cause):
    with pytest.raises(pdc.InputError, match=cause):
        pdc.solve(
            pdc.Problem.from_lp([1, 1], sp.eye_array(2), 1, 2, col_names=["x", "y"], **model), **options
        )
