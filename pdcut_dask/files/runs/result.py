"""A result as a netCDF file that plain xarray opens."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np

from pdcut_dask.files.output import replacing
from pdcut_dask.files.runs.hdf5_heaps import has_sound_heaps
from pdcut_dask.model.breakdown import Breakdown, Paths, Runs, texts
from pdcut_dask.model.conflict import Proof
from pdcut_dask.model.errors import FileError
from pdcut_dask.model.history import VECTORS, History
from pdcut_dask.model.result import Result, Status

FORMAT, FORMAT_VERSION = "pdcut result", 1
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_FOREIGN = "is not a result file; `pdcut solve --out` writes one"
_DAMAGED = "is damaged or incomplete"
_VECTORS = {"col_value": "column", "primal_ray": "column", "row_dual": "row", "dual_ray": "row"}


def write_result(result: Result, path: str | os.PathLike[str]) -> None:
    import dask
    import xarray as xr

    names = {"column": result.col_names, "row": result.row_names}
    vectors = {name: (axis, getattr(result, name)) for name, axis in _VECTORS.items()}
    vectors = {name: entry for name, entry in vectors.items() if entry[1] is not None}
    labels = {axis: _labels(names[axis], axis[0], len(vector)) for axis, vector in vectors.values()}
    summary = {key: value for key, value in result.summary().items() if value is not None}
    attributes = {"format": FORMAT, "format_version": FORMAT_VERSION, "name": result.name, **summary}
    attributes["vertex"] = int(result.vertex)
    groups = {
        "/": xr.Dataset(attrs=attributes),
        "solution": xr.Dataset(vectors, labels),
        "history": result.history,
    }
    if proof := result._proof:
        axis = "column" if result.primal_ray is None else "row"
        groups["proof"] = xr.Dataset(
            {"imprint": (axis, proof.imprint), "block_weight": ("block", proof.block_weights)},
            {
                axis: _labels(names[axis], axis[0], len(proof.imprint)),
                "block": np.array(proof.block_names, str),
            },
            {"margin": proof.margin},
        )
        if proof.row_sides is not None:
            groups["proof"]["row_sides"] = ("row", "side"), proof.row_sides
            groups["proof"]["col_sides"] = ("column", "side"), proof.col_sides
    if parts := result._breakdown:
        groups["blocks"] = _blocks_group(result, parts)
    # Built in memory, because HDF5 does not recover from a full disk.
    # xarray refuses that while a Dask client is the default scheduler, though nothing here is lazy.
    with dask.config.set(scheduler="sync"):
        content = xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf")
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def _blocks_group(result: Result, parts: Breakdown) -> Any:
    import xarray as xr

    arrays: dict[str, Any] = {"link_column": ("link", parts.links), "block_cost": ("block", parts.costs)}
    names, x = result._named_x() or (result._names("c", parts.links), None)
    if x is not None:
        arrays["x"] = ("link", x)
    if parts.probabilities is not None:
        arrays["probability"] = ("block", parts.probabilities)
    for axis, runs in (("column", parts.columns), ("row", parts.rows)):
        arrays[f"{axis}_edges"] = ("edge", runs.edges)
        if runs.order is not None:
            arrays[f"{axis}_order"] = (f"{axis}_place", runs.order)
    if paths := parts.paths:
        arrays["scenario_name"] = ("scenario", texts(paths.names))
        for axis, runs, own in (
            ("column", paths.columns, paths.col_names),
            ("row", paths.rows, paths.row_names),
        ):
            arrays[f"path_{axis}_edges"] = ("path_edge", runs.edges)
            arrays[f"path_{axis}_order"] = (f"path_{axis}", runs.order)
            arrays[f"path_{axis}_name"] = (f"path_{axis}", texts(own))
    return xr.Dataset(arrays, {"link": texts(names), "block": texts(parts.names)})


def _breakdown(saved: Any) -> Breakdown:
    def optional(name: str) -> Any:
        return saved[name].values if name in saved else None

    def runs(axis: str) -> Runs:
        return Runs(saved[f"{axis}_edges"].values, optional(f"{axis}_order"))

    links, costs, paths = saved["link_column"].values, saved["block_cost"].values, None
    if "scenario_name" in saved:
        names = (_strings(saved[f"{axis}_name"]) for axis in ("scenario", "path_column", "path_row"))
        paths = Paths(next(names), runs("path_column"), runs("path_row"), *names)
    return Breakdown(
        links, _strings(saved["block"]), runs("column"), runs("row"), costs, optional("probability"), paths
    )


def read_result(path: str | os.PathLike[str]) -> Result:
    """Return the result that `write_result` saved. Any other file raises FileError."""
    try:
        with open(path, "rb") as file:
            signature = file.read(len(_SIGNATURE))
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror or error}") from None
    if signature != _SIGNATURE:
        raise FileError(path, _FOREIGN)

    try:
        if not has_sound_heaps(path):
            raise FileError(path, _DAMAGED)
        # Given an open file, HDF5 takes no lock, which many cluster file systems could not give it.
        with open(path, "rb") as file:
            return _read(path, file)
    except (FileError, MemoryError):
        raise
    except Exception as error:  # HDF5 and the layers above it report damage by all kinds of exception.
        is_locked = isinstance(error, PermissionError) or re.search(r"\block\b|already open", str(error))
        raise FileError(path, "is locked by a program that writes it" if is_locked else _DAMAGED) from error


def _read(path: str | os.PathLike[str], file: BinaryIO) -> Result:
    import xarray as xr

    def group(name: str) -> xr.Dataset:
        file.seek(0)
        return xr.open_dataset(file, group=name, engine="h5netcdf", decode_cf=False)

    attributes, groups = _outline(path, file)
    with group("solution") as solution, group("history") as history:
        result = _result(attributes, solution, _history(history))
    if "proof" in groups:
        with group("proof") as proof:
            _add_proof(result, proof)
    if "blocks" in groups:
        with group("blocks") as blocks:
            result._breakdown = _breakdown(blocks)
            if result.col_value is None and "x" in blocks:
                result._decision = _strings(blocks["link"]), blocks["x"].values.astype(float)
    return result


def _outline(path: str | os.PathLike[str], opened: BinaryIO) -> tuple[dict[str, Any], list[str]]:
    """Return the attributes and groups of a result of a known version, without parsing any other file."""
    import h5py

    with h5py.File(opened, "r") as file:
        if str(file.attrs.get("format")) != FORMAT:
            raise FileError(path, _FOREIGN)
        attributes = {name: np.asarray(value).item() for name, value in file.attrs.items()}
        groups = list(file)
    if (version := attributes["format_version"]) > FORMAT_VERSION:
        raise FileError(path, f"has format version {version}, but this pdcut reads up to {FORMAT_VERSION}")
    return attributes, groups


def _result(attributes: Mapping[str, Any], solution: Any, history: History) -> Result:
    vectors = {name: solution[name].values.astype(float) for name in _VECTORS if name in solution}
    names = {_VECTORS[name]: _strings(solution[name][_VECTORS[name]]) for name in vectors}
    return Result(
        Status(attributes["status"]),
        objective=float(attributes["objective"]) if "objective" in attributes else None,
        lower_bound=float(attributes.get("lower_bound", -math.inf)),
        upper_bound=float(attributes.get("upper_bound", math.inf)),
        message=str(attributes["message"]),
        method=str(attributes["method"]),
        blocks=int(attributes["blocks"]),
        linking=int(attributes["linking"]),
        seconds=float(attributes["seconds"]),
        name=str(attributes["name"]),
        col_names=names.get("column"),
        row_names=names.get("row"),
        vertex=bool(attributes.get("vertex")),
        _history=history,
        **vectors,
    )


def _add_proof(result: Result, saved: Any) -> None:
    imprint, weights = (saved[name].values.astype(float) for name in ("imprint", "block_weight"))
    sides = (saved[name].values if name in saved else None for name in ("row_sides", "col_sides"))
    margin = float(saved.attrs.get("margin", math.nan))
    result._proof = Proof(imprint, weights, _strings(saved["block"]), margin, *sides)
    if result.primal_ray is None:
        result.col_names = _strings(saved["column"])
    else:
        result.row_names = _strings(saved["row"])


def _history(saved: Any) -> History:
    fields: dict[str, Any] = {axis: _strings(saved[axis]) for axis in ("link", "block")}
    kept = History(fields["link"], fields["block"]).vectors
    for name, variable in saved.data_vars.items():
        if name == "worker":
            fields["workers"] = _strings(variable)
        else:
            # The rows of dropped iterates hold only NaN, and can be most of the file.
            rows = variable[-(kept[name].maxlen or 0) :] if name in VECTORS else variable
            fields[name] = rows.values.astype(float)
    return History.from_fields({**fields, "tol": saved.attrs.get("tol", 0.0)})


def _strings(variable: Any) -> list[str]:
    return [str(name) for name in variable.values.tolist()]


def _labels(names: Sequence[str] | None, stem: str, size: int) -> Any:
    return np.array(
        [f"{stem}{index}" for index in range(size)] if names is None else list(names), dtype=object
    )
