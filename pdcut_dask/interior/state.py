"""One shard's share of the iterate, with its residuals and the directions that it can take."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass

import numpy as np

from pdcut_dask.interior import kernels
from pdcut_dask.interior.figures import Figures
from pdcut_dask.interior.form import Form, Iterate
from pdcut_dask.interior.newton import NewtonSystem
from pdcut_dask.interior.parameters import DUAL_REGULARISATION, PRICE_SAMPLE
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.duality import SOLVE_ROUNDING
from pdcut_dask.model.sparse import largest_in_rows
from pdcut_dask.proof.rule import FEASIBILITY, NOISE


@dataclass(eq=False)
class Direction:
    dx: Floats
    u: Floats
    dy: Floats
    v: Floats

    def add(self, other: Direction, primal: float, dual: float) -> None:
        for name, weight in (("dx", primal), ("u", primal), ("dy", dual), ("v", dual)):
            if weight:
                kernels.add(getattr(self, name), weight, getattr(other, name))


class State:
    """Every figure that it keeps is the same on all shards, so they all take the same decisions."""

    figures: Figures
    dependent: Ints
    """The places of the rows that follow from others. Their multipliers stay as they are."""

    def __init__(self, form: Form, system: NewtonSystem, *, is_final: bool = True) -> None:
        """An iterate that `is_final` goes to the final check, and is measured as that will measure it."""
        self.is_final, self.share = is_final, NOISE / FEASIBILITY if is_final else 1.0
        self.mu, self.usual_price = 0.0, 1.0
        order, sparse, count = system.order, system.sparse, len(system.order)
        self.system, self.communicator = system, system.tree.communicator
        self.cost = self._linear = form.cost[order]
        """The gradient."""
        self.quadratic = np.zeros(0) if form.quadratic is None else form.quadratic[order]
        self.is_curved = is_final and self.communicator.any(self.quadratic.any())
        self._col_floors = form.col_floors[order]
        bounds = form.bounds[order].ravel()
        self._back = np.argsort(order)
        self.present = np.isfinite(bounds)
        self.bounds = np.where(self.present, bounds, 0.0)
        self.owned = count - int(np.isin(system.ties[sparse:], system.foreign).sum())
        """The columns that this shard counts, which are the first."""
        self.dense, self.rhs, self.floors = system.ties[sparse:], system.vector(), system.vector() + 1
        self.rhs[system.row_places], self.floors[system.row_places] = form.rhs, form.row_floors
        self.floors[self.dense] = self._col_floors[sparse:]
        leaning = np.unique(system.matrix.indices[system.matrix.indptr[sparse] :])
        self.leaning = np.setdiff1d(leaning, system.foreign, assume_unique=True)
        self._penalties, sizes = system.vector(), abs(system.matrix).T
        self._penalties[system.row_places] = form.row_penalties
        # A column that is moved back inside its sides violates its rows instead.
        self._fines = sizes @ self._penalties[:-1] * is_final
        tightness = largest_in_rows(sizes, sizes.data / self.floors[sizes.indices])
        self._side_floors = (
            np.maximum(1 / np.maximum(tightness, 1e-9), self.share) if is_final else np.ones(count)
        )
        self.x, self.prices, self._reduced = np.zeros((3, count))
        self.slacks, self.duals, self._inverses, self._offsides, self.targets = np.zeros((5, 2 * count))
        self.y = system.vector()
        """The multipliers of the rows, and at the places of the dense columns their values."""

    def iterate(self) -> Iterate:
        back, rows = self._back, self.system.row_places
        return Iterate(
            self.x[back],
            self.y[rows],
            *(v.reshape(-1, 2).take(back, axis=0) for v in (self.slacks, self.duals)),
        )

    def shown(self, columns: Ints) -> tuple[Floats, Floats]:
        """Return these columns' values, and this shard's share of the slope of the rest's cost in them."""
        columns = self._back[columns]
        prices = -(self.y[:-1] @ self.system.matrix[:, columns])
        # A dense column's residual holds all that its rows and the sides tied to it pay, on the leader.
        counted = (columns >= self.system.sparse) & (columns < self.owned)
        own_share = self.cost[columns] - self.duals[2 * columns] + self.duals[2 * columns + 1]
        dense_prices = np.where(counted, self.residual[self.system.ties[columns]] - own_share, 0.0)
        return self.x[columns], np.where(columns < self.system.sparse, prices, dense_prices)

    def restore(self, iterate: Iterate) -> None:
        order = self.system.order
        self.x[:], self.y[self.system.row_places] = iterate.x[order], iterate.y
        self.slacks[:] = np.where(self.present, iterate.slacks.take(order, axis=0).ravel(), 1.0)
        self.duals[:] = np.where(self.present, iterate.duals.take(order, axis=0).ravel(), 0.0)
        self.measure()
        self.measure()  # Only now is there a μ to relax the sides by.

    def weighted(self) -> State:
        """Return a copy whose directions change the slacks by its `targets`, weighted by its `duals`."""
        other = copy(self)
        other.x, other.y, other.targets = self.x.copy(), self.y.copy(), self.targets.copy()
        other._inverses = 1.0 * self.present
        return other

    def tolerances(self) -> Floats:
        """Return by how much the final check lets each column miss a side."""
        return FEASIBILITY * (self._side_floors + self.share * np.abs(self.x))

    def in_form_order(self, by_column: np.ndarray) -> np.ndarray:
        return by_column[self._back]

    def direction(self) -> Direction:
        count = len(self.x)
        return Direction(np.empty(count), np.empty(2 * count), self.system.vector(), np.empty(2 * count))

    def update_gradient(self) -> float:
        """Return `½ Σ q x²`, by which the gradient overstates both objectives."""
        if not len(self.quadratic):
            return 0.0
        self.cost = self._linear + (bend := self.quadratic * self.x)
        return float(bend @ self.x) / 2

    def measure(self) -> None:
        """Compute the residuals, and agree on the figures."""
        system, border, sparse = self.system, self.system.border, self.system.sparse
        self.y[self.dense], squares = self.x[sparse:], self.update_gradient()
        # The residual is b − A x on the rows, and c − Aᵀy − z at the places of the dense columns.
        self.residual, self.terms = residual, terms = self.rhs.copy(), system.vector()
        primal, dual, complementarity, size, doubt, off_side, off_sign = kernels.residuals(
            *(*system.columns, system.slopes, sparse, self.cost, self.bounds, self._col_floors),
            *(self._side_floors, self._fines, self.share, self.mu, max(self.usual_price, 1.0)),
            *(self.x, self.slacks, self.duals, self.y, residual, terms),
            *(self._reduced, self.prices, self._inverses, self._offsides),
        )
        # The leader's copy of the border prevails, in case the shards' processors round differently.
        self.y[system.foreign] = 0.0
        shared = system.tree.all_reduce(np.c_[residual[border], terms[border], self.y[border]])[0]
        residual[border], terms[border], self.y[border] = shared.T
        self.x[sparse:], self.prices[sparse:] = self.y[self.dense], terms[self.dense]
        residual[system.foreign] = 0.0

        sizes = np.abs(residual)
        relative, worth = sizes / (self.floors + self.share * terms), np.abs(self.y)
        off_sign = max(
            off_sign, (sizes[self.dense] / (self.floors[self.dense] + terms[self.dense])).max(initial=0)
        )
        relative[self.dense] = 0.0
        worth = np.maximum(worth, self._penalties)
        worth[self.dense] = np.abs(self.x[sparse:])
        dual += float(self.rhs @ self.y)
        size -= np.abs(self.x[self.owned :]).sum()
        doubt += worth @ np.where(sizes > SOLVE_ROUNDING * terms, sizes, 0.0)
        sample = self.prices[: self.owned : 1 + self.owned // PRICE_SAMPLE]
        usual = np.log(np.median(sample[sample > 0])) if (sample > 0).any() else 0.0
        sizes[self.dense], worth[self.dense], worth[system.foreign] = 0.0, 0.0, 0.0
        sums = primal - squares, dual - squares, complementarity, size, doubt, usual * self.owned, self.owned
        (primal, dual, complementarity, size, doubt, usual, columns, sides, self.stake), worst = (
            self.communicator.all_reduce(
                np.r_[sums, np.count_nonzero(self.present), worth @ (1 + terms)],
                np.array([max(off_side, relative.max()), off_sign, (sizes / (1 + terms)).max()]),
            )
        )
        self.sides, self.largest_residual, self.worth = max(sides, 1.0), worst[2], worth
        self.usual_size, self.usual_price = max(size / max(columns, 1), 1e-2), np.exp(usual / max(columns, 1))
        self.figures = Figures(primal, dual, complementarity, doubt, worst[0], worst[1])
        self.mu = complementarity / self.sides * self.is_final

    def factor(self, regularisation: float) -> None:
        system, diagonal, owned = self.system, self.system.vector(), self.owned
        # In proportion to high multipliers, it would leave a reduced cost more than the check allows.
        prices = (
            np.minimum(self.prices, 2 * np.abs(self.cost) + 10 * self.usual_price)
            if self.is_final
            else self.prices
        )
        kernels.weigh(
            *(system.ties, system.slopes, system.sparse, self.x[:owned], self.duals, self._inverses),
            *(
                prices,
                self.quadratic,
                self.usual_size,
                self.usual_price,
                regularisation,
                self.figures.complementarity / self.sides,
            ),
            *(system.theta, system.gamma, diagonal),
        )
        rows = self.leaning
        diagonal[rows] = (
            DUAL_REGULARISATION
            * (self.terms[rows] + self.usual_size)
            / (np.abs(self.y[rows]) + self.usual_price)
        )
        system.factor(diagonal, self.dependent)

    def solve(self, direction: Direction, *, with_residuals: bool = False) -> None:
        """Fill in the direction that meets the `targets`. Its `dy` starts as a right-hand side."""
        system, flag = self.system, int(with_residuals)
        shared = *system.columns, system.slopes, system.theta, system.gamma
        dx, u, dy, v = vars(direction).values()
        kernels.right_side(*shared, self.duals, self.targets, self._reduced, self._offsides, flag, dx, dy)
        system.solve(dy)
        kernels.complete(*shared, self._inverses, self.targets, self._offsides, flag, dy, dx, u, v)

    def image(self, direction: Direction) -> Floats:
        """Return what the direction takes off the `residual`."""
        system, image = self.system, self.system.vector()
        changes = direction.dx, direction.dy, direction.v
        kernels.image(*system.columns, system.slopes, system.sparse, self.duals, *changes, image)
        if len(self.quadratic):
            image[self.dense] -= (self.quadratic * direction.dx)[system.sparse :]
        system.complete(image)
        image[system.foreign] = 0.0
        return image

    def move(self, direction: Direction, primal: float, dual: float) -> None:
        kernels.add(self.x, primal, direction.dx)
        kernels.add(self.y, dual, direction.dy)
        kernels.grow(self.slacks, primal, direction.u)
        kernels.grow(self.duals, dual, direction.v)
        self.measure()
