"""The LPs that a run may solve: the user's, and two that tell why it has no optimum."""

from __future__ import annotations

from dataclasses import replace
from enum import StrEnum

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.bounds import BoundRewrite
from pdcut_dask.blocks.decomposition import digest
from pdcut_dask.blocks.dense import dense_columns
from pdcut_dask.blocks.prepared import Prepared
from pdcut_dask.blocks.presolve import Presolve
from pdcut_dask.interior.figures import Goal
from pdcut_dask.interior.form import Iterate, Reformulation
from pdcut_dask.methods.barrier.parameters import RAY_GAP, RAY_UNIT
from pdcut_dask.model.arrays import Floats, Ints, marks
from pdcut_dask.model.duality import recession
from pdcut_dask.model.lp import LP


class Aim(StrEnum):
    OPTIMUM = "the optimum"
    FEASIBILITY = "a feasible point, or a ray that rules one out"
    DIRECTION = "a direction in which the objective improves without end"


class Stage:
    """A shard of one LP, presolved and in the method's form. Its vectors go back to `prepared.lp`."""

    def __init__(
        self, prepared: Prepared, aim: Aim, tol: float, linking: Ints | None = None, *, thorough: bool = True
    ) -> None:
        self.prepared, self.aim, value = prepared, aim, prepared.scaling.standard.value
        lp = {Aim.FEASIBILITY: _elastic, Aim.DIRECTION: _directions}.get(aim, lambda given: given.lp)(
            prepared
        )
        self._presolve = presolve = Presolve(lp, prepared.border, thorough=thorough)
        rows, columns = prepared.floors()
        floors = rows[presolve.rows], np.r_[columns, np.ones(lp.columns - len(columns))][presolve.columns]
        dense = dense_columns(
            presolve.lp, None if linking is None else marks(linking, lp.columns)[presolve.columns]
        )
        dense[presolve.border.columns.places] = True
        penalties = prepared.penalties()[presolve.rows] * (aim == Aim.OPTIMUM)
        self._reformulation = Reformulation(presolve.lp, dense, *floors, penalties, presolve.border)
        self.form, self.border = self._reformulation.form, self._reformulation.border
        self.columns = presolve.columns
        """The numbers that the form's columns but the slacks have in the shard."""
        offset = float(self.border.communicator.sum(np.array([presolve.lp.offset]))[0])
        self.goal = Goal(RAY_GAP, offset, RAY_UNIT)
        if aim == Aim.OPTIMUM:
            self.goal = Goal(
                tol, offset + prepared.original.sense * prepared.original.offset / value, 1 / value
            )

    def values(self, iterate: Iterate) -> Floats:
        return self._presolve.values(self._reformulation.values(iterate))[: self.prepared.lp.columns]

    def multipliers(self, iterate: Iterate, *, ray: bool = False) -> Floats:
        own = self._reformulation
        return self._presolve.invert(own.multipliers(iterate), ray=ray, at=own.values(iterate))

    def iterate_at(self, x: Floats, y: Floats, mu: float) -> Iterate:
        """Return a centred iterate at these vectors of the user's LP. μ is in the method's units."""
        x, y = self.prepared.scaled(x, y)
        return self._reformulation.centred(x[self.columns], self._presolve.multipliers(y), mu)

    def fingerprint(self) -> str:
        """Return a digest of all that an iterate depends on."""
        return digest([value for name, value in vars(self.form).items() if name != "row_penalties"])

    def fixed(self) -> Floats:
        """Return the value of each column that the presolve has fixed, and NaN for the others."""
        values = self._presolve.values(np.full(len(self.columns), np.nan))[: self.prepared.lp.columns]
        return values if self.aim == Aim.OPTIMUM else values * np.nan


def _elastic(prepared: Prepared) -> LP:
    """Minimise the rows' violations. If that leaves any, the multipliers are a Farkas ray."""
    lp = prepared.lp
    is_led = ~marks(prepared.border.rows.foreign, lp.rows)
    below, above = (np.flatnonzero(np.isfinite(side) & is_led) for side in (lp.row_lower, lp.row_upper))
    count, signs = len(below) + len(above), np.r_[np.ones(len(below)), -np.ones(len(above))]
    slacks = sp.csr_array((signs, (np.r_[below, above], np.arange(count))), (lp.rows, count))
    return replace(
        lp,
        cost=np.r_[np.zeros(lp.columns), np.ones(count)],
        matrix=sp.csr_array(sp.hstack([lp.matrix, slacks], format="csr")),
        col_lower=np.r_[lp.col_lower, np.zeros(count)],
        col_upper=np.r_[lp.col_upper, np.full(count, np.inf)],
        quadratic=None,
    )


def _directions(prepared: Prepared) -> LP:
    """Minimise the cost over the feasible directions whose entries are at most one in size."""
    cone = recession(prepared.lp)
    box = replace(cone, col_lower=cone.col_lower.clip(-1), col_upper=cone.col_upper.clip(max=1))
    return BoundRewrite(box, prepared.border).lp
