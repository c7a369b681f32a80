"""The example families, `pdcut generate`, the writers, and the examples."""

import runpy
import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import highspy
import numpy as np
import pytest
import random_lps
import scipy.sparse as sp
from places import ROOT
from reference import INF, assert_answer

import pdcut_dask as pdc
from pdcut_dask import cli, families
from pdcut_dask.files.writing import write_dec, write_mps
from pdcut_dask.model.lp import LP
from pdcut_dask.model.naming import LINK, column_blocks

each_family = pytest.mark.parametrize("family", cli.FAMILIES)
HOURS = 12


def small(family, size, seed):
    return getattr(families, family)(size, seed, **({"hours": HOURS} if family == "expansion" else {}))


def read_with_highs(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    lp = highs.getLp()
    entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    matrix = sp.csc_array(entries, (lp.num_row_, lp.num_col_)).tocsr()
    bounds = map(np.array, (lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_))
    maximize = lp.sense_ == highspy.ObjSense.kMaximize
    return LP(np.array(lp.col_cost_), matrix, *bounds, lp.offset_, maximize, lp.row_names_, lp.col_names_)


def assert_same(found, lp):
    for name in ("cost", "col_lower", "col_upper", "offset", "maximize"):
        np.testing.assert_array_equal(getattr(found, name), getattr(lp, name), name)
    np.testing.assert_array_equal(found.matrix.toarray(), lp.matrix.toarray())
    # Only a range that no width gives exactly may be off, and then in the last bit.
    lower, upper = lp.row_lower, lp.row_upper
    with np.errstate(invalid="ignore"):
        width = upper - lower
        rounded = np.isfinite(width) & (lower + width != upper) & (upper - width != lower)
    for ours, theirs in (lower, found.row_lower), (upper, found.row_upper):
        np.testing.assert_array_equal(theirs[~rounded], ours[~rounded])
        np.testing.assert_allclose(theirs[rounded], ours[rounded], rtol=3e-16)


def round_trip(problem, folder):
    model, dec = folder / "model.mps", None if problem.row_blocks is None else folder / "model.dec"
    write_mps(problem.lp, model)
    if dec:
        write_dec(problem, dec)
    found = pdc.read(model, dec=dec)
    assert_same(found.lp, problem.lp)
    assert_same(read_with_highs(model), problem.lp)
    np.testing.assert_array_equal(found.row_blocks, problem.row_blocks)
    return found.lp


def test_the_command_offers_every_family():
    assert sorted(cli.FAMILIES) == sorted(families.__all__)


@each_family
def test_the_seed_decides_the_data(family):
    first, again, other = (small(family, 6, seed).lp for seed in (1, 1, 2))
    assert_same(again, first)
    with pytest.raises(AssertionError):
        assert_same(other, first)


@pytest.mark.parametrize("family", [family for family in cli.FAMILIES if family != "depots"])
@pytest.mark.parametrize("size", [2, 7])
def test_a_family_agrees_with_highs(family, size):
    problem = small(family, size, seed=3)
    result = pdc.solve(problem, method="pdcut", workers=0)
    assert result.status == "optimal"
    assert_answer(problem.lp, result)


def test_the_membrane_is_in_balance_wherever_it_is_off_the_obstacle():
    problem = families.obstacle(6)
    lp, height = problem.lp, pdc.solve(problem, method="pdcut", tol=1e-8, workers=0).col_value
    clearance, force = height - lp.col_lower, lp.matrix @ height - lp.row_lower
    np.testing.assert_allclose(np.minimum(clearance, force), 0, atol=1e-6)
    assert clearance.max() > 0.01 and force.max() > 0.01


def test_a_year_of_expansion_is_sliced_by_time():
    problem = families.expansion()
    lp, blocks = problem.lp, problem.row_blocks
    assert (problem.name, lp.rows, lp.columns) == ("expansion-3", 30 * 8760 + 1, 21 * 8760 + 18)
    assert [lp.row_name(row) for row in np.flatnonzero(blocks < 0)] == ["co2"]
    assert set(np.bincount(blocks[:-1])) == {30 * 71, 30 * 72}
    links = [lp.col_name(column) for column in np.flatnonzero(column_blocks(lp.matrix, blocks) == LINK)]
    assert len(links) == 18 + 3 * 122 and all(name.startswith("level") for name in links[18:])


@pytest.mark.slow
def test_expansion_builds_every_technology_and_meets_its_cap():
    problem = families.expansion(hours=336)
    result = pdc.solve(problem, method="direct")
    assert result.status == "optimal"
    assert_answer(problem.lp, result)
    assert (result.col_value[:18].reshape(6, 3).sum(axis=1) > 10).all()
    assert result.row_dual[-1] < -1


def test_expansion_takes_any_horizon_from_two_hours():
    assert pdc.solve(families.expansion(2, hours=2), method="direct").status == "optimal"
    assert families.expansion(2, hours=9000).lp.rows == 20 * 9000 + 1
    with pytest.raises(pdc.InputError, match="hours"):
        families.expansion(hours=1)


@each_family
@pytest.mark.parametrize("out", [None, "my model.mps.gz"])
@pytest.mark.slow
def test_generated_files_read_back_equal(family, out, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    flags = [*(["--out", out] if out else []), *(["--hours", str(HOURS)] if family == "expansion" else [])]
    assert cli.main(["generate", family, "--size", "4", "--seed", "5", *flags]) == 0
    problem, command = small(family, 4, 5), shlex.split(capsys.readouterr().out)
    model, dec = (out, "my model.dec") if out else (f"{problem.name}.mps", f"{problem.name}.dec")
    assert command == ["pdcut", "solve", model, "--dec", dec]
    assert problem.name == f"{family}-4" + f"-{HOURS}h" * (family == "expansion")
    assert {path.name for path in tmp_path.iterdir()} == {model, dec}
    assert Path(model).read_bytes().startswith(b"\x1f\x8b" if out else b"NAME")
    found = pdc.read(model, dec=dec)
    np.testing.assert_array_equal(found.row_blocks, problem.row_blocks)
    for lp in found.lp, read_with_highs(model):
        assert_same(lp, problem.lp)
        assert (list(lp.row_names), list(lp.col_names)) == (problem.lp.row_names, problem.lp.col_names)
    assert cli.main([*command[1:], "--workers", "0", "--quiet"]) == 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--size 1", "size"),
        ("--seed -1", "seed"),
        ("--out no/a.mps", "folder"),
        ("--out a.dec", "MPS"),
        ("--hours 24", "only to expansion"),
    ],
)
def test_generate_refuses_bad_input(flags, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["generate", "obstacle", *flags.split()]) == 2
    assert cause in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_help_loads_no_numpy():
    code = "import sys, pdcut_dask.cli as c; c.parser().format_help(); assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("seed", range(60))
