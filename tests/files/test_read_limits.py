"""Input past the limits on size, read in a process with little memory and processor time."""

import bz2
import gzip
import lzma
import os
import random
import re
import subprocess
import sys

import pytest
import smps_files

import pdcut_dask as pdc
from pdcut_dask.blocks.given import whole_lp
from pdcut_dask.files import text
from pdcut_dask.files.smps import periods, tree

MIB = 2**20
CAPPED = """
import resource, sys
from pdcut_dask import InputError
from pdcut_dask.files.runs.checkpoint import read_checkpoint
from pdcut_dask.files.reading import read

resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
path, sample = sys.argv[1], int(sys.argv[2]) or None
try:
    read_checkpoint(path) if path.endswith(".ckpt") else read(path, sample=sample)
except InputError as error:
    print(error)
"""


def file(name, content, size=None):
    def write(folder):
        (folder / name).write_bytes(content())
        os.truncate(folder / name, size or os.path.getsize(folder / name))
        return folder / name

    return write


def triple(size, header, line, stages=2):
    """The core has `size` rows and columns. `line` is filled in for each but the first."""

    def write(folder):
        def each(line, start=0, stop=size):
            return "".join(line.format(index) + "\n" for index in range(start, stop))

        core = f"NAME\nROWS\n N cost\n{each(' L r{}')}COLUMNS\n{each(' x{0} cost 1 r{0} 1')}ENDATA\n"
        time = f"TIME\nPERIODS\n{each(' x{0} r{0} T{0}', stop=stages)}ENDATA\n"
        return smps_files.write_triple(folder, core, time, f"STOCH\n{header}\n{each(line, 1)}ENDATA\n")

    return write


COINS = " RHS r{0} 1 .5\n RHS r{0} 2 .5"
OUTCOMES = " BL B T1 .001\n RHS r{0} 1"
CHECKPOINT = b"pdcut checkpoint 1\n"
TOO_LARGE = {
    "gzip bomb": (file("a.mps.gz", lambda: gzip.compress(b"\n" * 4 * MIB) * 5000), 0, "expands over"),
    "bzip2 bomb": (file("a.sto.bz2", lambda: bz2.compress(b" " * 4 * MIB) * 5000), 0, "expands over"),
    "xz bomb": (file("a.lp.xz", lambda: lzma.compress(b"x " * 2 * MIB) * 5000), 0, "expands over"),
    "gzip padding": (file("a.mps.gz", lambda: gzip.compress(b"NAME\n"), 2**33), 0, "8 MiB of padding"),
    "empty members": (file("a.mps.gz", lambda: gzip.compress(b"") * MIB), 0, "8 MiB of padding"),
    "text": (file("a.mps", lambda: b"NAME\n", 17 * 2**30), 0, "limit of 16 GiB"),
    "endless line": (file("a.lp", lambda: b"x" * 260 * MIB), 0, "line 1: .* limit of 256 MiB"),
    "endless name": (file("a.lp", lambda: b"min\n" + b"x" * 40 * MIB + b"\nend"), 0, "limit of 512 bytes"),
    "combinations": (triple(5000, "INDEP", COINS), 0, r"7.06e1504 scenarios, over the limit of 5,000,000"),
    "sample": (triple(2, "INDEP", COINS), 5_000_001, "limit of 5,000,000; pass a smaller --sample"),
    "wide sample": (triple(5000, "INDEP", COINS), 10**6, "limit of 8 GiB; pass a smaller --sample"),
    "empty blocks": (triple(200, "BLOCKS", " BL B{0} T1 1"), 4 * 10**6, "limit of 8 GiB"),
    "outcomes": (triple(30_000, "BLOCKS", OUTCOMES), 2, "outcomes need 13.4 GiB, over the limit"),
    "scenarios": (triple(30_000, "SCENARIOS", " SC S{0} ROOT 0 T1\n RHS r{0} 1"), 2, "8 GiB; list fewer"),
    "periods": (triple(10_001, "INDEP", COINS, stages=10_001), 0, "10,001 periods, over the limit"),
    "deep tree": (triple(9000, "INDEP", COINS, stages=9000), 0, "scenarios, over the limit"),
    "checkpoint": (file("a.ckpt", lambda: CHECKPOINT, 33 * 2**30), 0, "limit of 32 GiB"),
    "memory for a checkpoint": (file("a.ckpt", lambda: CHECKPOINT, 3 * 2**30), 0, "not enough memory"),
    "memory for a model": (file("a.mps", lambda: b"ROWS\n" + b"x " * 100 * MIB), 0, "not enough memory"),
    "memory for a sample": (triple(50, "INDEP", COINS, stages=3), 2 * 10**6, "not enough memory"),
}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap on memory")
@pytest.mark.parametrize("case", TOO_LARGE)
def test_the_refusal_needs_little_memory_and_time(tmp_path, case):
    write, sample, message = TOO_LARGE[case]
    path = write(tmp_path)
    command = [sys.executable, "-c", CAPPED, path, str(sample)]
    run = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    )
    path.unlink()
    assert run.returncode == 0 and re.search(message, run.stdout), run.stdout + run.stderr


@pytest.mark.parametrize(
    ("write", "sample", "message"),
    [
        (triple(400, "BLOCKS", OUTCOMES), 2, "outcomes need"),
        (triple(100, "BLOCKS", " BL B{0} T1 1"), 500, "smaller --sample"),
        (triple(400, "SCENARIOS", " SC S{0} ROOT 0 T1\n RHS r{0} 1"), 2, "list fewer"),
        (triple(4, "INDEP", COINS, stages=4), None, "4 periods, over the limit of 3"),
    ],
)
def test_smps_limits(tmp_path, monkeypatch, write, sample, message):
    monkeypatch.setattr(tree, "LARGEST_TREE", MIB)
    monkeypatch.setattr(periods, "MOST_PERIODS", 3)
    with pytest.raises(pdc.InputError, match=message):
        pdc.read(write(tmp_path), sample=sample)


@pytest.mark.parametrize("module", [gzip, bz2])
def test_padding_and_a_large_compressed_file_are_within_the_limits(tmp_path, monkeypatch, module):
    monkeypatch.setattr(text, "LONGEST_PADDING", MIB)
    content = random.Random(0).randbytes(3 * MIB // 2).hex(" ", 8).encode()
    path = tmp_path / "a.mps"
    path.write_bytes(module.compress(content) + bytes(10_240))
    assert b"".join(piece for _, piece in text.TextFile(str(path)).pieces()) == content + b"\n"


def test_a_long_chain_of_periods(tmp_path):
    problem = pdc.read(triple(100, "INDEP", " RHS r{0} {0} t{0} 1", stages=100)(tmp_path))
    lp = whole_lp(problem, problem.blocks)
    assert lp.row_upper.tolist() == lp.matrix.indices.tolist() == list(range(100))
