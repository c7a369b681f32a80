"""The readers as fuzz targets. Each reads some bytes, and may raise only InputError.

test_fuzz.py runs them on seeded mutations. With atheris installed, this file is a coverage-guided fuzzer:

    python tests/support/fuzz_targets.py TARGET -max_total_time=60 -timeout=10 -artifact_prefix=/tmp/
"""

import bz2
import contextlib
import functools
import gzip
import hashlib
import logging
import lzma
import random
import re
import struct
import sys
import tempfile
import warnings
from pathlib import Path

if __name__ == "__main__":
    import atheris

    instrumented = atheris.instrument_imports(include=["pdcut_dask"])
else:
    instrumented = contextlib.nullcontext()

with instrumented:
    import numpy as np
    import random_lps
    import smps_files

    import pdcut_dask as pdc
    from pdcut_dask.blocks.given import whole_lp
    from pdcut_dask.cuts.facts import Facts
    from pdcut_dask.files.reading import read
    from pdcut_dask.files.runs.checkpoint import read_checkpoint
    from pdcut_dask.model.errors import InputError

MPS = b"""\
*SENSE:Maximize
NAME          MILLS
OBJNAME
    gain
ROWS
 N  gain
 L  south
 G  west
 E  both
 N  spare
COLUMNS
    flour     gain      3              south     1
    flour     both      1.5D0 $ a comment
    m         'MARKER'                 'INTORG'
    bran      gain      2.5            west      2
    m         'MARKER'                 'INTEND'
RHS
    rhs       south     4              gain      1
RANGES
    rng       west      5              both      -1
BOUNDS
 UP bnd       bran      9
 MI bnd       flour
ENDATA
"""
LP = b"""\
Maximize
 gain: 3 flour + 2.5 bran + 7 \\ a comment
Subject To
 south: flour + 2 * x[1,a] <= 4
 west: 1 <= 2 bran <= 6
 both: flour-bran=0
 - x[1,a] + 1 >= -1e3
Bounds
 -inf <= bran <= 9
 flour free
General
 bran
Binary
 y
End
"""
DEC = b"\\ note\nPRESOLVED 0\nNBLOCKS 2\nBLOCK 1\nwest\nBLOCK 2\nsouth\nMASTERCONSS\nboth\nBLOCKVARS\ny\n"
NEXT_FILE = b"\n#\n"
CHECKPOINT_START = b"pdcut checkpoint 1\n"
RESUMED = random_lps.covering(12, rows=8, links=3, blocks=2)

ODD_WORDS = [
    *b"nan inf -inf 1e400 1e308 -1e308 1e30 1e19 1e-320 0 -1 1 99999999999 1,5".split(),
    *b": :: - + <= = [ ] ( * \\ $ . N FR FX BV LO UP".split(),
    *b"free end st min bounds RHS ROWS RANGES OBJSENSE MAX ENDATA 'MARKER' obj BLOCK".split(),
    *b"INDEP BLOCKS SCENARIOS ADD MULTIPLY NORMAL UNIFORM BL SC ROOT T1 T2 T3 PERIODS".split(),
    *b'null true NaN [] {} "" [0,99999999999] "<f8" "|u1" "<i4"'.split(),
    *(b"\xff", b"\0", b"\x0b", b"\x0c", b"\x1c", b"\r", *(each.encode() for each in "é−\u2028\u3000\x85٣ß")),
]


def mutated(rng, data):
    """Drop, repeat, swap or replace a few words or lines."""
    pattern = rng.choice([rb"\s+|\S+", rb"\s+|\S+", rb"[\w.]+|[^\w.]", rb"[^\n]*\n|[^\n]+"])
    parts = re.findall(pattern, data) or [b""]
    for _ in range(rng.choice([1, 1, 2, 3])):
        at = rng.randrange(len(parts))
        odd, other = rng.choice(ODD_WORDS), rng.choice(parts)
        choices = [b"", b"\n", b" ", odd, odd, odd, other, other, rng.randbytes(1), parts[at][:9] * 200]
        parts[at : at + rng.choice([0, 1, 1, 1, 1, 2, 8])] = [rng.choice(choices)]
    return b"".join(parts[: rng.choice([None] * 19 + [at])])


def saved(path, data):
    path.write_bytes(data)
    return path


def assert_clean(lp):
    assert np.isfinite(np.r_[lp.cost, lp.matrix.data, lp.offset]).all()
    assert (np.r_[lp.row_lower, lp.col_lower, -lp.row_upper, -lp.col_upper] < np.inf).all()
    lp.matrix.check_format()


def model(name, folder, data):
    lp = read(saved(folder / name, data), relax=True).lp
    assert_clean(lp)
    assert lp.matrix.shape == (len(set(lp.row_names)), len(set(lp.col_names))) == (lp.rows, lp.columns)


