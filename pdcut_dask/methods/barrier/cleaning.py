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
from pdcut_dask.interior.parameters import LEAST_MOTION
from pdcut_dask.interior.steps import Stepper
from pdcut_dask.methods.barrier import parameters as tuned
from pdcut_dask.methods.barrier.stage import Stage
from pdcut_dask.model.arrays import Floats, Ints, Mask
from pdcut_dask.model.errors import NumericalTrouble, Stopped
from pdcut_dask.model.lp import LP
from pdcut_dask.proof.rule import FEASIBILITY


def cleaned(stepper: Stepper, stage: Stage, goal: Goal, meter: Meter) -> Iterate | None:
    """Return None on all shards if one has failed or is late. The stepper is of no use afterwards."""
    state, communicator = stepper.state, stepper.state.communicator
    budget = tuned.SHARE_FOR_CLEANING * goal.gap * goal.size(state.figures) / communicator.count
    for steps in tuned.STEPS_BEFORE_PROJECTIONS:
        for _ in range(steps):
            if communicator.any(meter.seconds_left() <= 0):
                return None
            stepper.step(replace(goal, gap=tuned.LEAST_GAP))
        if (face := Face(state, stepper.closing_sides(), stepper.regularisation)).reach():
            if state.is_curved and communicator.any(_spoils_the_prices(stage.form, state.iterate().x, face)):
                continue
            iterate = state.iterate()
            x = _least_flows(stage, face, iterate.y, budget, meter)
            return None if communicator.any(x is None) or x is None else replace(iterate, x=x)
    return None


def _spoils_the_prices(form: Form, before: Floats, face: Face) -> bool:
    """The gradient moves with a curved column, and only an active side takes that up."""
    if form.quadratic is None:
        return False
    allowed = FEASIBILITY * (form.col_floors + np.abs(form.cost + form.quadratic * before))
    return bool((np.abs(form.quadratic * (face.x - before)) > allowed / 2)[face.is_inside].any())


def _least_flows(stage: Stage, face: Face, y: Floats, budget: float, meter: Meter) -> Floats | None:
    """Return the point of the face at which the flows sum to the least. That may cost the `budget`.

    No flow changes its sign, and the shard's share of each linking row stays as it is.
    """
    form, x, count = stage.form, face.x, len(stage.columns)
    lower, upper = ((form.bounds + form.slopes * x[form.ties, None]) * [1, -1]).T
    # A slack is no flow. Nor is a column of either sign, unless it can run in a circle by its like alone.
    is_flow = (lower >= 0) | (upper <= 0) | _in_rings(form.matrix, face.is_inside & (lower < 0) & (upper > 0))
    units = np.r_[stage.prepared.scaling.columns[stage.columns], np.zeros(len(x) - count)]
    slopes = np.where(x < 0, -units, units) * is_flow / stage.prepared.scaling.standard.magnitude
    lower = np.minimum(np.where(slopes > 0, lower.clip(0), lower), x)
    upper = np.maximum(np.where(slopes < 0, upper.clip(max=0), upper), x)
    motion, descent = face.projected(np.random.default_rng(0).normal(size=len(x)), slopes)
    moves, gains = np.abs(motion) > LEAST_MOTION, descent * slopes > LEAST_MOTION * slopes**2
    if not (columns := np.flatnonzero(moves & (lower < upper))).size:
        return x
    matrix = form.matrix[:, columns]
    cost = slopes[columns] + (form.cost[columns] - y @ matrix) * (slopes[columns] @ x[columns] / budget)
    for batch in _independent_batches(matrix, gains[columns]):
        own, entries = columns[batch], matrix[:, batch]
        rows = sp.csr_array(entries)[np.unique(entries.indices)]
        # In the changes, so that no rounding can make it infeasible.
        least, most, zeros = lower[own] - x[own], upper[own] - x[own], np.zeros(rows.shape[0])
        if (change := _optimum(LP(cost[batch], rows, zeros, zeros, least, most), meter)) is None:
            return None
        x[own] = np.select([change <= least, change >= most], [lower[own], upper[own]], x[own] + change) + 0.0
    return x


def _in_rings(matrix: sp.csc_array, among: Mask) -> Mask:
    """Take the columns of two entries as edges between rows, and mark those in a piece that has a cycle."""
    edges, in_rings = np.flatnonzero(among & (np.diff(matrix.indptr) == 2)), np.zeros(len(among), bool)
    ends = matrix.indices[matrix.indptr[edges]], matrix.indices[matrix.indptr[edges] + 1]
    graph = sp.csr_array((np.ones(len(edges)), ends), (matrix.shape[0],) * 2)
    count, pieces = connected_components(graph, directed=False)
    in_rings[edges] = (np.bincount(pieces[ends[0]], minlength=count) >= np.bincount(pieces))[pieces[ends[0]]]
    return in_rings


def _independent_batches(matrix: sp.csc_array, gains: Mask) -> list[Ints]:
    """Return sets of columns that share no row, as a pivot takes longer in a larger LP.

    Where no column `gains`, plants only trade their shares, and nothing runs in a circle.
    """
    graph = sp.block_array([[None, matrix.T], [matrix, None]])
    components = connected_components(graph, directed=False)[1][: matrix.shape[1]]
    if not (kept := np.flatnonzero(np.isin(components, components[gains]))).size:
        return []
    batches = (np.bincount(components[kept]).cumsum() // tuned.COLUMNS_PER_BATCH)[components[kept]]
    order = np.argsort(batches, kind="stable")
    return np.split(kept[order], 1 + np.flatnonzero(np.diff(batches[order])))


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
