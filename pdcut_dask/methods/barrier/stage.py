"""The LPs that a run may solve: the user's, and two that tell why it has no optimum."""

from __future__ import annotations

from dataclasses import replace
from enum import StrEnum

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.bounds import BoundRewrite
from pdcut_dask.blocks.decomposition import digest
from pdcut_dask.blocks.presolve import Presolve
from pdcut_dask.blocks.split import Prepared
from pdcut_dask.interior.figures import Goal
from pdcut_dask.interior.form import Iterate, Reformulation, dense_columns
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.duality import recession
from pdcut_dask.model.lp import LP

_ZERO = 1e-7
"""The searches for rays close their gap relative to this, when their optimum is zero."""


class Aim(StrEnum):
    OPTIMUM = "the optimum"
    FEASIBILITY = "a feasible point, or a ray that rules one out"
    DIRECTION = "a direction in which the objective improves without end"


class Stage:
    """One LP, presolved and in the method's form. Its vectors go back to those of `prepared.lp`."""

    def __init__(
        self, prepared: Prepared, aim: Aim, tol: float, linking: Ints | None = None, *, thorough: bool = True
    ) -> None:
        self.prepared, self.aim, standard = prepared, aim, prepared.scaling.standard
        lp = {Aim.OPTIMUM: lambda lp: lp, Aim.FEASIBILITY: _elastic, Aim.DIRECTION: _directions}[aim](
            prepared.lp
        )
        self._presolve = presolve = Presolve(lp, thorough=thorough)
        rows, columns = prepared.floors()
        floors = rows[presolve.rows], np.r_[columns, np.ones(lp.columns - len(columns))][presolve.columns]
        dense = dense_columns(presolve.lp, None if linking is None else np.isin(presolve.columns, linking))
        penalties = prepared.penalties()[presolve.rows] * (aim == Aim.OPTIMUM)
        self._reformulation = Reformulation(presolve.lp, dense, *floors, penalties)
        self.form = self._reformulation.form
        self.rows, self.columns = presolve.rows[self._reformulation.rows], presolve.columns
        """The numbers that the form's rows, and its columns but the slacks, have in the user's LP."""
        offset = presolve.lp.offset + prepared.sense * prepared.original.offset / standard.value
        self.goal = (
            Goal(tol, offset, 1 / standard.value)
            if aim == Aim.OPTIMUM
            else Goal(1e-3, presolve.lp.offset, _ZERO)
        )

    def values(self, iterate: Iterate) -> Floats:
        return self._presolve.values(self._reformulation.values(iterate))[: self.prepared.lp.columns]

    def multipliers(self, iterate: Iterate, *, ray: bool = False) -> Floats:
        return self._presolve.invert(self._reformulation.multipliers(iterate), ray=ray)

    def fingerprint(self) -> str:
        """Return a digest of all that an iterate depends on."""
        return digest([value for name, value in vars(self.form).items() if name != "row_penalties"])

    def fixed(self) -> Floats:
        """Return the value of each column that the presolve has fixed, and NaN for the others."""
        values = self._presolve.values(np.full(len(self.columns), np.nan))[: self.prepared.lp.columns]
        return values if self.aim == Aim.OPTIMUM else values * np.nan

    def dense_columns(self) -> Ints:
        return self.columns[self.form.dense[: len(self.columns)]]


def _elastic(lp: LP) -> LP:
    """Minimise the rows' violations. If that leaves any, the multipliers are a Farkas ray."""
    below, above = np.flatnonzero(np.isfinite(lp.row_lower)), np.flatnonzero(np.isfinite(lp.row_upper))
    count, signs = len(below) + len(above), np.r_[np.ones(len(below)), -np.ones(len(above))]
    slacks = sp.csr_array((signs, (np.r_[below, above], np.arange(count))), (lp.rows, count))
    return replace(
        lp,
        cost=np.r_[np.zeros(lp.columns), np.ones(count)],
        matrix=sp.csr_array(sp.hstack([lp.matrix, slacks], format="csr")),
        col_lower=np.r_[lp.col_lower, np.zeros(count)],
        col_upper=np.r_[lp.col_upper, np.full(count, np.inf)],
    )


def _directions(lp: LP) -> LP:
    """Minimise the cost over the feasible directions whose entries are at most one in size."""
    cone = recession(lp)
    return BoundRewrite(
        replace(cone, col_lower=cone.col_lower.clip(-1), col_upper=cone.col_upper.clip(max=1))
    ).lp
