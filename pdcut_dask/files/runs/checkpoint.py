"""The checkpoint file: a line with the format's version, a SHA-256 sum, and packed arrays. No pickle."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pdcut_dask.blocks.decomposition import Units
from pdcut_dask.blocks.scaling import Relaxation
from pdcut_dask.cuts.facts import Facts
from pdcut_dask.files.output import replacing
from pdcut_dask.methods.checkpoint import Checkpoint
from pdcut_dask.model.errors import FileError
from pdcut_dask.model.history import INTERIOR, SCALARS, TREE, VECTORS, History
from pdcut_dask.model.options import METHODS
from pdcut_dask.model.packing import pack, section, unpack

FORMAT_VERSION = 3
LARGEST_CHECKPOINT = 32 * 2**30
"""In bytes. Reading or writing one takes about three times its size in memory."""
_MAGIC = b"pdcut checkpoint "
_SUM_BYTES = 32


def write_checkpoint(checkpoint: Checkpoint, path: str | os.PathLike[str]) -> None:
    sections = {
        "layout": checkpoint.layout,
        "state": checkpoint.state,
        "history": checkpoint.history.to_fields(),
        "units": vars(checkpoint.units) if checkpoint.units else {},
    }
    payload = pack(
        {
            "method": checkpoint.method,
            "problem": checkpoint.problem,
            "blocks": checkpoint.blocks,
            **vars(checkpoint.relaxation),
            **{f"{name}/{key}": value for name, part in sections.items() for key, value in part.items()},
            "stamps": np.array([stamp for stamp, _ in checkpoint.facts], np.int64).reshape(-1, 3),
            "ends": np.cumsum([len(facts) for _, facts in checkpoint.facts], dtype=np.int64),
            "facts": np.frombuffer(b"".join(facts for _, facts in checkpoint.facts), np.uint8),
        }
    )
    _check_size(path, len(payload))
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.writelines([_MAGIC + b"%d\n" % FORMAT_VERSION, hashlib.sha256(payload).digest(), payload])


def is_checkpoint(path: str | os.PathLike[str]) -> bool:
    try:
        with open(path, "rb") as file:
            return file.read(len(_MAGIC)) == _MAGIC
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror}") from None


def read_checkpoint(path: str | os.PathLike[str]) -> Checkpoint:
    try:
        return replace(_parse(unpack(_payload(path))), path=os.fspath(path))
    except FileError:
        raise
    except MemoryError:
        raise FileError(path, "there is not enough memory to read the checkpoint") from None
    except Exception as error:  # The sum was right, so some other program wrote this.
        raise FileError(
            path, f"is damaged: its content is not that of a checkpoint ({error!r:.80})"
        ) from None


def _check_size(path: str | os.PathLike[str], size: int) -> None:
    if size > LARGEST_CHECKPOINT:
        raise FileError(path, f"the checkpoint is over the limit of {LARGEST_CHECKPOINT >> 30} GiB")


def _payload(path: str | os.PathLike[str]) -> bytes:
    try:
        if not Path(path).is_file():
            raise FileError(path, "there is no such checkpoint file to resume from")
        if not is_checkpoint(path):
            raise FileError(path, "is not a checkpoint, or its start is damaged")
        with open(path, "rb") as file:
            version = file.readline(64).removeprefix(_MAGIC).strip()
            expected_sum = file.read(_SUM_BYTES)
            _check_size(path, os.fstat(file.fileno()).st_size - file.tell())
            payload = file.read()
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror}") from None
    if version.isdigit() and int(version) > FORMAT_VERSION:
        raise FileError(path, f"has format version {int(version)}, which needs a newer pdcut_dask")
    if version not in (b"1", b"2", b"3") or hashlib.sha256(payload).digest() != expected_sum:
        raise FileError(path, "is damaged: it is cut short or its checksum is wrong")
    return payload


def _parse(fields: Mapping[str, Any]) -> Checkpoint:
    past = section(fields, "history/")
    _check_history(past)
    _expect(fields["stamps"].shape == (fields["ends"].size, 3) and fields["ends"].ndim == 1, "stamps")
    ends, content = fields["ends"].tolist(), fields["facts"].tobytes()
    spans = zip(fields["stamps"].tolist(), [0, *ends], ends, strict=False)
    facts = [((iteration, phase, part), content[start:end]) for (iteration, phase, part), start, end in spans]
    for _, table in facts:
        _check_facts(Facts.from_bytes(table), len(past["link"]))
    _expect(fields["method"] in METHODS.keys() - {"direct"}, "method")
    units = Units(**saved) if (saved := section(fields, "units/")) else None
    if units:
        _expect(units.links.shape == (len(past["link"]),), "units")
        _expect(bool(np.isfinite(np.log2(np.r_[units.links, abs(units.value)])).all()), "units")
    parts = section(fields, "layout/"), section(fields, "state/"), History.from_fields(past), facts
    return Checkpoint(
        fields["method"],
        str(fields["problem"]),
        str(fields["blocks"]),
        *parts,
        units,
        Relaxation(bool(fields.get("withholds")), float(fields.get("leeway", 0.0))),
    )


def _expect(holds: bool, part: str) -> None:
    if not holds:
        raise ValueError(f"bad {part}")


def _check_history(fields: Mapping[str, Any]) -> None:
    """Shapes come first: an array without columns can claim any number of rows, and take no space."""
    iterations = fields["seconds"].size
    for name in "link", "block", "workers":
        _expect(isinstance(fields[name], list) and all(isinstance(each, str) for each in fields[name]), name)
    for name in (*SCALARS, *((INTERIOR | TREE).keys() & fields.keys())):
        _expect(fields[name].shape == (iterations,), name)
    for name, (axis, _) in VECTORS.items():
        rows, width = fields[name].shape
        _expect(rows <= iterations and width == len(fields[axis]), name)
    for name in "workers", *(name for name in fields if name.startswith("total_")):
        _expect(np.shape(fields[name]) == (len(fields["block"]),), name)


def _check_facts(facts: Facts, links: int) -> None:
    facts.vectors.check_format()
    columns = facts.kinds, facts.owners, facts.serials, facts.constants
    _expect(facts.vectors.shape[1] == links and all(each.shape == (len(facts),) for each in columns), "facts")
