"""`vectors=False`, against the same solve with its vectors."""

import csv
from dataclasses import replace

import dask
import numpy as np
import pytest
import random_lps
from places import ROOT
from two_stage import program

import pdcut_dask as pdc
from pdcut_dask import cli, families, stochastic
from pdcut_dask.files.runs.result import read_result
from pdcut_dask.methods import cutting
from pdcut_dask.methods.benders import parameters
from pdcut_dask.methods.benders.batch import Batch
from pdcut_dask.views.report import render


def assert_summary_of(whole, brief):
    assert brief.col_value is None and brief.row_dual is None
    assert brief.summary() | {"seconds": 0} == whole.summary() | {"seconds": 0}
    assert brief.x.equals(whole.x) and list(brief.block_cost.coords) == list(whole.block_cost.coords)
    assert brief.block_cost.values == pytest.approx(whole.block_cost.values, rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("method", ["benders", "pdcut", "barrier", "direct"])
@pytest.mark.parametrize("seed", [0, 1], ids=["min", "max"])
def test_it_keeps_the_decision_the_costs_and_the_bounds(method, seed, monkeypatch):
    monkeypatch.setattr(parameters, "NUMBERS_PER_PIECE", 40)
    for problem in (program(seed, 12, "qd").problem(), families.two_stage(4, seed)):
        whole, brief = (
            pdc.solve(problem, method=method, workers=0, vectors=keeps) for keeps in (True, False)
        )
        assert_summary_of(whole, brief)


def test_no_scenario_s_vector_reaches_the_client(client, monkeypatch):
    sizes, pieces = [], cutting._PartsOfCuts.pieces

    def measured(*arguments):
        found = pieces(*arguments)
        sizes.extend(len(piece.vectors.col_value) + len(piece.vectors.row_dual) for piece in found)
        return found

    monkeypatch.setattr(cutting._PartsOfCuts, "pieces", measured)
    model = program(1, 20)
    result = pdc.solve(model.problem(dask.delayed), client, method="benders", vectors=False)
    assert result.objective == pytest.approx(model.solve()[0], rel=2e-6) and set(sizes) == {0}
    costs = result.block_cost
    total = model.offset + model.c @ result.x.values + costs.values @ costs.probability.values
    assert total == pytest.approx(result.objective, rel=1e-9)


@pytest.mark.parametrize("spoil", [lambda z: 0 * z, lambda z: np.r_[np.nan, z[1:]]], ids=["zero", "nan"])
def test_a_false_point_is_refused_although_it_never_travels(spoil, monkeypatch):
    values = Batch.values
    monkeypatch.setattr(Batch, "values", lambda *each, **named: spoil(values(*each, **named)))
    result = pdc.solve(program(0, 12, "d").problem(), method="benders", workers=0, vectors=False)
    assert result.status == "numerical_error" and result.x is None


@pytest.mark.slow
def test_rays_stay_and_a_limit_keeps_the_best_decision():
    statuses = set()
    for seed in range(16):
        problem = random_lps.as_blocks(seed)[0]
        whole, brief = (
            pdc.solve(problem, method="benders", workers=0, vectors=keeps) for keeps in (True, False)
        )
        statuses.add(brief.status)
        assert brief.status == whole.status and brief.col_value is None
        for name in ("dual_ray", "primal_ray"):
            np.testing.assert_array_equal(getattr(brief, name), getattr(whole, name))
    assert len(statuses) == 3
    options = {"method": "benders", "workers": 0, "max_iterations": 2}
    assert_summary_of(
        *(pdc.solve(program(0, 30).problem(), vectors=keeps, **options) for keeps in (True, False))
    )


def test_an_integer_decision():
    problem = program(0, 10).problem()
    problem = replace(problem, lp=replace(problem.lp, integer=np.ones(3, bool)))
    assert_summary_of(
        *(pdc.solve(problem, method="benders", workers=0, vectors=keeps) for keeps in (True, False))
    )


def test_its_file_makes_a_report_a_table_and_a_start(tmp_path):
    model, out, table = str(ROOT / "examples/bakery.cor"), tmp_path / "run.nc", tmp_path / "run.csv"
    flags = f"--sample 40 --method benders --workers 0 --quiet --no-vectors --out {out} --csv {table}"
    assert cli.main(["solve", model, *flags.split()]) == 0
    problem, saved = pdc.read(model, sample=40), read_result(out)
    assert_summary_of(whole := pdc.solve(problem, method="benders", workers=0), saved)
    names = list(whole.x.link.values)
    assert all(name in render(saved) for name in names) and "First stage" in render(saved)
    assert [line["name"] for line in csv.DictReader(table.read_text("utf-8-sig").splitlines())] == names
    again = pdc.solve(problem, method="benders", workers=0, start=out)
    assert again.history.x.values[0] == pytest.approx(whole.x.values)
    assert stochastic.evaluate(problem, saved, workers=0).mean == pytest.approx(whole.objective, rel=2e-6)
    with pytest.raises(pdc.InputError, match="start is the result of a problem with"):
        pdc.solve(pdc.read(model, sample=41), start=saved)


def test_the_questions_about_scenarios_take_it():
    problem = program(0, 8, "d").problem()
    for question in (stochastic.vss, stochastic.evpi):
        assert question(problem, workers=0, vectors=False) == question(problem, workers=0, vectors=True)


def test_it_is_refused_where_it_makes_no_sense():
    with pytest.raises(pdc.InputError, match="vectors"):
        pdc.solve(program(0).problem(), vectors="no")
    with pytest.raises(pdc.InputError, match="no solution to fill a linopy model"):
        pdc.solve_linopy(None, vectors=False)
