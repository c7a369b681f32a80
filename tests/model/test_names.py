"""Names and probabilities on blocks, and results by name."""

import csv
import logging
from dataclasses import replace
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from browser import HOSTILE, chromium_page
from two_stage import program

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.cli import main
from pdcut_dask.files.runs.result import read_result
from pdcut_dask.files.runs.table import write_csv
from pdcut_dask.views.report import render

BAKERY = Path(__file__).parents[2] / "examples/bakery.cor"
METHODS = ["benders", "pdcut", "barrier", "direct"]


def assert_read_back(result, path):
    again = read_result(path)
    xr.testing.assert_identical(again.x, result.x)
    xr.testing.assert_identical(again.block_cost, result.block_cost)
    for name in result.block_cost.block.values:
        xr.testing.assert_identical(again.block(name), result.block(name))


@pytest.mark.parametrize("wrap", [lambda make: make, dask.delayed], ids=["at hand", "delayed"])
@pytest.mark.parametrize("method", METHODS)
def test_a_list_of_blocks(method, wrap, tmp_path):
    model = program(1, 4, "qBd")
    result = pdc.solve(model.problem(wrap), method=method, workers=0, out=tmp_path / "run.nc")
    assert result.objective == pytest.approx(model.solve()[0], rel=2e-6)
    assert result.x.dims == ("link",) and list(result.x.link) == ["x0", "x1", "x2"]
    own = [
        model.only(each).solve(result.x.values)[0] - model.c @ result.x.values - 7 for each in model.scenarios
    ]
    assert result.block_cost.values == pytest.approx(own, abs=1e-3)
    assert (result.block_cost.probability == model.p).all()
    third = result.block("s2")
    assert third.col_value.sel(column="z1") == result.col_value[3 + 2 * 6 + 1]
    assert third.row_dual.sel(row="d3") == result.row_dual[1 + 2 * 4 + 3]
    assert result.col_names[16] == list(result.col_names)[16] == "z1@s2"
    assert_read_back(result, tmp_path / "run.nc")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("problem", [pdc.read(BAKERY), families.two_stage(4)], ids=["SMPS", "rows in blocks"])
def test_the_parts_add_up_to_the_objective(problem, method, tmp_path):
    result = pdc.solve(problem, method=method, workers=0, out=tmp_path / "run.nc")
    cost = dict(zip(problem.lp.col_names, problem.lp.cost, strict=True))
    blocks = result.block_cost * result.block_cost.coords.get("probability", 1)
    total = sum(cost[name] * value for name, value in result.x.to_series().items()) + blocks.sum().item()
    assert total + problem.lp.offset == pytest.approx(result.objective)
    sizes = [result.block(name).sizes["column"] for name in problem.block_names]
    assert sum(sizes) + result.x.size == len(result.col_value)
    assert not any("@" in name for name in result.block(problem.block_names[0]).column.values)
    assert_read_back(result, tmp_path / "run.nc")


def test_the_scenarios_of_a_linopy_model_keep_their_keys():
    linopy = pytest.importorskip("linopy")
    demand, model = xr.DataArray([3.0, 9, 5], {"scenario": ["low", "high", "mid"]}), linopy.Model()
    built, bought = (
        model.add_variables(0, name="built"),
        model.add_variables(0, coords=demand.coords, name="bought"),
    )
    model.add_constraints(built + bought >= demand, name="meet")
    model.add_objective(3 * built + 2 * bought.sum())
    result = pdc.solve_linopy(model, workers=0)
    assert result.x.sel(link="built") == pytest.approx(5)
    assert result.block_cost.to_series().to_dict() == pytest.approx({"low": 0, "high": 8, "mid": 0})
    assert result.block("high").row_dual.item() == pytest.approx(2)


def test_what_is_not_known():
    stopped = pdc.solve(program(0).problem(), method="benders", workers=0, time_limit=0)
    assert stopped.x is None and stopped.block_cost is None and not stopped.block("s0").data_vars
    with pytest.raises(KeyError, match="no block 'dry'; the problem has 's0', 's1'"):
        stopped.block("dry")
    bare = pdc.solve(pdc.Problem(families.two_stage(4).lp), method="benders", workers=0)
    assert 0 < bare.x.size <= bare.linking and not bare.block_cost.size


def one(name=None, probability=None):
    return pdc.block([1], [[1]], [[1]], 1, name=name, probability=probability)


