"""What shows a fact to be true: row multipliers for a cut, a `z` for a point or a ray."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from pdcut_dask.model.arrays import Floats, Packed


@dataclass(frozen=True, eq=False, slots=True)
class Patch:
    """The multipliers of some consecutive scenarios of a cluster, starting at the cluster's row `offset`."""

    offset: int
    table: Floats | Packed
    weights: Floats
    unpack: Callable[[Any], Floats] | None = None
    """Gives the multipliers, if the table holds the scenarios' bases, which take far less room."""


Certificate: TypeAlias = Floats | list[Patch]


def size_of(certificate: Certificate) -> int:
    if isinstance(certificate, np.ndarray):
        return certificate.nbytes
    return sum(patch.table.nbytes for patch in certificate)


def add_to(total: Floats, certificate: Certificate, weight: float) -> None:
    if isinstance(certificate, np.ndarray):
        total += weight * certificate
        return
    for patch in certificate:
        rows = (patch.unpack(patch.table) if patch.unpack else patch.table) * patch.weights[:, None]
        total[patch.offset : patch.offset + rows.size] += weight * rows.ravel()
