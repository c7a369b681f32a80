"""A saved result: reading it back, its report, and its display in a notebook."""

import subprocess
import sys
from html import escape

import h5py
import numpy as np
import pytest
import xarray as xr
from browser import HOSTILE, check_tooltip, chromium_page, drawn, made_up_history, wait_for_iteration

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.cli import main
from pdcut_dask.files.runs.result import read_result, write_result
from pdcut_dask.views.report import render


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "run.nc"
    return pdc.solve(families.obstacle(4), workers=0, out=path), path


def report_of(problem, folder, **options):
    pdc.solve(problem, workers=0, out=folder / "run.nc", **options)
    assert main(["report", str(folder / "run.nc")]) == 0
    return (folder / "run.html").read_text(encoding="utf-8")


def test_a_result_is_read_back_whole(saved):
    result, path = saved
    again = read_result(path)
    assert again.summary() == result.summary() and again.name == result.name
    assert np.array_equal(again.col_value, result.col_value) and again.dual_ray is None
    assert np.array_equal(again.row_dual, result.row_dual)
    xr.testing.assert_identical(again.history, result.history)


@pytest.mark.slow
def test_the_report_opens_offline_and_names_stay_text(tmp_path, capsys):
    values = np.array([1.0, -5, 0.5, 4, 3])
    result = pdc.Result(pdc.Status.TIME_LIMIT, 100.0, 99.0, 100.0, values, -values, method="benders")
    result.name = result.message = "</title>" + "".join(HOSTILE)
    result.col_names = result.row_names = HOSTILE
    result._history = made_up_history(HOSTILE, HOSTILE[:2], 30)
    write_result(result, tmp_path / "run.nc")
    out = tmp_path / "page.html"
    assert main(["report", str(tmp_path / "run.nc"), "--out", str(out)]) == 0
    assert capsys.readouterr().out == f"{out}\n"
    with chromium_page(offline=True) as page:
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(out.as_uri())
        wait_for_iteration(page, 30)
        assert page.locator("h1").text_content() == result.name
        names = page.locator("#col_value td:first-child").all_text_contents()
        assert names == [HOSTILE[index] for index in (1, 3, 4, 0, 2)]
        for row, name in enumerate(HOSTILE):
            check_tooltip(page, "block_pivots", row, name)
        assert [url for url in requests if not url.startswith("data:")] == [out.as_uri()]


@pytest.mark.parametrize("method", ["direct", "pdcut"])
@pytest.mark.slow
def test_a_proof_is_shown_by_name(tmp_path, method):
    names = {"row_names": ["floor", "ceiling", "idle"], "col_names": ["up", "still"], "row_blocks": [0, 1, 1]}
    matrix, inf = [[1, 0], [1, 0], [0, 1]], np.inf
    infeasible = pdc.Problem.from_lp([1, 1], matrix, [2, -inf, 0], [inf, 1, 1], **names)
    page = report_of(infeasible, tmp_path, method=method)
    assert "<td>floor</td>" in page and "<td>ceiling</td>" in page and "<td>idle</td>" not in page
    unbounded = pdc.Problem.from_lp([-1, 1], matrix, [2, 0, 0], [inf, inf, 1], **names)
    assert "<tr><td>up</td><td>1</td><td>up</td></tr>" in report_of(unbounded, tmp_path, method=method)


@pytest.mark.parametrize("options", [{"method": "direct"}, {"time_limit": 0}])
def test_a_run_without_iterations_has_a_report(tmp_path, options):
    assert "no iterations" in report_of(families.obstacle(4), tmp_path, **options)


def test_a_million_columns_make_a_small_page():
    page = render(pdc.Result(pdc.Status.OPTIMAL, 0.0, 0.0, 0.0, np.arange(1e6)))
    assert len(page) < 10_000 and "<td>c999999</td>" in page and "999,999 of 1,000,000 columns" in page


