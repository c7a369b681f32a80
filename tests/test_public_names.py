"""What users' code relies on. Removing or changing any of it fails here; adding to it does not."""

import inspect
import json
import re
import subprocess
import sys
from functools import reduce
from pathlib import Path

import pytest

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.cli import main, parser

EXAMPLE = Path(__file__).parents[1] / "examples" / "two_plants.lp"
NAMES = "InputError Problem Result Status block list_runs load read read_history remote solve solve_linopy"
FAMILIES = "expansion obstacle portfolio two_stage"
BOUNDS = "row_lower=None, row_upper=None, col_lower=0.0, col_upper=None"
SIGNATURES = {
    "read": "path, *, dec=None, blocks=None, sample=None, seed=None, relax=False",
    "solve": """problem, client=None, *, method="auto", cuts="exact", feasibility="l1", measure_eps=False,
        tol=1e-6, time_limit=None, max_iterations=None, workers=None, scheduler=None, checkpoint=None,
        resume=False, checkpoint_interval=30.0, out=None, quiet=True, crossover=None""",
    "solve_linopy": "model, over=None, *, blocks=None, relax=False, **options",
    "remote": "client=None, **options",
    "list_runs": "client",
    "read_history": "client, run=None",
    "block": f"c, A, B, {BOUNDS}, *, links=None",
    "Problem.from_lp": f"""c, A, {BOUNDS}, row_blocks=None, *, maximize=False, offset=0.0, row_names=None,
        col_names=None""",
    "Problem.from_two_blocks": "c_a, A_a, B_a, d_a, c_b, A_b, B_b, d_b",
    "Problem.from_blocks": f"blocks, c, A=None, {BOUNDS}, *, maximize=False, offset=0.0",
    "families.expansion": "size=3, seed=0, hours=8760",
    "families.obstacle": "size=12, seed=0",
    "families.portfolio": "size=500, seed=0",
    "families.two_stage": "size=50, seed=0",
}
STATUSES = "optimal infeasible unbounded time_limit iteration_limit interrupted numerical_error"
SUMMARY = "status objective lower_bound upper_bound gap iterations method blocks linking seconds message"
RESULT = f"{SUMMARY} col_value row_dual dual_ray primal_ray col_names row_names history summary vertex save"
HISTORY = {
    ("iteration",): """lower_bound upper_bound seconds lp_seconds pivots master_pivots retries cuts
        feasibility_cuts points rays""",
    ("iteration", "link"): "x p",
    ("iteration", "block"): "block_seconds block_pivots early_stops early_pivots epsilon",
    ("block",): "total_block_seconds total_block_pivots worker",
}
MODEL_FLAGS = "--dec --blocks --sample --seed --relax"
FLAGS = {
    "": "--help --version",
    "solve": f"""{MODEL_FLAGS} --method --cuts --measure-eps --feasibility --scheme --tol
        --time-limit --max-iterations --crossover --no-crossover
        --workers --scheduler --checkpoint --resume --checkpoint-interval --out --json --quiet""",
    "inspect": f"{MODEL_FLAGS} --write-dec --plot",
    "report": "--out",
    "generate": "--size --hours --seed --out",
}
CHOICES = {"method": "auto pdcut benders barrier direct", "cuts": "exact eps", "feasibility": "l1 l2"}


def missing(wanted, present):
    return set(wanted.split()) - set(present)


def test_the_names():
    assert not missing(NAMES, [name for name in pdc.__all__ if hasattr(pdc, name)])
    assert not missing(FAMILIES, families.__all__)
    assert issubclass(pdc.InputError, ValueError) and isinstance(pdc.__version__, str)


@pytest.mark.parametrize("name", SIGNATURES)
def test_every_call_that_was_valid_still_means_the_same(name):
    pinned = inspect.signature(eval(f"(lambda {SIGNATURES[name]}: None)")).parameters
    actual = inspect.signature(reduce(getattr, name.split("."), pdc)).parameters
    assert not set(pinned) - set(actual)
    for place, old in enumerate(pinned.values()):
        new = actual[old.name]
        assert old.default is old.empty or new.default == old.default, old.name
        assert new.kind in (old.kind, new.POSITIONAL_OR_KEYWORD), old.name
        if old.kind == old.POSITIONAL_OR_KEYWORD:
            assert list(actual).index(old.name) == place, old.name
    for new in (actual[added] for added in set(actual) - set(pinned)):
        assert new.default is not new.empty or new.kind in (new.VAR_POSITIONAL, new.VAR_KEYWORD), new.name


def test_the_statuses():
    assert all(pdc.Status[name.upper()] == name for name in STATUSES.split())
    assert [name for name in STATUSES.split() if pdc.Status(name).proved] == STATUSES.split()[:3]


def test_the_attributes_of_a_result_and_its_history():
    result = pdc.solve(pdc.read(EXAMPLE), method="pdcut", workers=0)
    assert not missing(RESULT, dir(result)) and not missing(SUMMARY, result.summary())
    for dimensions, names in HISTORY.items():
        assert not missing(names, [name for name, data in result.history.items() if data.dims == dimensions])


def test_the_json_keys(capsys):
    assert main(["solve", str(EXAMPLE), "--workers", "0", "--json"]) == 0
    assert not missing(SUMMARY, json.loads(capsys.readouterr().out))


@pytest.mark.parametrize("command", FLAGS)
def test_the_flags(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--help"])
    usage = capsys.readouterr().out.split("\n\n")[0].replace("[-h]", "[--help]")
    assert not missing(FLAGS[command], re.findall(r"--[\w-]+", usage))


def test_the_choices_of_the_flags():
    for flag, choices in CHOICES.items():
        for choice in choices.split():
            assert getattr(parser().parse_args(["solve", "model.mps", f"--{flag}", choice]), flag) == choice
    for family in FAMILIES.split():
        assert parser().parse_args(["generate", family]).family == family


def test_help_imports_only_the_standard_library():
    code = """if True:
        import runpy, sys
        before = set(sys.modules)
        try:
            runpy.run_module("pdcut_dask", run_name="__main__")
        finally:
            added = {name.split(".")[0] for name in set(sys.modules) - before}
            print(*added - sys.stdlib_module_names, file=sys.stderr)
    """
    run = subprocess.run([sys.executable, "-c", code, "--help"], capture_output=True, text=True, timeout=60)
    assert (run.returncode, run.stderr.split()) == (0, ["pdcut_dask"]) and "usage: pdcut" in run.stdout
