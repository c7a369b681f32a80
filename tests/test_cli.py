"""The command, run as a user runs it."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from pdcut_dask import cli

EXAMPLE = Path(__file__).parents[1] / "examples" / "two_plants.lp"
OPTIMUM = 4705


def pdcut(*arguments):
    command = [sys.executable, "-m", "pdcut_dask", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def test_the_log_is_for_people_and_the_json_for_programs():
    run = pdcut("solve", EXAMPLE, "--method", "pdcut", "--workers", 2, "--json")
    answer = json.loads(run.stdout)
    assert (run.returncode, answer["status"], answer["method"], answer["blocks"]) == (
        0,
        "optimal",
        "pdcut",
        2,
    )
    assert answer["objective"] == pytest.approx(OPTIMUM) and answer["linking"] > 0
    assert all(words in run.stderr for words in ("rows", "lower bound", "gap", "A (s)", "2 worker processes"))
    assert "distributed" not in run.stderr


def test_quiet_prints_the_answer_alone():
    run = pdcut("solve", EXAMPLE, "--method", "direct", "--quiet")
    assert (run.returncode, run.stderr) == (0, "") and f"Objective  {OPTIMUM}" in run.stdout


@pytest.mark.parametrize(
    ("name", "size", "flags", "early"),
    [
        ("a.mps", 500_000, [], False),
        ("a.LP.gz", 50_000, [], False),
        ("a.mps", 40_000_000, ["--workers", "0"], False),
        ("a.mps", 40_000_000, [], True),
        ("a.lp.gz", 5_000_000, [], True),
        ("a.cor", 100, [], True),
        ("a.mps", 100, ["--dec", "a.dec"], False),
        ("a.cor", 100, ["--method", "barrier"], False),
        ("a.mps", 100, ["--method", "benders"], True),
    ],
)
def test_workers_start_early_only_where_they_are_likely_to_be_used(tmp_path, name, size, flags, early):
    (tmp_path / name).write_bytes(bytes(size))
    args = cli.parser().parse_args(["solve", str(tmp_path / name), *flags])
    assert cli._expects_embedded_cluster(args) == early


@pytest.mark.slow
def test_workers_that_were_not_started_early_still_start():
    run = pdcut("solve", EXAMPLE, "--max-iterations", 50, "--workers", 2, "--json")
    assert json.loads(run.stdout)["objective"] == pytest.approx(OPTIMUM)
    assert "2 worker processes" in run.stderr


def test_an_unproved_status_exits_with_one():
    run = pdcut("solve", EXAMPLE, "--workers", 0, "--time-limit", 0, "--json")
    answer = json.loads(run.stdout)
    assert (run.returncode, answer["status"], answer["upper_bound"]) == (1, "time_limit", None)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.mps"], "missing.mps"),
        ([EXAMPLE, "--tol", "2"], "tol"),
        ([EXAMPLE, "--method", "fast"], "invalid choice"),
        ([EXAMPLE, "--out", "no/such/folder.nc"], "folder does not exist"),
    ],
)
def test_bad_input_exits_with_two_and_ends_with_the_cause(arguments, cause):
    run = pdcut("solve", *arguments)
    assert run.returncode == 2 and cause in run.stderr.splitlines()[-1]
    assert "Traceback" not in run.stderr and not run.stdout
