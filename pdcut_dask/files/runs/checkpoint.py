"""The checkpoint file: a line with the format's version, a SHA-256 sum, and packed arrays. No pickle."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pdcut_dask.blocks.decomposition import Units
from pdcut_dask.cuts.facts import Facts
from pdcut_dask.cuts.store import Stamp
from pdcut_dask.files.output import replacing
from pdcut_dask.model.errors import FileError
from pdcut_dask.model.history import INTERIOR, SCALARS, TREE, VECTORS, History
from pdcut_dask.model.options import METHODS
from pdcut_dask.model.packing import pack, section, unpack

FORMAT_VERSION = 2
LARGEST_CHECKPOINT = 32 * 2**30
"""In bytes. Reading or writing one takes about three times its size in memory."""
_MAGIC = b"pdcut checkpoint "
_SUM_BYTES = 32


@dataclass
class Checkpoint:
    method: str
    problem: str
    """A fingerprint of the user's numbers."""
    blocks: str
    """A fingerprint of the blocks that the facts are about."""
    layout: dict[str, Any]
    """How a whole LP was cut up, so that a resumed run cuts it in the same way."""
    state: dict[str, Any]
    history: History
    facts: list[tuple[Stamp, bytes]]
    units: Units | None = None
    """Those of the facts and the state. Version 1 has none."""
    withholds: bool = False
    """Whether the facts were found without the huge bounds."""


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
            "withholds": checkpoint.withholds,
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
        return _parse(unpack(_payload(path)))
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
    if version not in (b"1", b"2") or hashlib.sha256(payload).digest() != expected_sum:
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
    _expect(fields["method"] in set(METHODS) - {"auto", "direct"}, "method")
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
        bool(fields.get("withholds")),
    )


def in_units(checkpoint: Checkpoint, old: Units, new: Units) -> Checkpoint:
    """Return the checkpoint as it would have been written under another scaling."""
    points, values = old.links / new.links, old.value / new.value
    if values == 1 and (points == 1).all():
        return checkpoint
    state = dict(checkpoint.state)
    for name, entry in checkpoint.state.items():
        kind = name.rpartition("_")[2]
        if kind in ("x", "centre"):
            state[name] = entry * points
        elif kind in ("p", "slopes"):
            state[name] = entry * values / (points if kind == "p" else points[state["links"]])
        elif kind in ("lower", "upper", "value", "predicted"):
            state[name] = entry * values
        elif kind == "radius":
            state[name] = entry * float(np.median(points)) if len(points) else entry
    tables = [Facts.from_bytes(data).rescaled(points, values).to_bytes() for _, data in checkpoint.facts]
    facts = [(stamp, table) for (stamp, _), table in zip(checkpoint.facts, tables, strict=True)]
    return replace(checkpoint, state=state, facts=facts, units=new)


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
