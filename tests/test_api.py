"""Options, bad arrays, limits and the history."""

import subprocess
import sys
import threading

import numpy as np
import pytest
import random_lps
import xarray as xr
from reference import assert_answer, assert_feasible, optimum

import pdcut_dask as pdc
from pdcut_dask.blocks import split
from pdcut_dask.highs.session import Session
from pdcut_dask.model import history
from pdcut_dask.model.errors import Stopped
from pdcut_dask.solving import route

GOOD = {"c": [1, 2], "A": [[1, 1], [1, -1]], "row_lower": [1, 0], "row_upper": None}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": [1, np.nan]}, r"c\[1\] is NaN"),
        ({"c": [1, np.inf]}, r"c\[1\] is infinite"),
        ({"c": ["a", "b"]}, "c is not an array of real numbers"),
        ({"c": [1, 2, 3]}, r"A has shape \(2, 2\), but must have 3 columns"),
        ({"A": [[1, 1], [np.nan, 1]]}, r"A\[1, 0\] is NaN"),
        ({"A": [[1, 1], [1]]}, "A is not an array"),
        ({"A": [[1, 1e16], [1, 1]]}, "below 1e15"),
        ({"row_lower": [1, 2, 3]}, "row_lower has shape .* length 2"),
        ({"col_lower": [np.inf, 0]}, "no value can meet"),
        ({"row_blocks": [0, 0.5]}, r"row_blocks\[1\] is 0.5"),
        ({"row_blocks": [-1, -1]}, "no row in a block"),
    ],
)
def test_bad_arrays_are_refused_by_name(change, message):
    with pytest.raises(pdc.InputError, match=message):
        pdc.Problem.from_lp(**{**GOOD, **change})


def test_bad_shapes_of_two_blocks_are_refused_by_name():
    with pytest.raises(pdc.InputError, match=r"B_b has shape \(1, 2\), but must have 1 columns"):
        pdc.Problem.from_two_blocks([1], [[1]], [[1]], [1], [1], [[1]], [[1, 2]], [1])


@pytest.mark.parametrize(
    "options",
    [
        {"method": "fast"},
        {"tol": 0},
        {"time_limit": -1},
        {"max_iterations": 0},
        {"workers": -1},
        {"client": 3},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(pdc.InputError, match=next(iter(options))):
        pdc.solve(pdc.Problem.from_lp(**GOOD), **options)


def test_crossed_bounds_are_infeasible_and_named():
    result = pdc.solve(pdc.Problem.from_lp(**GOOD, col_lower=[0, 2], col_upper=1, col_names=["u", "v"]))
    assert result.status == "infeasible" and "column v" in result.message


@pytest.mark.parametrize("method", ["pdcut", "benders", "direct"])
@pytest.mark.parametrize(("rows", "lower"), [(0, 0), (2, 0), (2, 1)])
@pytest.mark.parametrize("cost", [1, -1])
def test_lps_without_entries(method, rows, lower, cost):
    problem = pdc.Problem.from_lp([cost, 1], np.zeros((rows, 2)), lower, None)
    expected = ("infeasible", np.inf) if lower else ("optimal", 0) if cost > 0 else ("unbounded", -np.inf)
    assert_answer(problem.lp, pdc.solve(problem, method=method, workers=0), expected)


def test_an_iteration_limit_leaves_the_best_point_and_true_bounds():
    problem = random_lps.covering(0)
    result = pdc.solve(problem, workers=0, max_iterations=3)
    assert (result.status, result.iterations) == ("iteration_limit", 3)
    assert result.lower_bound < optimum(problem.lp)[1] < result.upper_bound
    assert_feasible(problem.lp, result.col_value)
    assert problem.lp.cost @ result.col_value == pytest.approx(result.objective)
    assert result.objective == pytest.approx(result.upper_bound)


@pytest.mark.parametrize("method", ["pdcut", "benders", "barrier", "direct"])
def test_no_time_means_no_claim(method):
    result = pdc.solve(random_lps.covering(0), method=method, workers=0, time_limit=0)
    assert (result.status, result.objective, result.upper_bound) == ("time_limit", None, np.inf)


@pytest.mark.parametrize(
    ("method", "owner", "name"),
    [
        ("auto", route, "choose"),
        ("pdcut", split, "Prepared"),
        *((method, Session, "run") for method in ("direct", "pdcut", "benders")),
    ],
)
@pytest.mark.slow
def test_the_time_limit_holds_while_a_step_is_deaf(monkeypatch, method, owner, name):
    released, finished = threading.Event(), threading.Event()

    def deaf(*_, **__):
        released.wait(60)
        finished.set()
        raise Stopped

    monkeypatch.setattr(owner, name, deaf)
    result = pdc.solve(random_lps.covering(0), method=method, workers=0, time_limit=0.3)
    assert result.status == "time_limit" and not finished.is_set()
    released.set()


def test_old_iterates_are_dropped_but_never_the_bounds(monkeypatch):
    monkeypatch.setattr(history, "DETAIL_BYTES", 1000)
    recorded = pdc.solve(random_lps.covering(0), method="pdcut", workers=0).history
    assert recorded.x[0].isnull().all() and recorded.x[-1].notnull().all()
    assert recorded.lower_bound.notnull().all() and recorded.sizes["iteration"] > 8


def test_the_iterates_are_in_the_users_units():
    # Side A gains 1000 for each unit of x; side B pays 3000 for each unit above 5000.
    problem = pdc.Problem.from_two_blocks([-1e3], [[1]], [[-1]], [0], [3], [[-1e-3]], [[1]], [5e3])
    last = pdc.solve(problem, method="pdcut", workers=0).history
    assert last.upper_bound[-1] == pytest.approx(-5e6)
    assert np.isclose(last.x, 5e3).any() or np.isclose(last.p, 1e3).any()


def test_out_is_plain_netcdf(tmp_path):
    problem = pdc.Problem.from_lp(**GOOD, row_names=["süd", "<b>"], col_names=["u", "v"])
    result = pdc.solve(problem, method="pdcut", workers=0, out=tmp_path / "result.nc")
    with xr.open_datatree(tmp_path / "result.nc") as tree:
        assert (tree.attrs["format_version"], tree.attrs["status"]) == (1, "optimal")
        assert tree["solution"].col_value.sel(column="u") == 1
        assert tree["solution"].row_dual.sel(row="süd") == 1
        xr.testing.assert_equal(tree["history"].to_dataset(), result.history)


def test_a_script_needs_no_main_guard_and_prints_nothing(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import pdcut_dask as pdc\n"
        f"print(pdc.solve(pdc.Problem.from_lp(**{GOOD}), method='pdcut').objective)\n"
    )
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (run.stdout, run.stderr) == ("1.0\n", "")