def test_a_random_lp_round_trips(seed, tmp_path):
    round_trip(random_lps.small(seed, blocks=2 + seed % 2), tmp_path)


def test_empty_parts_and_crossed_column_bounds_round_trip(tmp_path):
    for rows in 0, 2:
        bounds = {"col_lower": [0, 0, -INF, 2], "col_upper": [INF, -1, -3, 1]}
        round_trip(pdc.Problem.from_lp(np.zeros(4), np.zeros((rows, 4)), **bounds), tmp_path)


def test_unfit_names_are_changed_and_the_others_kept(tmp_path):
    fit = ["a_b", "obj", "rhs", "bnd", "RHS", "ENDATA", "größe", "a\\b"]
    names = ["a b", "a\tb", "", "*", "$x", "\\", "name", "BLOCK", "MASTERCONSS", "'MARKER'", *fit, "a_b"]
    size = len(names)
    problem = pdc.Problem.from_lp(
        np.ones(size), np.eye(size), 1, 2, -1, 3, np.arange(size) % 3 - 1, row_names=names, col_names=names
    )
    lp = round_trip(problem, tmp_path)
    assert list(lp.row_names)[10:-1] == list(lp.col_names)[10:-1] == fit


def test_what_the_formats_cannot_hold_is_refused(tmp_path):
    problem = pdc.Problem.from_lp([1], [[1]], 2, 3)
    with pytest.raises(pdc.InputError, match="no blocks"):
        write_dec(problem, tmp_path / "a.dec")
    with pytest.raises(pdc.InputError, match="row 'r0'"):
        write_mps(replace(problem.lp, row_upper=np.ones(1)), tmp_path / "a.mps")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["depots", "obstacle", "portfolio", "two_stage"])
@pytest.mark.slow
def test_an_example_draws_its_picture(name, tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    script, picture = ROOT / "examples" / f"{name}.py", tmp_path / "picture.png"
    monkeypatch.setattr(sys, "argv", [str(script), str(picture)])
    runpy.run_path(str(script), run_name="__main__")
    assert picture.read_bytes().startswith(b"\x89PNG")
