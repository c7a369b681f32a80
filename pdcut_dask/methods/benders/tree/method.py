"""Benders decomposition with integer links, in the client: the stages of a run, and the open nodes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from enum import StrEnum
from typing import Any

import numpy as np

from pdcut_dask.blocks.decomposition import Decomposition, digest
from pdcut_dask.blocks.members import count_entries, is_lazy
from pdcut_dask.blocks.split import Split
from pdcut_dask.methods.benders.method import MASTER, Benders
from pdcut_dask.methods.benders.segments import Evaluation
from pdcut_dask.methods.benders.tree.candidates import Candidate
from pdcut_dask.methods.benders.tree.master import Setting, TreeMaster
from pdcut_dask.methods.benders.tree.nodes import Errand, Lattice, Node, OpenNodes
from pdcut_dask.methods.benders.tree.search import Outcome
from pdcut_dask.methods.block_solver import Share
from pdcut_dask.methods.cutting import CuttingMethod, Solution
from pdcut_dask.methods.method import Referee
from pdcut_dask.methods.protocol import Call, Graph, Report, Runner, Step
from pdcut_dask.model.arrays import Floats, Packed
from pdcut_dask.model.history import History
from pdcut_dask.model.options import Options
from pdcut_dask.model.packing import section
from pdcut_dask.model.result import Result, Status, relative_gap

_MOST_GROUPS = 32
"""Each node's LP has a row or more for every group."""
_NODES_PER_ITERATION = 64
_CANDIDATES, _ENTRIES_PER_ITERATION = (4, 16), 4_000_000
"""Small blocks get more candidates at once, as Dask's overhead would outweigh their evaluation."""
_VISITS = 4
"""After so many evaluations, a decision's continuous links get a stabilised LP; a chain's at once."""
_LEAF_CREDIT = 2
"""An iteration of the tree earns so many for leaves that may give a better decision, but are not yet due."""
_RELAXED_GAP = 1e-3
_GUESS_SPACING = 4
"""Guesses follow iterations 4, 16, 64 and so on, as the bounds of the relaxation do."""
_POINTS = {"relaxed_x": "_relaxed", "ray_x": "_ray", "leaf_x": "_leaf", "best_x": "best_x"}
"""The attributes that hold an `x`, by their names in a checkpoint."""


class Stage(StrEnum):
    RELAXATION = "relaxation"
    GUESS = "guess"
    """Roundings of its best point so far, so that a long relaxation does not hold back all decisions."""
    TREE = "tree"
    LEAF = "leaf"
    """The LP of one decision, in its continuous links."""
    PRICES = "prices"
    """The same for the best decision, once the tree is finished."""


