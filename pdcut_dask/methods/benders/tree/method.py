"""Benders decomposition with integer links, in the client: the phases of a run, and the open nodes."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import StrEnum
from typing import Any

import numpy as np

from pdcut_dask.blocks.decomposition import Decomposition, Units, digest
from pdcut_dask.blocks.split import Split
from pdcut_dask.blocks.variation import count_entries
from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.methods.benders.evaluator import Evaluation
from pdcut_dask.methods.benders.method import MASTER, Benders
from pdcut_dask.methods.benders.tree.candidates import Candidate
from pdcut_dask.methods.benders.tree.master import Setting, TreeMaster
from pdcut_dask.methods.benders.tree.nodes import Lattice, Node, NodeBatch, OpenNodes
from pdcut_dask.methods.block_solver import Share
from pdcut_dask.methods.checkpoint import Checkpoint
from pdcut_dask.methods.cutting import Solution
from pdcut_dask.methods.method import Driver, Judgement, Method
from pdcut_dask.methods.protocol import Call
from pdcut_dask.methods.termination import CutStep, Termination
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.history import History
from pdcut_dask.model.packing import section
from pdcut_dask.model.result import Status, relative_gap

_POINTS = {"relaxed_x": "_relaxed", "ray_x": "_ray", "leaf_x": "_leaf", "best_x": "best_x"}
"""The attributes that hold an `x`, by their names in a checkpoint."""


class Phase(StrEnum):
    RELAXATION = "relaxation"
    GUESS = "guess"
    """Roundings of its best point so far, so that a long relaxation does not hold back all decisions."""
    TREE = "tree"
    LEAF = "leaf"
    """The LP of one decision, in its continuous links."""
    PRICES = "prices"
    """The same for the incumbent, once the tree is finished."""


class BranchAndCut(Method):
    """In the tree, all batches evaluate several candidates, and then the master searches until it has more.

    In the other phases an iteration is one of `lp`, the method for LPs, on the same parts and the same store.
    """

    name = Benders.name
    units: Units

    def __init__(self, driver: Driver) -> None:
        super().__init__(driver)
        self.lp, self._phase = Benders(driver, TreeMaster, tuned.TREE_CLUSTERS), Phase.RELAXATION
        self._relaxed_iterations, self._next_guess, self._credit, self._failures = (
            0,
            tuned.GUESS_SPACING,
            0,
            0,
        )
        self._open, self._sent = OpenNodes([Node()]), list[Node]()
        self._relaxed_bound, self._floor, self._best_value, self._solved = -math.inf, math.inf, math.inf, 0
        self.best_x: Floats | None = None
        self._relaxed: Floats | None = None
        self._ray: Floats | None = None
        self._leaf: Floats | None = None
        self._candidates, self._leaves = list[Candidate](), list[tuple[Floats, float]]()
        self._termination: Termination | None = None
        self._checked_value = math.inf

    def run(self) -> Judgement | str:
        while True:
            phase = self._phase
            step = {Phase.TREE: self._search, Phase.GUESS: self._guess}.get(phase, self._iterate_lp)()
            self._credit += {Phase.TREE: tuned.SUBPROBLEM_CREDIT, Phase.LEAF: -1}.get(phase, 0)
            step.figures = {"nodes": self._solved, "open_nodes": len(self._open) + len(self._sent)}
            if self.withholds and not self.has_ray and self.upper not in (self._checked_value, math.inf):
                self._check_incumbent()  # It may break a huge bound.
            self.driver.record(step)
            if self._failures >= tuned.SEARCH_FAILURES:
                return step.trouble
            if phase not in (Phase.TREE, Phase.GUESS) and (ending := self._test_lp(step)) is not None:
                return ending
            if self._is_finished and (ending := self._close_tree()) is not None:
                return ending
            if (depth := self._open.depth) > tuned.DEPTH + tuned.DEPTH_PER_VARIABLE * len(self.lattice.links):
                return f"the tree is {depth:,} levels deep; give the integer variables tighter bounds"

    def _search(self) -> CutStep:
        """Cut at the candidates, prune the nodes that cannot beat the incumbent, and branch on the rest."""
        setting, self._sent = self._setting, self._sent or self._open.take(tuned.NODES_PER_ITERATION)
        batch = NodeBatch(
            self._sent,
            self._open.bound,
            self.upper,
            setting.cutoff(self.upper),
            setting.allowed(self.lower if self.best_x is None else self.upper) / 20,
            self._solved,
            tuned.NODES_PER_ITERATION,
            self._most_candidates,
            0 if self.lp.is_chain else tuned.VISITS,
            self._credit >= 0,
        )
        step, report = self._evaluate("search", setting, batch, self._candidates, self._leaves)
        self._failures = 0 if report else self._failures + 1
        if report:
            self._open.add(*report.nodes)
            self._sent, self._candidates, self._leaves = [], report.candidates, []
            self._floor, self._solved = min(self._floor, report.floor), self._solved + report.solved
            if report.best:
                self._improve(*report.best)
            if report.subproblem is not None:
                self._enter_lp(Phase.LEAF, report.subproblem)
        return step

    def _guess(self) -> CutStep:
        step, values = self._evaluate("values_of", self._candidates, False)
        for candidate, value in zip(self._candidates, values or (), strict=False):
            if value < self.upper:
                self._improve(value, candidate.x)
        self._phase, self._candidates = Phase.RELAXATION, []
        return step

    def _evaluate(self, then: str, *arguments: Any) -> tuple[CutStep, Any]:
        """Have the batches evaluate the candidates. Return also what the master makes of that."""
        self.lp.prepare()
        points = [candidate.x for candidate in self._candidates]
        reports = self.driver.iterate(
            [self.lp.for_batches("evaluate_all", (points,)), [Call(MASTER, "master", then, arguments)]]
        )
        batches = [Evaluation.of_several(report.answer) for report in reports[0]]
        return self.lp.step_of(
            reports, points[0] if points else self.units.links * math.nan, batches
        ), reports[1][0].answer

    def _iterate_lp(self) -> CutStep:
        step, lp = self.lp.iterate(), self.lp
        if self._phase == Phase.RELAXATION:
            self._relaxed_bound = lp.lower
        elif self._phase == Phase.LEAF and lp.upper < self.upper:
            self._improve(0.0 if self.has_ray else lp.upper, lp.best_x)
        return step

    def _test_lp(self, step: CutStep) -> Judgement | str | None:
        """Leave the LP if it is done. Return what ends the run, if anything does."""
        phase, ending = self._phase, None
        if step.claim == Status.INFEASIBLE or not self._lp_has_done_enough():
            closes = phase != Phase.LEAF  # A leaf needs a finer gap than the run.
            self._termination = self._termination or Termination(self.lp, closes=closes, backs_bounds=False)
            if not (ending := self._termination.test(step)):
                if phase == Phase.RELAXATION:
                    self._go_on_relaxed()
                return None
        self._termination, status = (
            None,
            ending.result.status if isinstance(ending, Judgement) and ending.result else None,
        )
        if phase == Phase.PRICES:
            if status != Status.INFEASIBLE:
                is_optimal = isinstance(ending, Judgement) and status == Status.OPTIMAL
                return self.driver.close_search(ending) if is_optimal else ending  # type: ignore[arg-type]
            self._search_without_incumbent()
        elif (
            ending
            and phase == Phase.RELAXATION
            and (status == Status.INFEASIBLE or math.isinf(self.lp.lower))
        ):
            return ending
        else:
            self._leave_lp(math.inf if status == Status.INFEASIBLE else self.lp.lower)
        return None

    def _close_tree(self) -> Judgement | str | None:
        if self.best_x is None:  # A finite floor is that of a node which was closed without being infeasible.
            return (
                self.driver.close_search(None)
                if self._floor == math.inf
                else "the LP of a decision could not be solved"
            )
        if self._ray is None:
            self._enter_lp(Phase.PRICES, self.best_x)
            return None
        wanted = {"point": self._everywhere(self.best_x), "primal_ray": self._everywhere(self._ray)}
        return self._check_incumbent() and self.lp.check(Status.UNBOUNDED, wanted, of=self.decomposition)

    def start(self) -> History:
        lp, labels, start = self.lp, self.lp.start().labels, self.driver.start
        self.decomposition, self.units, self.withholds, self.layout = (
            lp.decomposition,
            lp.units,
            lp.withholds,
            lp.layout,
        )
        self.blocks, self.linking, self.lattice = lp.blocks, lp.linking, Lattice.of(lp.decomposition)
        entries = math.inf if self.driver.shape.is_lazy else count_entries(lp.decomposition.blocks)
        self._most_candidates = int(np.clip(tuned.ENTRIES_PER_ITERATION / max(entries, 1), *tuned.CANDIDATES))
        if start and start.col_value is not None and not self.driver.attempt.saved:
            self._candidates = [self._rounded(lp.best_x, np.round)]
        return History(labels["link"], labels["block"], tree=True)

    def bounds(self) -> tuple[float, float]:
        return self.units.bounds(self.lower, math.inf if self.has_ray or self.withholds else self.upper)

    def salvage(self) -> None:
        if self.best_x is not None:
            self._check_incumbent()

    def fingerprint(self) -> str:
        given = self.decomposition  # If it was made from listed blocks, nothing else has looked at those.
        return digest(given.lp) if isinstance(given, Split) else self.lp.fingerprint()

    @property
    def has_ray(self) -> bool:
        return self._ray is not None

    @property
    def lower(self) -> float:
        least = min(self._open.bound, self._floor, *(node.bound for node in self._sent))
        is_void = least == math.inf and self.best_x is None
        return (
            -math.inf if self.has_ray else self._relaxed_bound if is_void else max(self._relaxed_bound, least)
        )

    @property
    def upper(self) -> float:
        return self._best_value

    @property
    def _is_finished(self) -> bool:
        is_unbounded = self.has_ray and self.best_x is not None
        return self._phase == Phase.TREE and (is_unbounded or not (self._open or self._sent))

    def _lp_has_done_enough(self) -> bool:
        """The tree needs only a good start from the relaxation, and from a leaf a bound that closes it."""
        lp = self.lp
        if self._phase == Phase.PRICES:
            return False
        if lp.direction is not None:
            return lp.upper < math.inf
        if self._phase == Phase.RELAXATION:
            return relative_gap(*self.units.bounds(lp.lower, lp.upper)) <= tuned.RELAXED_GAP
        return lp.lower >= self._setting.cutoff(self.upper)

    def _go_on_relaxed(self) -> None:
        self._relaxed_iterations += 1
        is_worth_it = self.lp.upper < math.inf and not (self.lp.is_chain or self.lattice.is_empty)
        if is_worth_it and self._relaxed_iterations >= self._next_guess:
            self._phase, self._next_guess = Phase.GUESS, tuned.GUESS_SPACING * self._relaxed_iterations
            self._round_relaxed()

    def _enter_lp(self, phase: Phase, x: Floats) -> None:
        self._phase, self._leaf = phase, x
        accuracy = math.inf if self.best_x is None else self._setting.allowed(self.upper) / 2
        self.lp.restrict(self._fixed_at(x), x, accuracy, self._ray)

    def _leave_lp(self, bound: float) -> None:
        """Go on with the tree. The bound is what a leaf has proved."""
        if self._phase == Phase.LEAF and self._leaf is not None:
            self._leaves = [(self.lattice.decision_in(self._leaf), bound)]
        elif self.lattice.is_empty:
            self._relaxed, self._open = self.lp.best_x, OpenNodes()
        else:
            self._ray, most = self.lp.direction, self.lattice.box[1]
            self._round_relaxed()
            if np.isfinite(most).all():  # With all built, each block shows the least that it can cost.
                self._candidates.append(self._rounded(self.lp.best_x, lambda _: most))
        self._phase = Phase.TREE

    def _search_without_incumbent(self) -> None:
        """Begin the tree again, with all cuts: nodes were closed for a decision that has no point."""
        assert self.best_x is not None
        self.driver.doubt("point")
        self._leaves, self._candidates = [(self.lattice.decision_in(self.best_x), math.inf)], []
        self._open, self._floor = OpenNodes([Node()]), math.inf
        self._phase, self.best_x, self._best_value = Phase.TREE, None, math.inf

    def _check_incumbent(self) -> Judgement:
        assert self.best_x is not None
        self._checked_value, wanted = self.upper, {"point": self._everywhere(self.best_x)}
        return self.lp.check(Status.ITERATION_LIMIT, wanted, ["point"], of=self._fixed_at(self.best_x))

    def _everywhere(self, x: Floats) -> Solution:
        return Solution(self.upper, [Share(None, x)] * len(self.lp.parts))

    def state(self) -> dict[str, Any]:
        """A name's last word tells `in_units` how to convert it."""
        own: dict[str, Any] = {
            key: x for key, name in _POINTS.items() if (x := getattr(self, name)) is not None
        }
        own |= {f"open_{name}": value for name, value in self._open.to_fields(*self._sent).items()}
        own |= {"relaxed_value": self._relaxed_bound, "floor_value": self._floor, "best_value": self.upper}
        own["candidates_x"] = np.reshape([each.x for each in self._candidates], (-1, len(self.units.links)))
        own["are_whole"] = [each.decision is not None for each in self._candidates]
        own["leaves_value"] = np.array([bound for _, bound in self._leaves])
        own |= {"stage": str(self._phase), "solved": self._solved}
        return self.lp.state() | {f"tree/{name}": value for name, value in own.items()}

    def restore(self, saved: Checkpoint) -> None:
        own = section(state := self.lp.converted(saved).state, "tree/")
        self._phase, self._solved = Phase(own["stage"]), own["solved"]
        self._open = OpenNodes.from_fields(section(own, "open_"))
        self._relaxed_bound, self._floor = own["relaxed_value"], own["floor_value"]
        self._best_value = own["best_value"]
        for key, name in _POINTS.items():
            setattr(self, name, own.get(key))
        pending = zip(own["candidates_x"], own["are_whole"], strict=True)
        self._candidates = [
            Candidate(x, self.lattice.decision_in(x) if is_whole else None) for x, is_whole in pending
        ]
        self._leaves = [
            (self.lattice.decision_in(own["leaf_x"]), bound) for bound in own["leaves_value"].tolist()
        ]
        if self._phase in (Phase.LEAF, Phase.PRICES):
            self._enter_lp(self._phase, own["leaf_x"])
        self.lp.take_up(state)

    @property
    def _setting(self) -> Setting:
        assert self._relaxed is not None
        return Setting(
            self.lattice, self.units, len(self.lp.block_names), self.options.tol, self._relaxed, self.has_ray
        )

    def _improve(self, value: float, x: Floats) -> None:
        self._best_value, self.best_x = value, self.lattice.placed(self.lattice.decision_in(x), x)
        self._floor = min(self._floor, self._open.drop_from(self._setting.cutoff(value)))

    def _fixed_at(self, x: Floats) -> Decomposition:
        return self.decomposition.with_integers_at(self.lattice.decision_in(x))

    def _round_relaxed(self) -> None:
        self._relaxed = self.lp.best_x
        self._candidates += [self._rounded(self._relaxed, how) for how in (np.round, np.ceil)]

    def _rounded(self, x: Floats, how: Callable[[Floats], Floats]) -> Candidate:
        decision = np.clip(how(self.lattice.values_in(x).round(6)), *self.lattice.box)
        return Candidate(self.lattice.placed(decision, x), decision)
