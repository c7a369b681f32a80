"""The checkpoint file: a line with the format's version, a SHA-256 sum, and packed arrays. No pickle."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pdcut_dask.cuts.facts import Facts
from pdcut_dask.cuts.store import Stamp
from pdcut_dask.formats.output import replacing
from pdcut_dask.model.errors import FileError
from pdcut_dask.model.history import History
from pdcut_dask.model.packing import pack, unpack

FORMAT_VERSION = 1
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


def write_checkpoint(checkpoint: Checkpoint, path: str | os.PathLike[str]) -> None:
    sections = {
        "layout": checkpoint.layout,
        "state": checkpoint.state,
        "history": checkpoint.history.to_fields(),
    }
    payload = pack(
        {
            "method": checkpoint.method,
            "problem": checkpoint.problem,
            "blocks": checkpoint.blocks,
            **{
                f"{name}/{key}": value for name, section in sections.items() for key, value in section.items()
            },
            "stamps": np.array([stamp for stamp, _ in checkpoint.facts], np.int64).reshape(-1, 3),
            "ends": np.cumsum([len(facts) for _, facts in checkpoint.facts], dtype=np.int64),
            "facts": np.frombuffer(b"".join(facts for _, facts in checkpoint.facts), np.uint8),
        }
    )
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.writelines([_MAGIC + b"%d\n" % FORMAT_VERSION, hashlib.sha256(payload).digest(), payload])


def is_checkpoint(path: str | os.PathLike[str]) -> bool:
    with open(path, "rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


def read_checkpoint(path: str | os.PathLike[str]) -> Checkpoint:
    try:
        if not Path(path).is_file():
            raise FileError(path, "there is no such checkpoint file to resume from")
        if not is_checkpoint(path):
            raise FileError(path, "is not a checkpoint, or its start is damaged")
        with open(path, "rb") as file:
            version = file.readline(64).removeprefix(_MAGIC).strip()
            expected_sum, payload = file.read(_SUM_BYTES), file.read()
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror}") from None
    if version.isdigit() and int(version) > FORMAT_VERSION:
        raise FileError(path, f"has format version {int(version)}, which needs a newer pdcut_dask")
    if version != b"%d" % FORMAT_VERSION or hashlib.sha256(payload).digest() != expected_sum:
        raise FileError(path, "is damaged: it is cut short or its checksum is wrong")
    try:
        return _parse(unpack(payload))
    except Exception as error:  # The sum was right, so some other program wrote this.
        raise FileError(
            path, f"is damaged: its content is not that of a checkpoint ({error!r:.80})"
        ) from None


def _parse(fields: Mapping[str, Any]) -> Checkpoint:
    def section(name: str) -> dict[str, Any]:
        return {key.removeprefix(name): value for key, value in fields.items() if key.startswith(name)}

    ends, content = fields["ends"].tolist(), fields["facts"].tobytes()
    spans = zip(fields["stamps"].tolist(), [0, *ends], ends, strict=False)
    facts = [((iteration, phase, part), content[start:end]) for (iteration, phase, part), start, end in spans]
    for _, table in facts:
        Facts.from_bytes(table).vectors.check_format()
    history = History.from_fields(section("history/"))
    names = (str(fields[name]) for name in ("method", "problem", "blocks"))
    return Checkpoint(
        next(names), next(names), next(names), section("layout/"), section("state/"), history, facts
    )
