"""A shard's part of the cleaned answer: on the optimal face, and without what runs in circles."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pdcut_dask.highs.meter import Meter
from pdcut_dask.highs.session import ModelStatus, Session
from pdcut_dask.highs.solver import SCENARIO_SETTINGS, most_pivots
from pdcut_dask.interior.face import Face
from pdcut_dask.interior.figures import Goal
from pdcut_dask.interior.form import Form, Iterate
from pdcut_dask.interior.steps import Stepper
from pdcut_dask.methods.barrier import parameters as tuned
from pdcut_dask.model.arrays import Floats, Ints, Mask
from pdcut_dask.model.errors import NumericalTrouble, Stopped
from pdcut_dask.model.lp import LP
from pdcut_dask.proof.rule import FEASIBILITY


def cleaned(stepper: Stepper, form: Form, goal: Goal, meter: Meter) -> Iterate | None:
    """Return None on all shards if one has failed or is late. The stepper is of no use afterwards."""
    state, communicator = stepper.state, stepper.state.communicator
    budget = tuned.SHARE_FOR_CLEANING * goal.gap * goal.size(state.figures) / communicator.count
    for steps in tuned.STEPS_BEFORE_PROJECTIONS:
        for _ in range(steps):
            if communicator.any(meter.seconds_left() <= 0):
                return None
            stepper.step(replace(goal, gap=tuned.LEAST_GAP))
        if (face := Face(state, stepper.closing_sides(), stepper.regularisation)).reach():
            if state.is_curved and communicator.any(_spoils_the_prices(form, state.iterate().x, face)):
                continue
            iterate = state.iterate()
            x = _least_flows(form, face.x, iterate.y, face.movable(), budget, meter)
            return None if communicator.any(x is None) or x is None else replace(iterate, x=x)
    return None


def _spoils_the_prices(form: Form, before: Floats, face: Face) -> bool:
    """The gradient moves with a curved column, and only an active side takes that up."""
    if form.quadratic is None:
        return False
    allowed = FEASIBILITY * (form.col_floors + np.abs(form.cost + form.quadratic * before))
    return bool((np.abs(form.quadratic * (face.x - before)) > allowed / 2)[face.is_inside].any())


def _least_flows(
    form: Form, x: Floats, y: Floats, movable: Mask, budget: float, meter: Meter
) -> Floats | None:
    """Move these columns to a vertex at which their sizes sum to the least. That may cost the `budget`.

    None changes its sign, and the shard's share of each linking row stays as it is.
    """
    limits = form.bounds + form.slopes * x[form.ties, None]
    lower = np.minimum(np.where(x >= 0, limits[:, 0].clip(0), limits[:, 0]), x)
    upper = np.maximum(np.where(x < 0, -limits[:, 1].clip(0), -limits[:, 1]), x)
    if not (columns := np.flatnonzero(movable & (lower < upper))).size:
        return x
    matrix, x = form.matrix[:, columns], x.copy()
    cost = np.where(x < 0, -1.0, 1.0)[columns]
    cost += (form.cost[columns] - y @ matrix) * (np.abs(x[columns]).sum() / budget)
    for batch in _independent_batches(matrix):
        own, entries = columns[batch], matrix[:, batch]
        rows = sp.csr_array(entries)[np.unique(entries.indices)]
        # In the changes, so that no rounding can make it infeasible.
        least, most, zeros = lower[own] - x[own], upper[own] - x[own], np.zeros(rows.shape[0])
        if (change := _optimum(LP(cost[batch], rows, zeros, zeros, least, most), meter)) is None:
            return None
        x[own] = np.select([change <= least, change >= most], [lower[own], upper[own]], x[own] + change) + 0.0
    return x


def _independent_batches(matrix: sp.csc_array) -> list[Ints]:
    """Return sets of columns that share no row. A pivot takes longer in a larger LP."""
    components = connected_components(sp.block_array([[None, matrix.T], [matrix, None]]), directed=False)[1]
    components = components[: matrix.shape[1]]
    batches = (np.bincount(components).cumsum() // tuned.COLUMNS_PER_BATCH)[components]
    order = np.argsort(batches, kind="stable")
    return np.split(order, 1 + np.flatnonzero(np.diff(batches[order])))


def _optimum(lp: LP, meter: Meter) -> Floats | None:
    with suppress(NumericalTrouble, Stopped):
        session = Session(lp, meter)
        for presolve in ("on", "off"):
            session.configure(
                **SCENARIO_SETTINGS | {"presolve": presolve, "dual_feasibility_tolerance": 1e-3}
            )
            if session.run(most_pivots(lp.rows, lp.columns)) == ModelStatus.kOptimal:
                return session.values()
    return None