class BranchAndCut(CuttingMethod):
    """In the tree, all batches evaluate several candidates, and then the master searches until it has more.

    In the other stages an iteration is one of `lp`, the method for LPs, on the same parts and the same store.
    """

    name = Benders.name
    split = staticmethod(Benders.split)

    def __init__(self, decomposition: Decomposition, options: Options) -> None:
        super().__init__(decomposition, options)
        self.lp = Benders(decomposition, options, TreeMaster, _MOST_GROUPS)
        self.parts, self.block_names = self.lp.parts, self.lp.block_names
        self.stage, self.was_in_lp = Stage.RELAXATION, True
        """The stage of the next iteration, and whether the last was one of `lp`."""
        self._relaxed_iterations, self._next_guess, self._credit = 0, _GUESS_SPACING, 0
        self.failures = 0
        """How many searches in a row have met trouble."""
        self.lattice = Lattice.of(decomposition)
        self._open, self._sent = OpenNodes([Node()]), list[Node]()
        self._relaxed_bound, self._floor, self._best_value, self._solved = -math.inf, math.inf, math.inf, 0
        self.best_x: Floats | None = None
        self._relaxed: Floats | None = None
        self._ray: Floats | None = None
        self._leaf: Floats | None = None
        self._candidates, self._leaves = list[Candidate](), list[tuple[Floats, float]]()
        entries = math.inf if is_lazy(decomposition.blocks) else count_entries(decomposition.blocks)
        self._most_candidates = int(np.clip(_ENTRIES_PER_ITERATION / max(entries, 1), *_CANDIDATES))

    def describe(self) -> list[str]:
        return [f"{self.lp.describe()[0]} ({len(self.lattice.links):,} integer), one search tree"]

    def new_history(self) -> History:
        return History(self.decomposition.link_names, self.block_names, tree=True)

    def referee(self, runner: Runner, patience: Callable[[], float]) -> Referee:
        from pdcut_dask.methods.benders.tree.referee import TreeReferee

        return TreeReferee(self, runner, patience)

    def fingerprint(self, runner: Runner, seconds: float) -> str:
        given = self.decomposition  # If it was made from listed blocks, nothing else has looked at those.
        return (
            digest(replace(given.original, leeway=None))
            if isinstance(given, Split)
            else super().fingerprint(runner, seconds)
        )

    def arrange_as(self, state: Mapping[str, Any]) -> None:
        self.lp.arrange_as(state)
        self.block_names = self.lp.block_names

    def start_from(self, x: Floats, bases: Packed | None) -> None:
        self.lp.start_from(x, bases)
        self._candidates = [self._rounded(self.scaled(x), np.round)]

    def arrange(self, runner: Runner, seconds: float) -> None:
        self.lp.arrange(runner, seconds)
        self.parts = self.lp.parts

    def prepare(self, runner: Runner, seconds: float) -> None:
        self.arrange(runner, seconds)
        self.lp.prepare(runner, seconds)
        self.parts = self.lp.parts

    def iteration(self) -> Graph:
        if self.stage not in (Stage.TREE, Stage.GUESS):
            return self.lp.iteration()
        evaluations = self.lp.for_batches("evaluate_all", ([candidate.x for candidate in self._candidates],))
        if self.stage == Stage.GUESS:
            return evaluations, [Call(MASTER, "master", "values_of", (self._candidates, False))]
        setting, self._sent = self._setting, self._sent or self._open.take(_NODES_PER_ITERATION)
        accuracy = setting.allowed(self.lower if self.best_x is None else self.upper) / 20
        limits = (
            self._solved,
            _NODES_PER_ITERATION,
            self._most_candidates,
            0 if self.lp.is_chain else _VISITS,
            self._credit >= 0,
        )
        errand = Errand(
            self._sent, self._open.bound, self.upper, setting.cutoff(self.upper), accuracy, *limits
        )
        return evaluations, [
            Call(MASTER, "master", "search", (setting, errand, self._candidates, self._leaves))
        ]

    def absorb(self, reports: list[list[Report]]) -> Step:
        stage = self.stage
        self.was_in_lp = stage not in (Stage.TREE, Stage.GUESS)
        if self.was_in_lp:
            step = self._absorb_lp(reports)
        else:
            first = self._candidates[0].x if self._candidates else self.units.links * math.nan
            step = self.lp.step_of(first, [Evaluation.of_several(report.answer) for report in reports[0]])
            (self._absorb_search if self.stage == Stage.TREE else self._absorb_guess)(reports[1][0].answer)
        self._credit += {Stage.TREE: _LEAF_CREDIT, Stage.LEAF: -1}.get(stage, 0)
        step.figures = {"nodes": self._solved, "open_nodes": len(self._open) + len(self._sent)}
        return step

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
    def is_finished(self) -> bool:
        is_unbounded = self.has_ray and self.best_x is not None
        return self.stage == Stage.TREE and (is_unbounded or not (self._open or self._sent))

    @property
    def is_all_infeasible(self) -> bool:
        """Whether every node that has been closed was closed for having no point."""
        return self._floor == math.inf

    @property
    def depth(self) -> int:
        """That of the next node."""
        return self._open.depth

    def lp_has_done_enough(self) -> bool:
        """The tree needs only a good start from the relaxation, and from a leaf a bound that closes it."""
        lp = self.lp
        if self.stage == Stage.PRICES:
            return False
        if lp.direction is not None:
            return lp.upper < math.inf
        if self.stage == Stage.RELAXATION:
            return relative_gap(*self.units.bounds(lp.lower, lp.upper)) <= _RELAXED_GAP
        return lp.lower >= self._setting.cutoff(self.upper)

    def go_on_relaxed(self) -> None:
        self._relaxed_iterations += 1
        is_worth_it = self.lp.upper < math.inf and not (self.lp.is_chain or self.lattice.is_empty)
        if is_worth_it and self._relaxed_iterations >= self._next_guess:
            self.stage, self._next_guess = Stage.GUESS, _GUESS_SPACING * self._relaxed_iterations
            self._round_relaxed()

    def enter_lp(self, stage: Stage, x: Floats) -> None:
        self.stage, self._leaf = stage, x
        accuracy = math.inf if self.best_x is None else self._setting.allowed(self.upper) / 2
        self.lp.restrict(self._fixed_at(x), x, accuracy, self._ray)

    def leave_lp(self, bound: float) -> None:
        """Go on with the tree. The bound is what a leaf has proved."""
        if self.stage == Stage.LEAF and self._leaf is not None:
            self._leaves = [(self.lattice.decision_in(self._leaf), bound)]
        elif self.lattice.is_empty:
            self._relaxed, self._open = self.lp.best_x, OpenNodes()
        else:
            self._ray, most = self.lp.direction, self.lattice.box[1]
            self._round_relaxed()
            if np.isfinite(most).all():  # With all built, each block shows the least that it can cost.
                self._candidates.append(self._rounded(self.lp.best_x, lambda _: most))
        self.stage = Stage.TREE

    def search_without_best(self) -> None:
        """Begin the tree again, with all cuts: nodes were closed for a decision that has no point."""
        assert self.best_x is not None
        self._leaves, self._candidates = [(self.lattice.decision_in(self.best_x), math.inf)], []
        self._open, self._floor = OpenNodes([Node()]), math.inf
        self.stage, self.best_x, self._best_value = Stage.TREE, None, math.inf

    def solutions(self) -> dict[str, Solution | None]:
        def everywhere(x: Floats | None) -> Solution | None:
            return None if x is None else Solution(self.upper, [Share(None, x)] * len(self.parts))

        return {"point": everywhere(self.best_x), "primal_ray": everywhere(self._ray)}

    def check_best(self, claim: Status, runner: Runner, seconds: float) -> Result:
        """Judge the best decision on the user's model, and for `unbounded` the ray too."""
        assert self.best_x is not None
        found = {name: solution for name, solution in self.solutions().items() if solution}
        if claim != Status.UNBOUNDED:
            return self.conclude(
                claim, {"point": found["point"]}, runner, seconds, self._fixed_at(self.best_x)
            )
        point = self.check_best(Status.ITERATION_LIMIT, runner, seconds).col_value
        return replace(self.conclude(claim, found, runner, seconds), col_value=point)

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
        own |= {"stage": str(self.stage), "solved": self._solved}
        return self.lp.state() | {f"tree/{name}": value for name, value in own.items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        own = section(state, "tree/")
        self.stage, self._solved = Stage(own["stage"]), own["solved"]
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
        if self.stage in (Stage.LEAF, Stage.PRICES):
            self.enter_lp(self.stage, own["leaf_x"])
        self.lp.restore(state)

    @property
    def _setting(self) -> Setting:
        assert self._relaxed is not None
        return Setting(
            self.lattice, self.units, len(self.block_names), self.options.tol, self._relaxed, self.has_ray
        )

    def _absorb_lp(self, reports: list[list[Report]]) -> Step:
        step, lp = self.lp.absorb(reports), self.lp
        if self.stage == Stage.RELAXATION:
            self._relaxed_bound = lp.lower
        elif self.stage == Stage.LEAF and lp.upper < self.upper:
            self._improve(0.0 if self.has_ray else lp.upper, lp.best_x)
        return step

    def _absorb_guess(self, values: list[float] | None) -> None:
        for candidate, value in zip(self._candidates, values or (), strict=False):
            if value < self.upper:
                self._improve(value, candidate.x)
        self.stage, self._candidates = Stage.RELAXATION, []

    def _absorb_search(self, outcome: Outcome | None) -> None:
        self.failures = 0 if outcome else self.failures + 1
        if outcome:
            self._open.add(*outcome.nodes)
            self._sent, self._candidates, self._leaves = [], outcome.candidates, []
            self._floor, self._solved = min(self._floor, outcome.floor), self._solved + outcome.solved
            if outcome.best:
                self._improve(*outcome.best)
            if outcome.leaf is not None:
                self.enter_lp(Stage.LEAF, outcome.leaf)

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
