"""An order of elimination that keeps the fill small. It needs no kernel."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pdcut_dask.model.arrays import Ints, Matrix, entry_rows


def fill_reducing(graph: Matrix) -> Ints:
    """Order the nodes of a symmetric pattern by nested dissection, with the few dense ones last."""
    degrees = np.diff(graph.indptr)
    dense = degrees > 10 * np.sqrt(len(degrees)) + 5 * degrees.sum() / max(len(degrees), 1)
    rows = entry_rows(graph)
    kept = (rows != graph.indices) & ~(dense[rows] | dense[graph.indices])
    starts, neighbours = np.r_[0, np.cumsum(kept)][graph.indptr], graph.indices[kept]
    order = _dissection(starts, neighbours) if len(neighbours) else np.arange(len(degrees))
    return order[np.argsort(dense[order], kind="stable")]


def _dissection(starts: Ints, neighbours: Ints) -> Ints:
    try:
        import pymetis
    except ImportError:  # It has no wheel for Windows, nor for Linux on ARM.
        return _minimum_degree(starts, neighbours)
    adjacency = pymetis.CSRAdjacency(starts.astype(np.int64), neighbours.astype(np.int64))
    return np.array(pymetis.nested_dissection(adjacency)[0], np.int64)


def _minimum_degree(starts: Ints, neighbours: Ints) -> Ints:
    """SciPy has this ordering only inside a factorisation. An incomplete one that drops all costs little."""
    from scipy.sparse.linalg import spilu

    size = len(starts) - 1
    graph = sp.csc_array((np.full(len(neighbours), 1e-9), neighbours, starts), (size, size))
    matrix = sp.csc_array(graph + sp.eye_array(size))
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    return np.argsort(spilu(matrix, drop_tol=1.0, **options).perm_c).astype(np.int64)
