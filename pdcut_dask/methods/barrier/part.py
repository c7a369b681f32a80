"""A shard on its worker. The kernels are imported on first use, so that a client need not compile them."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from pdcut_dask.interior.figures import Figures, Goal, Waypoint
from pdcut_dask.interior.parameters import FIRST_REGULARISATION
from pdcut_dask.linalg.loading import load_cached_kernels, load_kernels
from pdcut_dask.methods.barrier.parameters import BYTES_PER_COLUMN, BYTES_PER_ENTRY, ROUNDING_OF_ZERO
from pdcut_dask.methods.barrier.spares import Spares
from pdcut_dask.methods.barrier.stage import Aim, Stage
from pdcut_dask.methods.shards import ShardSolver
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.duality import beyond
from pdcut_dask.proof.check import Vectors

if TYPE_CHECKING:
    from pdcut_dask.interior.steps import Stepper


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a shard's stage is like."""

    goal: Goal
    value: float
    """The user's amount of the objective that counts as one, negative for a maximisation."""
    sizes: Ints
    """Its equations, columns, variable bounds and entries."""
    flops: float
    merge_flops: float
    bytes: float
    dense: Ints
    """Its dense columns, by their numbers in the shard."""


@dataclass(frozen=True, eq=False)
class StepReport:
    """A shard's answer to a step."""

    figures: Figures
    sides: float
    x: Floats
    p: Floats
    """Of the columns that the history follows: their values, and its share of what the rows pay for them."""
    merge_seconds: float
    wait_seconds: float
    waypoint: Waypoint | None


@dataclass(frozen=True, eq=False)
class Wanted:
    """Which vectors of an iterate are to be checked."""

    names: tuple[str, ...]
    of_best: bool = False
    dust: float = 0.0
    """Of a ray, as in RAY_DUST."""
    point: Floats | None = None
    """To go with a primal ray."""
    is_clean: bool = False


@dataclass(frozen=True, eq=False)
class StepOrder:
    """What all shards are told for a step."""

    goal: Goal
    steps: int
    """Those taken so far."""
    keeps_best: bool
    """Whether the iterate before the step is the best so far."""
    sends: bool
    shares: bool
    """Whether the iterate after it goes to the client, and whether to the partners."""
    safe: int
    """The steps after which the partners last had it."""


@dataclass(frozen=True, eq=False)
class Solution:
    """A shard's share of the values and multipliers of an LP like the user's."""

    x: Floats
    y: Floats


