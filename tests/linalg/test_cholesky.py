"""The factorisation against SciPy, on seeded matrices."""

import sys

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from pdcut_dask.linalg.cholesky import Analysis, Cholesky, DenseCholesky
from pdcut_dask.linalg.ordering import fill_reducing


def quasi_definite(rng, size, per_column, negative, shift=0.5):
    """Return `[[A Aᵀ + shift, B], [Bᵀ, −D]]` in a random order, and the signs of its pivots."""
    positive = size - negative
    A = sp.random_array((positive, 2 * positive), density=min(per_column / positive, 1), rng=rng)
    B = sp.random_array((positive, negative), density=0.2, rng=rng)
    D = sp.diags_array(rng.uniform(0.5, 2, negative))
    matrix = sp.block_array([[A @ A.T + shift * sp.eye_array(positive), B], [B.T, -D]], format="csr")
    order = rng.permutation(size)
    return matrix[order][:, order], np.where(order < positive, 1.0, -1.0)


class Factored:
    def __init__(self, matrix, signs, border):
        size = matrix.shape[0]
        inside = size - border
        graph = sp.csr_array(abs(matrix) + sp.eye_array(size))
        self.analysis = Analysis(graph, fill_reducing(graph[:inside, :inside]), signs)
        self.cholesky, self.inside = Cholesky(self.analysis), inside
        node = np.argsort(self.analysis.place)
        columns = np.repeat(np.arange(size), np.diff(self.cholesky.starts))
        flat, scale = self.cholesky.factor(matrix.toarray()[node[self.cholesky.rows], node[columns]])
        self.schur = np.tril(flat.reshape(border, border).T)
        self.top = DenseCholesky(flat, scale)
        self.top.factor(int((signs[inside:] > 0).sum()), border)

    def solve(self, side):
        vector = np.empty(len(side))
        vector[self.analysis.place] = side
        self.cholesky.forward(vector)
        self.top.forward(vector[self.inside :])
        self.top.backward(vector[self.inside :])
        self.cholesky.backward(vector)
        return vector[self.analysis.place]


@pytest.mark.parametrize("seed", range(40))
def test_schur_complement_and_solution_match_scipy(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.choice([2, 7, 60, 400]))
    matrix, signs = quasi_definite(rng, size, rng.choice([1, 2, 6]), int(rng.integers(size // 4 + 1)))
    border = int(rng.choice([0, 1, size // 3, size]))
    inside = size - border
    order = np.r_[:inside, inside + np.argsort(-signs[inside:])]
    matrix, signs = matrix[order][:, order], signs[order]
    factored, dense, side = Factored(matrix, signs, border), matrix.toarray(), rng.normal(size=size)
    edge = dense[:inside, inside:]
    schur = dense[inside:, inside:] - edge.T @ scipy.linalg.solve(dense[:inside, :inside], edge)
    assert factored.schur == pytest.approx(np.tril(schur), abs=1e-9)
    assert factored.solve(side) == pytest.approx(scipy.linalg.solve(dense, side), abs=1e-9)
    assert factored.cholesky.lost == factored.top.lost == 0


@pytest.mark.parametrize("seed", range(12))
def test_a_singular_system_that_has_a_solution_is_solved(seed):
    rng = np.random.default_rng(seed)
    A = sp.random_array((80, 200), density=0.03, rng=rng, data_sampler=lambda size: rng.integers(1, 4, size))
    A = sp.vstack([A, A.tocsr()[:10], sp.csr_array((3, 200))], format="csr")[rng.permutation(93)]
    matrix = sp.csr_array(A @ A.T, dtype=float)
    factored, side = Factored(matrix, np.ones(93), 20 * (seed % 2)), matrix @ rng.normal(size=93)
    assert matrix @ factored.solve(side) == pytest.approx(side, abs=1e-7)
    assert factored.cholesky.lost + factored.top.lost == 93 - np.linalg.matrix_rank(matrix.toarray())


def test_the_estimate_covers_the_true_fill_and_little_more():
    line = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(30, 30))
    grid = sp.csr_array(sp.kronsum(line, line))
    analysis = Analysis(grid, fill_reducing(grid), np.ones(900))
    node = np.argsort(analysis.place)
    fill = np.count_nonzero(scipy.linalg.cholesky(grid[node][:, node].toarray()))
    assert fill <= analysis.entries < 2.5 * fill
    assert fill < 0.6 * np.count_nonzero(scipy.linalg.cholesky(grid.toarray()))


def test_without_metis_the_order_is_a_band(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    rng = np.random.default_rng(0)
    (matrix, signs), side = quasi_definite(rng, 100, 2, 0), rng.normal(size=100)
    assert matrix @ Factored(matrix, signs, 5).solve(side) == pytest.approx(side)
