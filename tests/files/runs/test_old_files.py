"""Files that an earlier release wrote still open; see tests/data/README.md."""

import shutil

import numpy as np
import pytest
import xarray as xr
from places import ROOT
from reference import assert_answer

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.blocks import scaling
from pdcut_dask.cli import main
from pdcut_dask.files.runs.checkpoint import read_checkpoint
from pdcut_dask.files.runs.result import read_result

DATA = ROOT / "tests" / "data" / "version1"
SECOND, DEPOTS = DATA.with_name("version2"), 9208.915985


@pytest.mark.parametrize(
    ("model", "dec", "method", "stopped", "optimum"),
    [
        ("obstacle.mps.gz", DATA / "obstacle.dec", "pdcut", 3, 0.157591566102),
        ("bakery.cor", None, "benders", 3, -162),
        ("expansion.mps.gz", DATA / "expansion.dec", "benders", 18, 984494.336481),
    ],
    ids=["two blocks", "scenarios", "time slices"],
)
def test_an_old_checkpoint_resumes_to_the_optimum(tmp_path, model, dec, method, stopped, optimum):
    # A copy, because the run writes to it.
    checkpoint = shutil.copy(DATA / f"{model.split('.')[0]}-{method}.ckpt", tmp_path)
    before = read_checkpoint(checkpoint).history.to_dataset()
    problem = pdc.read(DATA / model, dec=dec)
    result = pdc.solve(problem, workers=0, checkpoint=checkpoint, resume=True, max_iterations=200)
    assert (result.status, result.method) == ("optimal", method)
    assert result.objective == pytest.approx(optimum, rel=2e-6, abs=2e-6)
    if not problem.blocks:
        assert_answer(problem.lp, result)
    assert result.iterations > stopped == before.sizes["iteration"]
    for name in ("lower_bound", "upper_bound", "x", "block_seconds"):
        np.testing.assert_array_equal(result.history[name][:stopped], before[name])
    assert result.history.lower_bound[stopped] >= before.lower_bound[-1]


def test_a_checkpoint_is_converted_to_other_units(tmp_path, monkeypatch):
    problem, options = (
        families.two_stage(size=6),
        {"workers": 0, "method": "benders", "checkpoint": tmp_path / "a"},
    )
    whole = pdc.solve(problem, **options)
    pdc.solve(problem, max_iterations=whole.iterations - 1, **options)
    typical = scaling._typical
    monkeypatch.setattr(scaling, "_typical", lambda *counts: 8 * typical(*counts))
    resumed = pdc.solve(problem, resume=True, **options)
    assert_answer(problem.lp, resumed)
    assert resumed.iterations <= whole.iterations + 2


def test_an_old_result_opens_whole():
    result, lp = read_result(DATA / "two_plants.nc"), pdc.read(DATA / "two_plants.lp").lp
    assert_answer(lp, result, ("optimal", 4705))
    assert (result.name, result.method, result.blocks, result.linking) == ("two_plants.lp", "pdcut", 2, 2)
    assert (result.col_names, result.row_names) == (list(lp.col_names), list(lp.row_names))
    assert result.col_value == pytest.approx([37.5, 25, 0, 70, 5, 0, 225, 235])
    assert 6 * result.row_dual == pytest.approx([50, 40, 0, 0, 50, 25, 10, 0, 38, 0])
    assert result.history.upper_bound.values == pytest.approx([5034, 4705])
    assert result.history.link.values.tolist() == ["south_tables", "timber_south"]
    with xr.open_dataset(DATA / "two_plants.nc", group="history", engine="h5netcdf") as saved:
        xr.testing.assert_equal(result.history[list(saved.data_vars)], saved)


def test_an_old_result_has_a_report(tmp_path):
    assert main(["report", str(DATA / "two_plants.nc"), "--out", str(tmp_path / "run.html")]) == 0
    page = (tmp_path / "run.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("optimal", "4705", "timber_north", "south_labour", "Relative gap"))


@pytest.mark.parametrize(
    ("model", "dec", "method", "stopped", "optimum"),
    [
        (DATA / "obstacle.mps.gz", DATA / "obstacle.dec", "pdcut", 3, 0.157591566102),
        (DATA / "bakery.cor", None, "benders", 2, -162),
        (SECOND / "cars.mps.gz", None, "barrier", 5, 174892532.311),
        (SECOND / "depots.mps.gz", SECOND / "depots.dec", "benders", 12, DEPOTS),
    ],
    ids=["two blocks", "scenarios", "an iterate", "a tree"],
)
def test_a_checkpoint_of_version_2_resumes_twice(tmp_path, caplog, model, dec, method, stopped, optimum):
    checkpoint = shutil.copy(SECOND / f"{model.name.split('.')[0]}-{method}.ckpt", tmp_path)
    before = read_checkpoint(checkpoint).history.to_dataset()
    problem, options = pdc.read(model, dec=dec), {"workers": 0, "checkpoint": checkpoint, "resume": True}
    assert pdc.solve(problem, max_iterations=1, **options).iterations == stopped + 1
    result = pdc.solve(problem, **options)
    assert (result.status, result.method, "anew" in caplog.text) == ("optimal", method, False)
    assert result.objective == pytest.approx(optimum, rel=2e-6, abs=2e-6)
    for name in ("lower_bound", "upper_bound", "x", "block_seconds"):
        np.testing.assert_array_equal(result.history[name][:stopped], before[name])


@pytest.mark.parametrize("method", ["pdcut", "benders", "barrier", "direct"])
def test_each_methods_result_of_the_second_release_opens_whole(method):
    result = read_result(SECOND / f"two_plants-{method}.nc")
    assert_answer(pdc.read(DATA / "two_plants.lp").lp, result, ("optimal", 4705))
    assert (result.method, result.iterations) == (
        method,
        {"pdcut": 4, "benders": 8, "barrier": 6}.get(method, 0),
    )


def test_a_trees_result_of_the_second_release_opens_whole():
    result = read_result(SECOND / "depots-benders.nc")
    assert result.objective == pytest.approx(DEPOTS) and result.history.nodes[-1] == 348
    assert set(result.x.values) == {0, 1} and result.block_cost.sizes["block"] == 4