class BarrierPart(ShardSolver):
    _stage: Stage | None = None
    _stepper: Stepper | None = None
    _best: Waypoint | None = None
    _goes_on, _seconds_ahead = False, 0.0

    @cached_property
    def _spares(self) -> Spares:
        return Spares(self.communicator)

    def has_kernels(self) -> bool:
        return load_cached_kernels("interior.steps")

    def compile(self) -> bool:
        return load_kernels("interior.steps", self.meter.seconds_left)

    def begin(self, aim: Aim, tol: float, thorough: bool) -> Outlook | None:
        """Presolve, and find an order of elimination. The factor's memory is not yet taken."""
        from pdcut_dask.interior.newton import Structure

        if self.communicator.any(not hasattr(self, "prepared")):
            return None
        self._stage = self._stepper = self._best = None
        stage = Stage(self.prepared, aim, tol, self.shard.given_links, thorough=thorough)
        self._structure, self._fixed, form = Structure(stage.form, stage.border), stage.fixed(), stage.form
        self._stage, analysis, fronts = stage, self._structure.analysis, self._structure.fronts
        (rows, columns), entries, border = form.matrix.shape, form.matrix.nnz, stage.border
        sizes = rows - len(border.rows.foreign), columns - len(border.columns.foreign)
        return Outlook(
            stage.goal,
            self.shard.lp.sense * self.prepared.scaling.standard.value,
            np.array([*sizes, np.count_nonzero(form.slopes), entries]),
            analysis.flops,
            fronts.flops,
            analysis.bytes + fronts.bytes + BYTES_PER_COLUMN * columns + BYTES_PER_ENTRY * entries,
            stage.columns[form.dense[: len(stage.columns)]],
        )

    def step(self, order: StepOrder, start: Waypoint | Solution | None, followed: Ints) -> StepReport | None:
        """Take a step, from `start` if there is one. Return None if a shard has lost its iterate."""
        if self.communicator.any(not self._stage, order.steps and not start and self._steps != order.steps):
            return None
        self._best = self.waypoint() if order.keeps_best else self._best
        with np.errstate(all="ignore"):
            started, stepper = time.perf_counter(), self._stepper or self._new_stepper()
            if isinstance(start, Waypoint):
                stepper.restore(start)
            elif not order.steps:
                assert self._stage
                stepper.start(partial(self._stage.iterate_at, start.x, start.y) if start else None)
            stepper.step(order.goal)
            self.meter.lp_seconds = time.perf_counter() - started + self._seconds_ahead
            shown, fronts = self._shown(followed), self._structure.fronts
        if (waypoint := self.waypoint() if order.sends or order.shares else None) and order.shares:
            self._spares.share(waypoint, order.safe)
        times, fronts.seconds = (fronts.seconds, self.communicator.transport.waited), 0.0
        state, self._seconds_ahead = stepper.state, 0.0
        self._goes_on = order.goal.gap_of(state.figures) > order.goal.gap
        return StepReport(state.figures, state.sides, *shown, *times, waypoint if order.sends else None)

    def look_ahead(self) -> None:
        """Factor for the next step, unless that would only keep the check waiting."""
        if self._goes_on and self._stepper:
            started, self._goes_on = time.perf_counter(), False
            with np.errstate(all="ignore"):
                self._stepper.factor()
            self._seconds_ahead = time.perf_counter() - started

    def clean(self, goal: Goal, of_best: bool, seconds: float) -> bool | None:
        """Say whether there is a cleaned answer to the proved iterate. No step can follow."""
        from pdcut_dask.methods.barrier.cleaning import cleaned

        last, stepper = self.waypoint(), self._stepper
        if self.communicator.any(not last):
            return None
        assert last and stepper and self._stage
        proved = (self._best if of_best else None) or last
        self.meter.deadline = min(self.meter.deadline, time.monotonic() + seconds)
        with np.errstate(all="ignore"):
            if proved is not last:
                stepper.restore(proved)
            if not (iterate := cleaned(stepper, self._stage, goal, self.meter)):
                return False
        # An LP's multipliers go with any optimal point, and these have passed the check.
        if not stepper.state.is_curved:
            iterate = replace(proved.iterate, x=iterate.x)
        self._best = replace(proved, iterate=iterate)
        return True

    def recover_from_partners(self, steps: int) -> bool | None:
        if self.communicator.any(not self._stage) or not (waypoint := self._spares.recover(steps)):
            return None
        with np.errstate(all="ignore"):
            (self._stepper or self._new_stepper()).restore(waypoint)
        return True

    def waypoint(self) -> Waypoint | None:
        stepper = self._stepper
        return (
            Waypoint(stepper.steps, stepper.regularisation, stepper.state.iterate())
            if stepper and stepper.steps
            else None
        )

    def waypoint_at(self, x: Floats, y: Floats, mu: float, steps: int) -> Waypoint | None:
        """Return one from which to go on, at these vectors of the user's LP."""
        if self.communicator.any(not self._stage):
            return None
        assert self._stage
        return Waypoint(
            steps,
            FIRST_REGULARISATION,
            self._stage.iterate_at(x, y, mu / self.prepared.scaling.standard.value),
        )

    def form_fingerprint(self) -> str | None:
        return self._stage.fingerprint() if self._stage else None

    def vectors(self, request: Wanted, drops_dust: bool) -> Vectors | None:
        waypoint = (self._best if request.of_best else None) or self.waypoint()
        is_usable = waypoint and np.isfinite(waypoint.iterate.x.sum() + waypoint.iterate.y.sum())
        steps = waypoint.steps if waypoint and is_usable else 0
        most, least = self.communicator.max(np.array([steps, -steps], float)) * [1, -1]
        if not (waypoint and self._stage and self._stepper and 0 < least == most):
            return None
        stage, scaled = self._stage, Vectors()
        needs_point = "row_dual" in request.names and self.communicator.any(stage.form.quadratic is not None)
        for name in sorted({*request.names, *["col_value"] * needs_point}):
            if name in ("col_value", "primal_ray"):
                vector = stage.values(waypoint.iterate)
            else:
                vector = stage.multipliers(
                    waypoint.iterate, ray=name == "dual_ray" and stage.aim == Aim.OPTIMUM
                )
            if request.is_clean and name == "col_value":
                vector = beyond(vector, ROUNDING_OF_ZERO * self._stepper.state.usual_size)
            if request.dust:
                vector = beyond(
                    vector,
                    request.dust * self.communicator.max(np.abs(vector).max(initial=0, keepdims=True))[0],
                )
            setattr(scaled, name, vector)
        vectors = self.prepared.restored(scaled, drops_dust)
        return vectors if "col_value" in request.names else replace(vectors, col_value=request.point)

    @property
    def _steps(self) -> int:
        return self._stepper.steps if self._stepper else 0

    def _shown(self, followed: Ints) -> tuple[Floats, Floats]:
        assert self._stage and self._stepper
        x, p, scaling = self._fixed[followed], np.zeros(len(followed)), self.prepared.scaling
        if self._stage.aim == Aim.OPTIMUM:
            places = np.searchsorted(self._stage.columns, followed)
            is_kept = np.searchsorted(self._stage.columns, followed, "right") > places
            x[is_kept], p[is_kept] = self._stepper.state.shown(places[is_kept])
        units = scaling.columns[followed]
        return x * units, p * self.shard.lp.sense * scaling.standard.value / units

    def _new_stepper(self) -> Stepper:
        from pdcut_dask.interior.newton import NewtonSystem
        from pdcut_dask.interior.state import State
        from pdcut_dask.interior.steps import Stepper

        assert self._stage
        self._stepper = Stepper(State(self._stage.form, NewtonSystem(self._stage.form, self._structure)))
        return self._stepper
