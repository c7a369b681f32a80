"""Outputs that cannot be written: refused before the solve, or else survived."""

import errno
import json
import os
import stat
from pathlib import Path

import dask
import pytest
from places import ROOT

import pdcut_dask as pdc
from pdcut_dask import api
from pdcut_dask.cli import main
from pdcut_dask.files.runs import checkpoint
from pdcut_dask.files.runs.result import read_result
from pdcut_dask.solving import checkpointing

EXAMPLE = ROOT / "examples" / "two_plants.lp"
OPTIMUM = pytest.approx(4705)
COMMAND = ["solve", str(EXAMPLE), "--method", "pdcut", "--workers", "0", "--json"]


def solve(**options):
    return pdc.solve(pdc.read(EXAMPLE), method="pdcut", workers=0, **options)


def raising(error):
    def fail(*_):
        raise error

    return fail


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("option", ["out", "checkpoint"])
@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("missing/a", "folder does not exist"),
        ("dangling", "folder does not exist"),
        (".", "is a folder"),
        ("", "is a folder"),
        ("new/", "is a folder"),
        ("file/a", "Not a directory"),
        ("pipe", "not a regular file"),
        ("loop", "symbolic links"),
        pytest.param("a" * 300, "too long", id="long"),
        ("a\0", "not a valid file name"),
    ],
)
def test_an_unwritable_path_is_refused_before_the_solve(monkeypatch, capsys, option, path, cause):
    monkeypatch.setattr(api, "solve_problem", raising(AssertionError("the solve has begun")))
    Path("file").touch()
    os.mkfifo("pipe")
    os.symlink("loop", "loop")
    os.symlink("missing/a", "dangling")
    with pytest.raises(pdc.InputError, match=f"cannot be written.*{cause}"):
        solve(**{option: path})
    assert main([*COMMAND, f"--{option}", path]) == 2
    printed = capsys.readouterr()
    assert not printed.out and cause in printed.err.splitlines()[-1]
    assert sorted(os.listdir()) == ["dangling", "file", "loop", "pipe"]


@pytest.mark.parametrize("option", ["out", "checkpoint"])
def test_a_lack_of_permission_is_refused(monkeypatch, option):
    """Faked, since permissions do not hold for root."""
    Path("theirs").touch()
    monkeypatch.setattr(os, "access", lambda *_: False)
    monkeypatch.setattr(Path, "touch", raising(PermissionError(errno.EACCES, "Permission denied")))
    for path, cause in ("theirs", "read-only"), ("new", "Permission denied"), (True, "name of a file"):
        with pytest.raises(pdc.InputError, match=cause):
            solve(**{option: path})


@pytest.mark.parametrize(("option", "code"), [("out", 2), ("checkpoint", 0)])
def test_a_full_disk_costs_neither_the_answer_nor_the_older_file(monkeypatch, capsys, caplog, option, code):
    def run_out_of_space(descriptor):
        os.ftruncate(descriptor, 100)
        raise OSError(errno.ENOSPC, "No space left on device")

    solve(max_iterations=1, **{option: "saved"})
    older = Path("saved").read_bytes()
    monkeypatch.setattr(os, "fsync", run_out_of_space)
    assert solve(**{option: "saved"}).objective == OPTIMUM
    assert "was not saved. saved: cannot be written: No space left" in caplog.text
    assert main([*COMMAND, f"--{option}", "saved"]) == code
    printed = capsys.readouterr()
    assert json.loads(printed.out)["objective"] == OPTIMUM and "No space left" in printed.err
    assert os.listdir() == ["saved"] and Path("saved").read_bytes() == older


@pytest.mark.parametrize(
    ("module", "name", "value", "cause"),
    [
        (checkpoint, "LARGEST_CHECKPOINT", 100, "over the limit"),
        (checkpointing, "write_checkpoint", raising(MemoryError()), "not enough memory"),
    ],
)
def test_too_large_a_checkpoint_does_not_end_the_run(monkeypatch, caplog, module, name, value, cause):
    solve(max_iterations=1, checkpoint="saved")
    older = Path("saved").read_bytes()
    monkeypatch.setattr(module, name, value)
    assert solve(checkpoint="saved").objective == OPTIMUM
    assert cause in caplog.text and Path("saved").read_bytes() == older


@pytest.mark.parametrize("error", [MemoryError(), KeyboardInterrupt(), RuntimeError("HDF5")], ids=repr)
def test_whatever_stops_the_write_the_caller_gets_the_result(monkeypatch, caplog, error):
    monkeypatch.setattr(api, "write_result", raising(error))
    assert solve(out="saved").objective == OPTIMUM and "was not saved" in caplog.text


def test_a_result_is_written_while_a_client_is_the_default(client):
    with client.as_current(), dask.config.set(scheduler="dask.distributed"):
        pdc.solve(pdc.read(EXAMPLE), client, method="pdcut", out="saved")
    assert read_result("saved").objective == pytest.approx(4705)


def test_a_replaced_file_keeps_its_link_and_its_permissions():
    Path("my résultat").touch(0o600)
    os.symlink("my résultat", "link")
    solve(out="link")
    assert read_result("my résultat").objective == OPTIMUM
    assert Path("link").is_symlink() and stat.S_IMODE(os.stat("link").st_mode) == 0o600


@pytest.mark.parametrize("flags", ["--out m.lp", "--checkpoint ./m.lp", "--out a --checkpoint a"])
def test_an_output_never_replaces_the_model_or_another_output(flags, capsys):
    Path("m.lp").write_text(EXAMPLE.read_text())
    assert main(["solve", "m.lp", "--workers", "0", *flags.split()]) == 2
    assert "would overwrite" in capsys.readouterr().err
    assert os.listdir() == ["m.lp"] and Path("m.lp").read_text() == EXAMPLE.read_text()