def dec(folder, data):
    problem = read(saved(folder / "a.lp", LP), dec=saved(folder / "a.dec", data), relax=True)
    assert set(problem.row_blocks.tolist()) - {-1} == set(range(len(problem.block_names)))


def smps(folder, data, sample=None):
    """The data are the three files, with NEXT_FILE between them."""
    core, time, stoch = [*data.split(NEXT_FILE, 2), b"", b""][:3]
    problem = read(smps_files.write_triple(folder, core, time, stoch), sample=sample, relax=True)
    if len(problem.whole_names[1]) < 2000:
        lp = whole_lp(problem, problem.blocks)
        assert_clean(lp)
        assert tuple(len(list(names)) for names in problem.whole_names) == lp.matrix.shape


def sealed(folder, data):
    """Return a checkpoint whose lengths and sum are right, or the reader would get no further than those."""
    header, _, arrays = data.partition(NEXT_FILE)
    payload = struct.pack("<I", len(header)) + header + arrays
    return saved(folder / "a.ckpt", CHECKPOINT_START + hashlib.sha256(payload).digest() + payload)


def checkpoint(folder, data):
    with contextlib.suppress(InputError):
        read_checkpoint(saved(folder / "a.ckpt", CHECKPOINT_START[: len(data) % 24] + data))
    content = read_checkpoint(sealed(folder, data))
    fields = content.history.to_fields()
    assert len(fields["lower_bound"]) == len(content.history) >= len(fields["x"])
    for _, table in content.facts:
        facts = Facts.from_bytes(table)
        assert facts.vectors.shape == (len(facts.constants), len(fields["link"]))


def model_seeds():
    spaced = MPS.replace(b"flour", b"fl ur").replace(b"west", b"we t")
    return [MPS, spaced, b"OBJSENSE MAX\n" + re.sub(b" +", b" ", MPS)]


def encoded_seeds():
    packed = [gzip.compress(LP, mtime=0), bz2.compress(MPS), lzma.compress(LP, preset=0)]
    return [MPS, LP, LP.decode().encode("utf-16"), MPS.decode().encode("utf-32-be"), *packed]


def smps_seeds(continuous=False):
    seeds = []
    for stages in 2, 3:
        rng = np.random.default_rng(stages)
        core = smps_files.random_model(rng, stages)
        kinds = smps_files.independent, smps_files.blocks, smps_files.scenarios
        stochs = [kind(rng, core)[0] for kind in kinds]
        if continuous:
            stochs.append(["INDEP NORMAL ADD", " RHS l2 1 T2 2", "INDEP UNIFORM MULTIPLY", " a2 obj 1 2"])
        for number, lines in enumerate(stochs):
            time = smps_files.time_text(core, explicit=number == 1)
            texts = smps_files.core_text(core), time, smps_files.stoch_text(lines)
            seeds.append(NEXT_FILE.join(text.encode() for text in texts))
    return seeds


def checkpoint_seeds():
    seeds = []
    with tempfile.TemporaryDirectory() as folder:
        for method in "pdcut", "benders":
            path = Path(folder, method)
            pdc.solve(RESUMED, method=method, workers=0, max_iterations=2, checkpoint=path)
            payload = path.read_bytes()[len(CHECKPOINT_START) + 32 :]
            end = 4 + struct.unpack_from("<I", payload)[0]
            seeds.append(payload[4:end] + NEXT_FILE + payload[end:])
    return seeds


TARGETS = {
    "mps": (functools.partial(model, "a.mps"), model_seeds),
    "lp": (
        functools.partial(model, "a.lp"),
        lambda: [LP, LP.replace(b" * ", b" ").replace(b"r-b", b"r - b")],
    ),
    "text": (functools.partial(model, "a"), encoded_seeds),
    "dec": (dec, lambda: [DEC]),
    "smps": (smps, smps_seeds),
    "sample": (functools.partial(smps, sample=3), functools.partial(smps_seeds, continuous=True)),
    "checkpoint": (checkpoint, checkpoint_seeds),
}


def accepts(target, folder, data):
    """Tell whether the target reads the data. A refusal must be one line that can be printed."""
    try:
        with warnings.catch_warnings(action="error"):
            target(folder, data)
    except InputError as error:
        assert str(error).isprintable(), ascii(error)
        return False
    return True


def fuzz(name, flags):
    def mutate(data, size, seed):
        rng = random.Random(seed)
        return mutated(rng, data)[:size] if rng.random() < 0.7 else atheris.Mutate(data, size)

    target, seeds = TARGETS[name]
    logging.disable()
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds()):
            saved(Path(corpus, str(number)), seed)
        arguments = [sys.argv[0], "-max_len=16384", *flags, corpus]
        atheris.Setup(arguments, lambda data: accepts(target, Path(scratch), data), custom_mutator=mutate)
        atheris.Fuzz()


if __name__ == "__main__":
    fuzz(sys.argv[1], sys.argv[2:])
