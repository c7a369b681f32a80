"""Seeded block LPs with the careless habits of real models, whose answers are known by construction."""

from dataclasses import dataclass

import numpy as np

import pdcut_dask as pdc

INF = np.inf
HABITS = ("penalties", "wide columns", "wide rows", "units", "faint", "large", "constant")


@dataclass
class Rough:
    """Dense data. The links are the first columns, and each block's rows and columns follow in order."""

    cost: np.ndarray
    A: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    row_blocks: np.ndarray
    col_blocks: np.ndarray
    status: str
    value: float
    habits: set
    offset: float = 0.0
    maximize: bool = False
    integer: np.ndarray | bool = False

    def rescale(self, units):
        self.A, self.cost, self.columns = self.A * units, self.cost * units, self.columns / units

    def add_columns(self, cost, entries, blocks):
        order = np.argsort(np.r_[self.col_blocks, blocks], kind="stable")
        self.cost, self.col_blocks = np.r_[self.cost, cost][order], np.r_[self.col_blocks, blocks][order]
        self.A = np.c_[self.A, entries][:, order]
        self.columns = np.c_[self.columns, np.tile([[0], [INF]], len(cost))][:, order]

    def whole(self):
        options = {"maximize": self.maximize, "offset": self.offset, "integer": self.integer}
        return pdc.Problem.from_lp(self.cost, self.A, *self.rows, *self.columns, self.row_blocks, **options)

    def in_blocks(self, wrap=lambda block: block):
        x, blocks = self.col_blocks < 0, []
        for block in np.unique(self.row_blocks):
            rows, z = self.row_blocks == block, self.col_blocks == block
            matrices = self.A[rows][:, z], self.A[rows][:, x]
            blocks.append(wrap(pdc.block(self.cost[z], *matrices, *self.rows[:, rows], *self.columns[:, z])))
        options = {"maximize": self.maximize, "offset": self.offset, "integer": (x & self.integer)[x]}
        return pdc.Problem.from_blocks(blocks, self.cost[x], None, None, None, *self.columns[:, x], **options)


def rough(seed, amend=lambda case: None):
    rng = np.random.default_rng([seed, 12])
    habits = {habit for habit in HABITS if rng.random() < 0.4}
    status = rng.choice(["optimal", "infeasible", "unbounded"], p=[0.7, 0.15, 0.15])
    habits -= {"optimal": set(), "infeasible": {"penalties"}, "unbounded": {"wide columns", "wide rows"}}[
        status
    ]
    case = _with_known_optimum(rng, habits)
    if status != "optimal":
        (_contradict if status == "infeasible" else _open_a_ray)(case, rng)
    rows = len(case.row_blocks)
    if "penalties" in habits:
        costs = np.tile(10.0 ** rng.integers(4, 8) * rng.integers(1, 10, rows), 2)
        case.add_columns(costs, np.c_[np.eye(rows), -np.eye(rows)], np.tile(case.row_blocks, 2))
    amend(case)
    if "units" in habits:
        of_rows, of_columns = 10.0 ** rng.integers(-3, 4, rows), 10.0 ** rng.integers(-2, 3, len(case.cost))
        case.A, case.rows = case.A * of_rows[:, None], case.rows * of_rows
        case.rescale(np.where(case.integer, 1.0, of_columns))
    if "large" in habits:
        size = 10.0 ** rng.integers(1, 4)
        case.rows, case.columns, case.value = case.rows * size, case.columns * size, case.value * size
        case.rescale(np.where(case.integer, size, 1.0))
    far = 10.0 ** rng.integers(10, 14)
    for name in ("rows", "columns"):
        if f"wide {name}" in habits:
            setattr(case, name, np.clip(getattr(case, name), -far, far))
    if "constant" in habits:
        case.offset = float(rng.integers(-(10**6), 10**6))
        case.value += case.offset
    if rng.random() < 0.3:
        case.cost, case.offset, case.value, case.maximize = -case.cost, -case.offset, -case.value, True
    return case


def _with_known_optimum(rng, habits):
    """Draw a point and multipliers, and then costs and bounds with which they are complementary."""
    blocks, links = rng.integers(2, 7), rng.integers(1, 6)
    row_blocks = np.repeat(np.arange(blocks), rng.integers(2, 7, blocks))
    col_blocks = np.r_[np.full(links, -1), np.repeat(np.arange(blocks), rng.integers(2, 8, blocks))]
    shape = len(row_blocks), len(col_blocks)
    present = ((col_blocks < 0) | (col_blocks == row_blocks[:, None])) & (rng.random(shape) < 0.65)
    A = present * rng.integers(-6, 7, shape).astype(float)
    if "faint" in habits:
        A[:, :links] /= 2.0 ** (
            rng.integers(17, 22, (shape[0], links)) * (rng.random((shape[0], links)) < 0.25)
        )

    def around(values):
        sides = rng.choice([-1, 0, 1], len(values), p=[0.15, 0.4, 0.45])
        lower = np.where(sides > 0, values, np.where(rng.random(len(values)) < 0.3, -INF, values - 7))
        upper = np.where(sides < 0, values, np.where(rng.random(len(values)) < 0.8, INF, values + 11))
        return sides * rng.integers(1, 10, len(values)).astype(float), np.array([lower, upper])

    point = rng.integers(0, 50, shape[1]) * (rng.random(shape[1]) < 0.7).astype(float)
    (reduced, columns), (y, rows) = around(point), around(A @ point)
    equal = rng.random(shape[0]) < 0.2
    rows[:, equal] = (A @ point)[equal]
    cost = y @ A + reduced
    return Rough(cost, A, rows, columns, row_blocks, col_blocks, "optimal", float(cost @ point), habits)


def _contradict(case, rng):
    """The first block needs a sum of links to be high, and the last needs it to be low."""
    links = np.where(case.col_blocks < 0, rng.integers(1, 4, len(case.cost)), 0)
    level = rng.integers(0, 200)
    case.A, case.row_blocks = np.vstack([links, case.A, links]), case.row_blocks[[0, *range(len(case.A)), -1]]
    case.rows = np.c_[[level + 1, INF], case.rows, [-INF, level]]
    ends = np.zeros((len(case.A), 2))
    ends[0, 0], ends[-1, 1] = -1, 1
    case.add_columns(np.ones(2), ends, case.row_blocks[[0, -1]])
    case.status, case.value = "infeasible", INF


def _open_a_ray(case, rng):
    """A new link earns more than the new columns cost that make up for it in each block."""
    entries, blocks = rng.integers(-3, 4, len(case.A)), np.unique(case.row_blocks)
    remedies = -entries[:, None] * (case.row_blocks[:, None] == blocks)
    costs = rng.integers(1, 5, len(blocks))
    case.add_columns(np.r_[-costs.sum() - 1.0, costs], np.c_[entries, remedies], np.r_[-1, blocks])
    case.status, case.value = "unbounded", -INF
