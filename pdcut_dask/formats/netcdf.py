"""A result as a netCDF file that plain xarray opens."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from pdcut_dask.formats.output import replacing
from pdcut_dask.model.result import Result

FORMAT_VERSION = 1
_VECTORS = {"col_value": "column", "primal_ray": "column", "row_dual": "row", "dual_ray": "row"}


def write_result(result: Result, path: str | os.PathLike[str]) -> None:
    import xarray as xr

    names = {"column": result.col_names, "row": result.row_names}
    vectors = {name: (axis, getattr(result, name)) for name, axis in _VECTORS.items()}
    vectors = {name: entry for name, entry in vectors.items() if entry[1] is not None}
    labels = {axis: _labels(names[axis], axis[0], len(vector)) for axis, vector in vectors.values()}
    summary = {key: value for key, value in result.summary().items() if value is not None}
    attributes = {"format": "pdcut result", "format_version": FORMAT_VERSION, "name": result.name, **summary}
    groups = {
        "/": xr.Dataset(attrs=attributes),
        "solution": xr.Dataset(vectors, labels),
        "history": result.history,
    }
    # Built in memory, because HDF5 does not recover from a full disk.
    content = xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf")
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def _labels(names: Sequence[str] | None, stem: str, size: int) -> Any:
    return np.array(
        [f"{stem}{index}" for index in range(size)] if names is None else list(names), dtype=object
    )
