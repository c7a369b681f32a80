"""Arrays and plain values as bytes, without pickle: the form in which facts and history travel."""

from __future__ import annotations

import json
import math
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

_LENGTH = struct.Struct("<I")
_DTYPES = ("<f8", "<f4", "<i8", "<i4", "|i1", "|u1", "|b1")


def pack(fields: Mapping[str, Any]) -> bytes:
    """Return the fields as bytes. Each is a numeric array or something that JSON can hold."""
    arrays = {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
    plain = {name: value for name, value in fields.items() if name not in arrays}
    layout = [(name, array.dtype.str, array.shape) for name, array in arrays.items()]
    header = json.dumps([plain, layout], default=lambda scalar: scalar.item()).encode()
    return b"".join([_LENGTH.pack(len(header)), header, *(array.tobytes() for array in arrays.values())])


def unpack(data: bytes | memoryview) -> dict[str, Any]:
    """Undo `pack`."""
    (length,) = _LENGTH.unpack_from(data)
    position = _LENGTH.size + length
    fields, layout = json.loads(bytes(data[_LENGTH.size : position]))
    for name, dtype, shape in layout:
        if dtype not in _DTYPES or min(shape, default=0) < 0:
            raise ValueError(f"the array {name!r} has an unknown layout")
        array = np.frombuffer(data, dtype, math.prod(shape), position)
        fields[name] = array.reshape(shape).copy()
        position += array.nbytes
    return dict(fields)


def section(fields: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """Return the fields whose names start with the prefix, without it."""
    return {name.removeprefix(prefix): value for name, value in fields.items() if name.startswith(prefix)}
