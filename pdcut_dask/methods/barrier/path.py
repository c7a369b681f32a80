"""The central path as the client follows it: the shards, their steps, and the way back after a loss."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from pdcut_dask.blocks.dealing import Partition
from pdcut_dask.interior.figures import Figures, Waypoint
from pdcut_dask.interior.form import Iterate
from pdcut_dask.methods.barrier import parameters as tuned
from pdcut_dask.methods.barrier.compiling import provide_kernels
from pdcut_dask.methods.barrier.part import BarrierPart, Outlook, Solution, StepOrder, StepReport, Wanted
from pdcut_dask.methods.barrier.spares import keeper_of
from pdcut_dask.methods.barrier.stage import Aim
from pdcut_dask.methods.method import Driver, Step
from pdcut_dask.methods.protocol import Report, answers_to, calls_to
from pdcut_dask.methods.shards import Each, Shards
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.errors import NumericalTrouble, Stopped, TooLarge
from pdcut_dask.model.history import SHARD_TIMES
from pdcut_dask.model.packing import section
from pdcut_dask.proof.answer import Amendments
from pdcut_dask.proof.rejections import Lost

logger = logging.getLogger("pdcut_dask")

_SECONDS_TO_SAVE = 3.0
"""How long a checkpoint waits for the iterate, before it takes the last waypoint."""


class Path:
    """All shards take each step together. The client sees their figures, and the iterate now and then."""

    figures: Figures
    outlooks: list[Outlook]

    def __init__(self, driver: Driver, partition: Partition | None, thorough: bool) -> None:
        self._driver, self._thorough, self.aim = driver, thorough, Aim.OPTIMUM
        self.partition, self.shards = partition, Shards(driver, BarrierPart, partition)
        self._waypoints: list[Waypoint] = []
        self._steps, self._must_restore, self._is_prepared, self._has_begun = 0, False, False, False
        self._forms: list[str] = []
        self._guess: Each | None = None
        self._safe, self._trusts_partners = 0, len(self.shards) > 1
        """The steps after which the partners last got the iterate, and whether that suffices."""
        self.keeps_best = False
        """Set this to have the shards keep the present iterate."""
        self._set_up()
        self._require_memory()
        self.goal = self.outlooks[0].goal

    @property
    def has_an_iterate(self) -> bool:
        return self.aim == Aim.OPTIMUM and self._steps > 0 and not self._must_restore

    def follow_columns(self, followed: Ints) -> None:
        """Name the columns of the user's LP whose values and prices the steps are to report."""
        self._width, self._shown = len(followed), []
        for numbers in self.shards.dealing.columns:
            self._shown.append(np.intersect1d(numbers, followed, assume_unique=True, return_indices=True)[1:])

    def begin_near(self, x: Floats, y: Floats) -> bool:
        """Have the first step begin near these vectors of the minimisation. Say whether they fit the LP."""
        dealing = self.shards.dealing
        if fits := len(y) == 1 + np.concatenate(dealing.rows).max(initial=-1) and np.isfinite(
            x.sum() + y.sum()
        ):
            self._guess = Each(lambda rank: Solution(x[dealing.columns[rank]], y[dealing.rows[rank]]))
        return bool(fits)

    def dense_columns(self) -> Ints:
        pairs = zip(self.shards.dealing.columns, self.outlooks, strict=True)
        return np.unique(np.concatenate([numbers[outlook.dense] for numbers, outlook in pairs]))

    def turn_to(self, aim: Aim) -> None:
        """Begin another LP, from its start."""
        self.aim, self._waypoints, self._forms, self._steps, self._safe = aim, [], [], 0, 0
        self._has_begun = self._must_restore = self.keeps_best = False
        self._set_up()
        self.goal = self.outlooks[0].goal

    def step(self) -> Step:
        troubles, reports = 0, self._try_step()
        while None in (readings := [report.answer for report in reports]):
            if trouble := next((report.trouble for report in reports if report.trouble), ""):
                troubles += 1
            if troubles == tuned.LOSSES:
                raise NumericalTrouble(trouble)
            logger.info("A part has lost its iterate. Going on from the last copy.")
            self._go_back()
            reports = self._try_step()
        self._steps, self._must_restore, self.keeps_best = self._steps + 1, False, False
        self.figures, self._sides = readings[0].figures, readings[0].sides
        self._keep([reading.waypoint for reading in readings])
        # Partners on one worker would die together.
        for rank, report in enumerate(reports if self._trusts_partners else ()):
            self._trusts_partners &= report.worker != reports[keeper_of(rank, len(reports))].worker
        return self._for_the_history(reports, readings)

    def _try_step(self) -> list[Report]:
        runner = self._driver.runner
        if not self._must_restore:  # Or a move could drop the only copy of a lost shard's iterate.
            runner.rebalance(self._before_a_move)
        self._set_up()
        start = self._guess if self.aim == Aim.OPTIMUM and not self._steps else None
        if self._must_restore and self._recover_from_partners():
            start = None
        elif self._must_restore and self._waypoints:
            start = Each(self._waypoints.__getitem__)
        # Also straight after a loss, or a run that loses a shard again and again would stand still.
        is_due = runner.may_lose_parts and (self._must_restore or not self._steps % tuned.STEPS_PER_WAYPOINT)
        shares, keeps_best = is_due and self._trusts_partners, self.keeps_best and not self._must_restore
        order = StepOrder(self.goal, self._steps, keeps_best, is_due and not shares, shares, self._safe)
        followed = Each(lambda rank: self._shown[rank][0])
        (reports,) = self._driver.iterate([self.shards.calls("step", order, start, followed)])
        if shares and all(report.answer for report in reports):
            self._safe = self._steps + 1
        return reports

    def _for_the_history(self, reports: list[Report], readings: list[StepReport]) -> Step:
        x, p = np.full(self._width, math.nan), np.zeros(self._width)
        for reading, (_, places) in zip(readings, self._shown, strict=True):
            x[places] = reading.x
            p[places] += reading.p
        value, figures = self.outlooks[0].value if self.aim == Aim.OPTIMUM else math.nan, self.figures
        shown: dict[str, Any] = {
            "primal_objective": value * (figures.primal + self.goal.offset),
            "dual_objective": value * (figures.dual + self.goal.offset),
            "primal_residual": figures.primal_residual,
            "dual_residual": figures.dual_residual,
        }
        for name in SHARD_TIMES:
            shown[name] = np.array([getattr(reading, name) for reading in readings])
        return Step([reports], x, p, figures=shown)

    def moved_to(self, partition: Partition | None) -> Path | None:
        """Return the same place on the path in other shards, or None if the iterate is lost."""
        try:
            pieces = self.shards.answer(Wanted(("col_value", "row_dual"))).pieces(Amendments(), None)
        except Lost:
            return None
        dealing, value = self.shards.dealing, abs(self.outlooks[0].value)
        mu = value * self.figures.complementarity / self._sides
        x, y = (np.zeros(1 + np.concatenate(axis).max()) for axis in (dealing.columns, dealing.rows))
        for piece, columns, rows in zip(pieces, dealing.columns, dealing.rows, strict=True):
            x[columns] = np.r_[piece.vectors.col_value, piece.border.col_value]
            y[rows] = np.r_[piece.vectors.row_dual, piece.border.row_dual]
        path = Path(self._driver, partition, self._thorough)
        dealing = path.shards.dealing
        shares = Each(lambda rank: x[dealing.columns[rank]]), Each(lambda rank: y[dealing.rows[rank]])
        with suppress(Lost):
            path._waypoints = path.shards.ask("waypoint_at", *shares, mu, self._steps)
            path._steps, path._must_restore = self._steps, True
        return path

    def state(self) -> dict[str, Any]:
        with suppress(Stopped):
            self._fetch(_SECONDS_TO_SAVE)
        if not (self._waypoints and self._forms):
            return {}
        first = self._waypoints[0]
        state = {"form": " ".join(self._forms), "steps": first.steps, "damping": first.regularisation}
        for rank, waypoint in enumerate(self._waypoints):
            state |= {f"{_prefix(rank)}{name}": vector for name, vector in vars(waypoint.iterate).items()}
        return state

    def restore(self, state: Mapping[str, Any]) -> None:
        if "form" not in state:
            return
        if state["form"] != " ".join(self._form_fingerprints(self._driver.seconds_left())):
            logger.warning("The checkpoint's iterate is of another presolve, so the steps start anew.")
            return
        iterates = (Iterate(**section(state, _prefix(rank))) for rank in range(len(self.shards)))
        self._waypoints = [Waypoint(state["steps"], state["damping"], iterate) for iterate in iterates]
        self._steps, self._must_restore = state["steps"], True

    def _set_up(self) -> None:
        """Bring all shards to the point where they can step. A new one takes the others back with it."""
        driver, shards = self._driver, self.shards
        for _ in range(tuned.LOSSES):
            if self._has_begun:
                return
            with suppress(Lost):
                if not self._is_prepared:
                    provide_kernels(driver, shards.parts)
                    self.withholds = shards.prepare()
                self._is_prepared = False
                self.outlooks = shards.ask("begin", self.aim, driver.options.tol, self._thorough)
                self._is_prepared = self._has_begun = True
        if not self._has_begun:
            raise NumericalTrouble("the workers cannot reach each other")

    def _recover_from_partners(self) -> bool:
        """Say whether the shards have gone back to a later iterate than the client has."""
        if self._safe <= self._steps:
            return False
        try:
            self.shards.ask("recover_from_partners", self._safe)
        except Lost:
            logger.info("A part and its partner were lost together. The client now keeps the copies.")
            self._safe, self._trusts_partners = 0, False
            return False
        self._steps = self._safe
        return True

    def _require_memory(self) -> None:
        if short := self._driver.runner.shortfall([outlook.bytes for outlook in self.outlooks]):
            need, memory = np.divide(short, 1e9)
            raise TooLarge(
                f"the barrier method's factors need about {need:.3g} GB on a worker that has {memory:.3g}",
                "try more workers, workers with more memory, or the method benders",
            )

    def _form_fingerprints(self, seconds: float) -> list[str]:
        if not self._forms:
            found = answers_to(self._driver.runner, calls_to(self.shards.parts, "form_fingerprint"), seconds)
            self._forms = found if all(found) else []
        return self._forms

    def _fetch(self, seconds: float) -> None:
        runner = self._driver.runner
        if self._steps and runner.ready():
            self._form_fingerprints(seconds)
            if not (self._waypoints and self._waypoints[0].steps == self._steps):
                self._keep(answers_to(runner, calls_to(self.shards.parts, "waypoint"), seconds))

    def _before_a_move(self) -> None:
        """A shard that moves leaves its iterate behind, so it goes on from a fresh waypoint."""
        self._fetch(self._driver.seconds_left())
        self._go_back()

    def _go_back(self) -> None:
        self._steps, self._must_restore = self._waypoints[0].steps if self._waypoints else 0, True
        self._is_prepared = self._has_begun = False

    def _keep(self, waypoints: list[Waypoint | None]) -> None:
        """Keep them, if all are there and of one step."""
        found = [
            each for each in waypoints if each and np.isfinite(each.iterate.x.sum() + each.iterate.y.sum())
        ]
        if len(found) == len(waypoints) and len({each.steps for each in found}) == 1:
            self._waypoints = found


def _prefix(rank: int) -> str:
    return f"iterate{rank or ''}/"
