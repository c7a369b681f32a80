"""Other machines than this one, as far as it can stand in for them."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from reference import assert_answer

import pdcut_dask as pdc
from pdcut_dask import families

KERNEL = """from __future__ import annotations
from pdcut_dask.linalg.compiler import NOTICE, kernel
@kernel
def twice(x: float) -> float:
    return 2 * x
print(twice(21.0), NOTICE.compiled)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it limits the size of files")
def test_a_bad_cache_costs_only_a_compilation(tmp_path):
    (script := tmp_path / "small.py").write_text(KERNEL)

    def compilations(before="pass", **environment):
        code = f"{before}; import small"
        settings = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache"), **environment}
        done = subprocess.run(
            [sys.executable, "-Bc", code], cwd=script.parent, env=settings, capture_output=True
        )
        assert done.stdout.split()[:1] == [b"42.0"], done.stderr
        return int(done.stdout.split()[1])

    assert compilations("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (64, 64))") == 1
    assert [compilations(), compilations()] == [1, 0]
    (file,) = (path for path in (tmp_path / "cache").rglob("*") if path.is_file())
    sound = file.read_bytes()
    for damaged in (b"", sound[:2000] + bytes(64) + sound[2064:]):
        file.write_bytes(damaged)
        assert compilations() == 1
    assert [compilations(NUMBA_CPU_NAME="generic"), compilations()] == [1, 0]


def test_the_cache_is_named_after_every_file_that_has_a_kernel():
    from pdcut_dask.linalg.compiler import _SOURCES

    root = Path(pdc.__file__).parent
    files = {
        path.relative_to(root).as_posix()
        for path in root.rglob("*.py")
        if "@kernel" in path.read_text("utf-8")
    }
    assert files and files <= set(_SOURCES)


@pytest.mark.parametrize(
    ("system", "machine", "has_metis", "takes_old_numpy"),
    [("Linux", "x86_64", True, True), ("Linux", "aarch64", False, True), ("Windows", "AMD64", False, False)],
)
def test_what_each_machine_installs(system, machine, has_metis, takes_old_numpy):
    listed = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"][
        "dependencies"
    ]
    place = {"platform_system": system, "platform_machine": machine}
    needs = [need for need in map(Requirement, listed) if not need.marker or need.marker.evaluate(place)]
    assert any(need.name == "pymetis" for need in needs) == has_metis
    assert all("1.26.4" in need.specifier for need in needs if need.name == "numpy") == takes_old_numpy


@pytest.mark.parametrize("method", ["barrier", "pdcut", "benders"])
def test_a_bare_lp_is_cut_without_pymetis(monkeypatch, method):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    lp = families.obstacle(6).lp
    result = pdc.solve(pdc.Problem(lp), method=method, workers=2 * (method == "barrier"))
    assert_answer(lp, result)
    assert result.blocks > 1 or method == "benders"


def test_a_result_is_read_while_another_program_holds_its_lock(tmp_path):
    pdc.solve(families.two_stage(6), method="direct").save(path := tmp_path / "a.nc")
    fcntl = pytest.importorskip("fcntl")
    with path.open("rb") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        assert pdc.load(path).status == "optimal"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
def test_a_lack_of_memory_is_one_line():
    model = Path(__file__).parents[1] / "examples/bakery.cor"
    command = f"ulimit -v 1500000; exec {sys.executable} -m pdcut_dask solve {model} --sample 5000000"
    flags = " --method barrier --workers 0 --quiet --time-limit 60"
    done = subprocess.run(["sh", "-c", command + flags], capture_output=True, text=True)
    assert done.returncode == 2 and "memory" in done.stderr and len(done.stderr.splitlines()) == 1
