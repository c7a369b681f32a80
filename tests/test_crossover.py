"""Cleaned answers and vertices, judged by counting what is off its bounds."""

import numpy as np
import pytest
import reference
import scipy.sparse as sp
from sector_lps import fixed_profile

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.blocks.given import whole_lp
from pdcut_dask.cli import main
from pdcut_dask.methods.barrier import parameters

HOURS = 240


def battery():
    """Wind, gas, a lossy battery and a plant that is far too dear. The columns are in that order."""
    rng, eye = np.random.default_rng(0), sp.eye_array(HOURS)
    wind, load = (
        2500 * np.clip(0.4 + 0.35 * np.sin(np.arange(HOURS) / 15), 0, 1),
        rng.uniform(800, 1200, HOURS),
    )
    matrix = sp.block_array(
        [
            [eye, eye, -eye, eye, None, eye, None],
            [None, None, -0.92 * eye, eye / 0.92, eye - sp.eye_array(HOURS, k=-1), None, None],
            [None, None, None, None, None, eye, sp.csr_array(-np.ones((HOURS, 1)))],
        ]
    )
    zeros, cost = np.zeros(HOURS), np.r_[np.repeat([0, 70, 0, 0, 0, 12], HOURS), 9e6]
    upper = np.r_[wind, np.repeat([1300, 400, 400, 1600, np.inf], HOURS), np.inf]
    return pdc.Problem.from_lp(
        cost, matrix, np.r_[load, zeros, zeros - np.inf], np.r_[load, zeros, zeros], 0, upper
    )


def hours_both_ways(result):
    return np.count_nonzero(result.col_value[2 * HOURS : 4 * HOURS].reshape(2, -1).min(axis=0) > 1e-9)


def assert_vertex(lp, result):
    x, activity = result.col_value, lp.matrix @ result.col_value
    slack = np.minimum(activity - lp.row_lower, lp.row_upper - activity) > 1e-9 * (
        1 + abs(lp.matrix) @ abs(x)
    )
    off = (x != lp.col_lower) & (x != lp.col_upper) & (x != 0)
    assert result.vertex and np.linalg.matrix_rank(lp.matrix[~slack][:, off].toarray()) == off.sum()


@pytest.mark.parametrize("workers", [0, 2])
def test_by_default_nothing_runs_in_circles_and_an_unbuilt_plant_is_zero(client, workers):
    problem, where = battery(), {"client": client} if workers else {"workers": 0}
    interior, cleaned = (
        pdc.solve(problem, method="barrier", crossover=way, **where) for way in (False, None)
    )
    reference.assert_answer(problem.lp, cleaned)
    assert hours_both_ways(interior) > 50
    assert hours_both_ways(cleaned) == 0 and not cleaned.col_value[5 * HOURS :].any()
    assert interior.message == cleaned.message == "" and not (interior.vertex or cleaned.vertex)


@pytest.mark.parametrize("method", ["barrier", "benders", "pdcut", "direct"])
@pytest.mark.parametrize("make", [lambda: families.two_stage(8), lambda: fixed_profile(1, hours=20)])
def test_every_method_can_end_at_a_vertex(make, method):
    problem = make()
    lp = whole_lp(problem, problem.blocks) if problem.blocks else problem.lp
    result = pdc.solve(problem, method=method, workers=0, crossover=True)
    reference.assert_answer(lp, result)
    assert_vertex(lp, result)


@pytest.mark.slow
def test_with_integers_it_is_a_vertex_of_the_fixed_lp():
    problem = families.depots(4)
    result = pdc.solve(problem, method="benders", workers=0, crossover=True)
    assert result.vertex and result.objective == pytest.approx(pdc.solve(problem, method="direct").objective)


def test_a_vertex_without_vectors():
    blocks = [pdc.block([3], [[1]], [[1]], demand, probability=0.25) for demand in (1, 2, 3, 4)]
    problem = pdc.Problem.from_blocks(blocks, [1.5])
    result = pdc.solve(problem, method="benders", workers=0, crossover=True, vectors=False)
    assert result.vertex and result.col_value is None and result.x.item() in (2, 3)


def test_a_cleaning_that_fails_keeps_the_proved_answer_and_says_so(monkeypatch, caplog):
    monkeypatch.setattr(parameters, "STEPS_BEFORE_PROJECTIONS", ())
    monkeypatch.setattr("pdcut_dask.solving.finishing._SMALL_ENTRIES", 0)
    result = pdc.solve(problem := battery(), method="barrier", workers=0)
    reference.assert_answer(problem.lp, result)
    for text in (result.message, caplog.text):
        assert "answer is interior" in text and "crossover=True" in text


def test_a_cleaning_that_spoils_the_answer_is_rejected(monkeypatch):
    monkeypatch.setattr(
        "pdcut_dask.methods.barrier.cleaning._least_flows", lambda stage, face, *rest: 0.99 * face.x
    )
    reference.assert_answer((problem := battery()).lp, pdc.solve(problem, method="barrier", workers=0))


@pytest.mark.parametrize(("flag", "vertex"), [("--crossover", True), ("--no-crossover", False)])
def test_the_flags_and_the_file(tmp_path, flag, vertex):
    assert main(["generate", "two_stage", "--size", "5", "--out", model := str(tmp_path / "a.mps")]) == 0
    arguments = ["--method", "barrier", "--workers", "0", "--quiet", "--out", str(tmp_path / "a.nc")]
    assert main(["solve", model, flag, *arguments]) == 0
    assert pdc.load(tmp_path / "a.nc").vertex is vertex


def test_no_flow_circles_in_a_ring_of_two_way_links(monkeypatch):
    """Each hour, bus 0 sends its neighbour 10. The lopsided limits push the centre round the ring."""
    monkeypatch.setattr("pdcut_dask.solving.finishing._SMALL_ENTRIES", 0)
    hour = np.c_[np.roll(np.eye(4), 1, axis=0) - np.eye(4), [1, 0, 0, 0]]
    load, cost = np.tile([0, 10, 0, 0], 5), np.tile([0, 0, 0, 0, 1], 5)
    matrix, lower = sp.block_diag([hour] * 5), np.tile([-20, -20, -20, -20, 0], 5)
    result = pdc.solve(pdc.Problem.from_lp(cost, matrix, load, load, lower, 500), method="barrier", workers=0)
    assert result.col_value == pytest.approx(np.tile([10, 0, 0, 0, 10], 5), abs=1e-9)
