"""Benders decomposition with integer links, in the client: the phases of a run."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pdcut_dask.blocks.decomposition import Decomposition, Units, digest
from pdcut_dask.blocks.split import Split
from pdcut_dask.blocks.variation import count_entries
from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.methods.benders.method import MASTER, Benders
from pdcut_dask.methods.benders.tree.candidates import Candidate
from pdcut_dask.methods.benders.tree.master import Setting, TreeMaster
from pdcut_dask.methods.benders.tree.nodes import Lattice, Node, NodeBatch, OpenNodes
from pdcut_dask.methods.benders.tree.state import Phase, TreeState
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


class BranchAndCut(Method):
    """In the tree, all batches evaluate several candidates, and then the master searches until it has more.

    In the other phases an iteration is one of `lp`, the method for LPs, on the same parts and the same store.
    """

    name = Benders.name
    units: Units

    def __init__(self, driver: Driver) -> None:
        super().__init__(driver)
        self.lp, self.tree = Benders(driver, TreeMaster, tuned.TREE_CLUSTERS), TreeState()
        self._relaxed_iterations, self._next_guess = 0, tuned.GUESS_SPACING
        self._credit, self._failures = 0, 0
        self._termination: Termination | None = None
        self._checked_value = math.inf

    def run(self) -> Judgement | str:
        tree = self.tree
        while True:
            phase = tree.phase
            step = {Phase.TREE: self._search, Phase.GUESS: self._guess}.get(phase, self._iterate_lp)()
            self._credit += {Phase.TREE: tuned.SUBPROBLEM_CREDIT, Phase.SUBPROBLEM: -1}.get(phase, 0)
            step.figures = {"nodes": tree.solved, "open_nodes": len(tree.open) + len(tree.sent)}
            if self.withholds and not tree.has_ray and tree.upper not in (self._checked_value, math.inf):
                self._check_incumbent()  # It may break a huge bound.
            self.driver.record(step)
            if self._failures >= tuned.SEARCH_FAILURES:
                return step.trouble
            if phase not in (Phase.TREE, Phase.GUESS) and (ending := self._test_lp(step)) is not None:
                return ending
            if tree.is_finished and (ending := self._close_tree()) is not None:
                return ending
            if (depth := tree.open.depth) > tuned.DEPTH + tuned.DEPTH_PER_VARIABLE * len(self.lattice.links):
                return f"the tree is {depth:,} levels deep; give the integer variables tighter bounds"

    def _search(self) -> CutStep:
        """Cut at the candidates, prune the nodes that cannot beat the incumbent, and branch on the rest."""
        tree, setting = self.tree, self._setting
        tree.sent = tree.sent or tree.open.take(tuned.NODES_PER_ITERATION)
        batch = NodeBatch(
            tree.sent,
            tree.open.bound,
            tree.upper,
            setting.cutoff(tree.upper),
            setting.allowed(tree.lower if tree.incumbent is None else tree.upper) / 20,
            tree.solved,
            self._most_candidates,
            0 if self.lp.is_chain else tuned.VISITS,
            self._credit >= 0,
        )
        step, report = self._evaluate("search", setting, batch, tree.candidates, tree.settled)
        self._failures = 0 if report else self._failures + 1
        if report:
            tree.open.add(*report.nodes)
            tree.sent, tree.candidates, tree.settled = [], report.candidates, []
            tree.floor, tree.solved = min(tree.floor, report.floor), tree.solved + report.solved
            if report.best:
                self._improve(*report.best)
            if report.subproblem is not None:
                self._enter_lp(Phase.SUBPROBLEM, report.subproblem)
        return step

    def _guess(self) -> CutStep:
        tree = self.tree
        step, values = self._evaluate("values_of", tree.candidates, False)
        for candidate, value in zip(tree.candidates, values or (), strict=False):
            if value < tree.upper:
                self._improve(value, candidate.x)
        tree.phase, tree.candidates = Phase.RELAXATION, []
        return step

    def _evaluate(self, then: str, *arguments: Any) -> tuple[CutStep, Any]:
        """Have the batches evaluate the candidates. Return also what the master makes of that."""
        self.lp.prepare()
        points = [candidate.x for candidate in self.tree.candidates]
        reports = self.driver.iterate(
            [self.lp.for_batches("evaluate_all", (points,)), [Call(MASTER, "master", then, arguments)]]
        )
        batches = [  # The history shows the first candidate, with the loads of all.
            replace(found[0], loads=np.sum([each.loads for each in found], axis=0)) if found else None
            for found in (report.answer for report in reports[0])
        ]
        x = points[0] if points else self.units.links * math.nan
        return self.lp.step_of(reports, x, batches), reports[1][0].answer

    def _iterate_lp(self) -> CutStep:
        step, lp, tree = self.lp.iterate(), self.lp, self.tree
        if tree.phase == Phase.RELAXATION:
            tree.relaxed_bound = lp.lower
        elif tree.phase == Phase.SUBPROBLEM and lp.upper < tree.upper:
            self._improve(0.0 if tree.has_ray else lp.upper, lp.best_x)
        return step

    def _test_lp(self, step: CutStep) -> Judgement | str | None:
        """Leave the LP if it is done. Return what ends the run, if anything does."""
        phase, ending = self.tree.phase, None
        if step.claim == Status.INFEASIBLE or not self._lp_has_done_enough():
            closes = phase != Phase.SUBPROBLEM  # A subproblem needs a finer gap than the run.
            self._termination = self._termination or Termination(self.lp, closes=closes, backs_bounds=False)
            if not (ending := self._termination.test(step)):
                if phase == Phase.RELAXATION:
                    self._go_on_relaxed()
                return None
        self._termination = None
        status = ending.result.status if isinstance(ending, Judgement) and ending.result else None
        is_infeasible = status == Status.INFEASIBLE
        if phase == Phase.PRICES and is_infeasible:
            self._search_without_incumbent()
        elif phase == Phase.PRICES:
            if isinstance(ending, Judgement) and status == Status.OPTIMAL:
                return self.driver.close_search(ending)
            return ending
        elif ending and phase == Phase.RELAXATION and (is_infeasible or math.isinf(self.lp.lower)):
            return ending
        else:
            self._leave_lp(math.inf if is_infeasible else self.lp.lower)
        return None

    def _close_tree(self) -> Judgement | str | None:
        tree = self.tree
        if tree.incumbent is None:
            if tree.floor == math.inf:  # Every node was infeasible.
                return self.driver.close_search(None)
            return "the LP of a decision could not be solved"
        if tree.ray is None:
            self._enter_lp(Phase.PRICES, tree.incumbent)
            return None
        wanted = {"point": self._everywhere(tree.incumbent), "primal_ray": self._everywhere(tree.ray)}
        return self._check_incumbent() and self.lp.check(Status.UNBOUNDED, wanted, of=self.decomposition)

    def start(self) -> History:
        lp, labels, start = self.lp, self.lp.start().labels, self.driver.start
        self.decomposition, self.units = lp.decomposition, lp.units
        self.withholds, self.layout = lp.withholds, lp.layout
        self.blocks, self.linking, self.lattice = lp.blocks, lp.linking, Lattice.of(lp.decomposition)
        entries = math.inf if self.driver.shape.is_lazy else count_entries(lp.decomposition.blocks)
        self._most_candidates = int(np.clip(tuned.ENTRIES_PER_ITERATION / max(entries, 1), *tuned.CANDIDATES))
        if start and start.col_value is not None and not self.driver.attempt.saved:
            self.tree.candidates = [self._rounded(lp.best_x, np.round)]
        return History(labels["link"], labels["block"], tree=True)

    def bounds(self) -> tuple[float, float]:
        upper = math.inf if self.tree.has_ray or self.withholds else self.tree.upper
        return self.units.bounds(self.tree.lower, upper)

    def salvage(self) -> None:
        if self.tree.incumbent is not None:
            self._check_incumbent()

    def fingerprint(self) -> str:
        given = self.decomposition  # If it was made from listed blocks, nothing else has looked at those.
        return digest(given.lp) if isinstance(given, Split) else self.lp.fingerprint()

    def _lp_has_done_enough(self) -> bool:
        """The relaxation need give only a good start, and a subproblem a bound that closes its decision."""
        lp = self.lp
        if self.tree.phase == Phase.PRICES:
            return False
        if lp.direction is not None:
            return lp.upper < math.inf
        if self.tree.phase == Phase.RELAXATION:
            return relative_gap(*self.units.bounds(lp.lower, lp.upper)) <= tuned.RELAXED_GAP
        return lp.lower >= self._setting.cutoff(self.tree.upper)

    def _go_on_relaxed(self) -> None:
        self._relaxed_iterations += 1
        is_worth_it = self.lp.upper < math.inf and not (self.lp.is_chain or self.lattice.is_empty)
        if is_worth_it and self._relaxed_iterations >= self._next_guess:
            self.tree.phase, self._next_guess = Phase.GUESS, tuned.GUESS_SPACING * self._relaxed_iterations
            self._round_relaxed()

    def _enter_lp(self, phase: Phase, x: Floats) -> None:
        tree = self.tree
        tree.phase, tree.fixed = phase, x
        accuracy = math.inf if tree.incumbent is None else self._setting.allowed(tree.upper) / 2
        self.lp.restrict(self._fixed_at(x), x, accuracy, tree.ray)

    def _leave_lp(self, bound: float) -> None:
        """Go on with the tree. The bound is what a subproblem has proved."""
        tree = self.tree
        if tree.phase == Phase.SUBPROBLEM and tree.fixed is not None:
            tree.settled = [(self.lattice.decision_in(tree.fixed), bound)]
        elif self.lattice.is_empty:
            tree.relaxed, tree.open = self.lp.best_x, OpenNodes()
        else:
            tree.ray, most = self.lp.direction, self.lattice.box[1]
            self._round_relaxed()
            if np.isfinite(most).all():  # With all built, each block shows the least that it can cost.
                tree.candidates.append(self._rounded(self.lp.best_x, lambda _: most))
        tree.phase = Phase.TREE

    def _search_without_incumbent(self) -> None:
        """Begin the tree again, with all cuts: nodes were closed for a decision that has no point."""
        tree = self.tree
        assert tree.incumbent is not None
        self.driver.doubt("point")
        tree.settled, tree.candidates = [(self.lattice.decision_in(tree.incumbent), math.inf)], []
        tree.open, tree.floor = OpenNodes([Node()]), math.inf
        tree.phase, tree.incumbent, tree.upper = Phase.TREE, None, math.inf

    def _check_incumbent(self) -> Judgement:
        x, self._checked_value = self.tree.incumbent, self.tree.upper
        assert x is not None
        wanted = {"point": self._everywhere(x)}
        return self.lp.check(Status.ITERATION_LIMIT, wanted, ["point"], of=self._fixed_at(x))

    def _everywhere(self, x: Floats) -> Solution:
        return Solution(self.tree.upper, [Share(None, x)] * len(self.lp.parts))

    def state(self) -> dict[str, Any]:
        own = self.tree.to_fields(len(self.units.links))
        return self.lp.state() | {f"tree/{name}": value for name, value in own.items()}

    def restore(self, saved: Checkpoint) -> None:
        state = self.lp.converted(saved).state
        self.tree.take_up(section(state, "tree/"), self.lattice)
        if self.tree.phase in (Phase.SUBPROBLEM, Phase.PRICES):
            self._enter_lp(self.tree.phase, state["tree/leaf_x"])
        self.lp.take_up(state)

    @property
    def _setting(self) -> Setting:
        tree, clusters = self.tree, len(self.lp.block_names)
        assert tree.relaxed is not None
        return Setting(self.lattice, self.units, clusters, self.options.tol, tree.relaxed, tree.has_ray)

    def _improve(self, value: float, x: Floats) -> None:
        tree = self.tree
        tree.upper, tree.incumbent = value, self.lattice.placed(self.lattice.decision_in(x), x)
        tree.floor = min(tree.floor, tree.open.drop_from(self._setting.cutoff(value)))

    def _fixed_at(self, x: Floats) -> Decomposition:
        return self.decomposition.with_integers_at(self.lattice.decision_in(x))

    def _round_relaxed(self) -> None:
        self.tree.relaxed = self.lp.best_x
        self.tree.candidates += [self._rounded(self.tree.relaxed, how) for how in (np.round, np.ceil)]

    def _rounded(self, x: Floats, how: Callable[[Floats], Floats]) -> Candidate:
        decision = np.clip(how(self.lattice.values_in(x).round(6)), *self.lattice.box)
        return Candidate(self.lattice.placed(decision, x), decision)