def edit(change):
    def spoil(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return spoil


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.unlink(), "No such file"),
        (lambda path: path.write_bytes(b""), "not a result file"),
        (lambda path: path.write_text("NAME model\n"), "not a result file"),
        (lambda path: xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf"), "not a result file"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        (edit(lambda file: file.pop("history")), "damaged"),
        (edit(lambda file: file.attrs.create("status", "fine")), "damaged"),
        (edit(lambda file: file.attrs.create("format_version", 99)), "version 99"),
    ],
)
def test_a_bad_file_is_refused_in_one_line(saved, capsys, spoil, cause):
    path = saved[1]
    spoil(path)
    assert main(["report", str(path)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert str(path) in line and cause in line and not path.with_suffix(".html").exists()


def test_the_report_never_takes_the_place_of_the_result(saved):
    path = saved[1]
    assert main(["report", str(path), "--out", str(path)]) == 2
    assert read_result(path).status == "optimal" and list(path.parent.iterdir()) == [path]


def test_help_imports_no_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "pdcut_dask", "report", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert "FILE.nc" in run.stdout and "numpy" not in run.stderr


def test_a_notebook_shows_what_is_known_as_text():
    result = pdc.Result(pdc.Status.TIME_LIMIT, 0.0, upper_bound=0.0, name=HOSTILE[0], message=HOSTILE[2])
    table = result._repr_html_()
    assert escape(HOSTILE[0]) in table and escape(HOSTILE[2]) in table and "mathjax_ignore" in table
    assert "time_limit (not proved)" in table and "objective" in table and "gap" not in table


@pytest.mark.slow
def test_a_barrier_run_shows_its_objectives_and_residuals(tmp_path):
    result = pdc.solve(families.expansion(2, hours=200), method="barrier", workers=2, out=tmp_path / "run.nc")
    assert main(["report", str(tmp_path / "run.nc")]) == 0
    with chromium_page(offline=True) as page:
        page.goto((tmp_path / "run.html").as_uri())
        wait_for_iteration(page, result.iterations)
        history, times = (
            result.history,
            (drawn(page, "blocks", name) for name in ("arithmetic", "merging", "idle")),
        )
        merging = history.total_merge_seconds.values
        expected = history.total_block_seconds.values - merging, merging, history.total_wait_seconds.values
        assert all(
            shown == pytest.approx(each) and each.all() for shown, each in zip(times, expected, strict=True)
        )
        for name in ("primal_objective", "dual_objective", "primal_residual", "dual_residual"):
            assert drawn(page, "progress", name) == pytest.approx(result.history[name].values)
        shown = "name => Bokeh.documents[0].get_model_by_name(name) !== null"
        assert [page.evaluate(shown, name) for name in ("objectives", "residuals", "cuts")] == [
            True,
            True,
            False,
        ]


@pytest.mark.slow
def test_the_decision_leads_whole_and_the_page_fits_a_phone(tmp_path, caplog):
    caplog.set_level("INFO", "pdcut_dask")
    result = pdc.solve(problem := families.expansion(hours=8760), method="barrier", workers=2)
    result.save(tmp_path / "run.nc")
    assert main(["report", str(tmp_path / "run.nc")]) == 0
    built = [problem.lp.col_names[at] for at in np.flatnonzero(np.bincount(problem.lp.matrix.indices) > 1000)]
    assert len(built) == 18 and all(f"  {name} " in caplog.text for name in built)
    with chromium_page(offline=True) as page:
        page.set_viewport_size({"width": 375, "height": 700})
        page.goto((tmp_path / "run.html").as_uri())
        wait_for_iteration(page, result.iterations)
        assert set(built) <= set(page.locator("section").first.locator("td").all_text_contents())
        text = page.locator("body").inner_text()
        assert (
            "122 blocks in 2 parts" in text
            and "122 blocks in 2 parts" in caplog.text
            and "col_value" not in text
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert not page.evaluate("[...document.querySelectorAll('table')].some(t => !t.querySelector('th'))")