@pytest.mark.parametrize("wrap", [lambda make: make, dask.delayed], ids=["at hand", "delayed"])
def test_bad_names_and_probabilities_are_refused_by_name(wrap, caplog):
    def solve(*pairs):
        return pdc.solve(pdc.Problem.from_blocks([wrap(one)(*pair) for pair in pairs], [2]), workers=0)

    for pairs, cause in [
        ([("dry", 0.5), ("wet", None)], "block 'wet' has no probability, but 'dry' has"),
        ([("dry", 1.5), ("wet", -0.5)], "block wet: probability is -0.5"),
        ([("dry", 0.5), ("wet", np.nan)], "block wet: probability"),
        ([("dry", 0.5), ("dry", 0.5)], "2 blocks have the name 'dry'"),
        ([("dry", 0), ("wet", 0)], "all 0"),
    ]:
        with pytest.raises(pdc.InputError, match=cause):
            solve(*pairs)
    with caplog.at_level(logging.WARNING):
        assert solve(("dry", 0.5), ("wet", 0.25)).objective == pytest.approx(0.75)
    assert caplog.text.count("sum to 0.75, not 1") == 1


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_command_ends_its_log_with_the_first_stage_and_writes_csv(tmp_path, capsys):
    path, result = tmp_path / "plan.csv", pdc.solve(pdc.read(BAKERY))
    assert main(["solve", str(BAKERY), "--csv", str(path)]) == 0
    name, value = result.col_names[0], result.col_value[0]
    assert capsys.readouterr().err.partition("First stage\n")[2].split()[:2] == [name, f"{value:.10g}"]
    rows = rows_of(path)
    assert [row["name"] for row in rows] == [*result.col_names, *result.row_names]
    assert [float(row["value"]) for row in rows] == [*result.col_value, *result.row_dual]
    assert [row["block"] for row in rows] == [row["name"].partition("@")[2] for row in rows]


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    risky, plain = (
        ["=1+1", "@A1", "-x", "+x", "\tx", "1E5", "007", "SEP2", "true", "'x"],
        ['a,"b"\n', "é", "12", "market"],
    )
    problem = pdc.Problem.from_lp(
        -np.ones(14), np.eye(14), None, 1, row_blocks=["=b"] * 7 + ["c"] * 7, col_names=risky + plain
    )
    write_csv(pdc.solve(problem), tmp_path / "plan.csv")
    rows = rows_of(tmp_path / "plan.csv")
    assert [row["name"] for row in rows[:15]] == [*(f"'{name}" for name in risky), *plain, "r0"]
    assert [row["block"] for row in rows] == (["'=b"] * 7 + ["c"] * 7) * 2 and rows[-1]["value"] == "-1.0"


@pytest.mark.slow
def test_the_report_leads_with_the_first_stage_and_draws_the_costs(tmp_path):
    blocks = [
        pdc.block([1], [[1]], [[1]], 100 * (k + 1), name=name, probability=(k + 1) / 15)
        for k, name in enumerate(HOSTILE)
    ]
    problem = pdc.Problem.from_blocks(blocks, [0.5], col_upper=0.01, col_names=HOSTILE[2:3])
    (tmp_path / "page.html").write_text(render(pdc.solve(problem)), encoding="utf-8")
    with chromium_page(offline=True) as page:
        page.goto((tmp_path / "page.html").as_uri())
        assert page.locator("h2").first.text_content() == "First stage"
        assert page.locator("#x td").all_text_contents() == [HOSTILE[2], "0.01"]
        heights = [bar.bounding_box()["height"] for bar in page.locator("#block_cost rect").all()]
        assert np.array(heights) / heights[0] == pytest.approx([1, 2, 3, 4, 5], rel=0.02)
        assert page.locator("section p b").all_text_contents() == [HOSTILE[0], HOSTILE[-1]]


@pytest.mark.parametrize("method", METHODS)
def test_a_start_never_changes_the_answer(method, tmp_path):
    earlier = pdc.solve(program(0).problem(), out=tmp_path / "run.nc")
    other = replace(program(2), land=0.5)  # The earlier point is not even feasible.
    assert earlier.x.sum() > 1
    for start in (earlier, tmp_path / "run.nc"):
        result = pdc.solve(other.problem(), method=method, workers=0, start=start)
        assert result.status == "optimal" and result.objective == pytest.approx(other.solve()[0], rel=2e-6)
    with pytest.raises(pdc.InputError, match="with 39 columns, but this has 33"):
        pdc.solve(program(0, 5).problem(), method=method, workers=0, start=earlier)


def test_a_start_gives_a_whole_lp_its_links_and_shares():
    problem = families.expansion(2, hours=96)
    earlier = pdc.solve(problem, method="direct")
    result = pdc.solve(problem, method="benders", workers=0, start=earlier)
    assert any("/share" in name for name in result.history.link.values)
    assert result.history.upper_bound[0] == pytest.approx(earlier.objective, rel=1e-6)
