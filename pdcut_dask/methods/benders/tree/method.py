"""Benders decomposition with integer links, in the client: the stages of a run, and the open nodes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from enum import StrEnum
from typing import Any

import numpy as np

from pdcut_dask.methods.benders.segments import Evaluation
from pdcut_dask.methods.benders.tree.knobs import K
from pdcut_dask.methods.benders.tree.master import Setting, TreeMaster
from pdcut_dask.methods.benders.tree.nodes import Node, OpenNodes
from pdcut_dask.methods.benders.tree.search import Candidate, Errand, Outcome
from pdcut_dask.methods.block_solver import Share
from pdcut_dask.methods.cutting import CuttingMethod, Solution
from pdcut_dask.methods.benders.method import Benders
from pdcut_dask.methods.method import Referee
from pdcut_dask.methods.protocol import Call, Graph, Report, Runner, Step
from pdcut_dask.model.arrays import Floats, Packed
from pdcut_dask.model.history import History
from pdcut_dask.model.options import Options
from pdcut_dask.model.packing import section
from pdcut_dask.model.result import Result, Status
from pdcut_dask.proof.integers import whole_bounds
from pdcut_dask.structure.decomposition import Decomposition, digest
from pdcut_dask.structure.members import count_entries, is_lazy
from pdcut_dask.structure.split import Split

_MOST_GROUPS = K("GROUPS", 50)
_NODES = K("NODES", 200)
_RELAXED_GAP = K("RGAP", 1e-3)


class Stage(StrEnum):
    RELAXATION = "relaxation"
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
        self.lp, self.stage = Benders(decomposition, options, TreeMaster, _MOST_GROUPS), Stage.RELAXATION
        linking, integers = decomposition.linking, decomposition.integers
        self._scale = self.units.links[integers]
        self._box = np.array(whole_bounds(linking.lower[integers] * self._scale, linking.upper[integers] * self._scale))
        self._open, self._sent = OpenNodes([Node()]), list[Node]()
        self._floor, self._solved, self._relaxed_bound = math.inf, 0, -math.inf
        self._relaxed = self._ray = self._leaf = self._guess = None
        self.best: tuple[float, Floats] | None = None
        self._candidates: list[Candidate] = []
        self._settled: list[tuple[Floats, float]] = []
        entries = 10**6 if is_lazy(decomposition.blocks) else count_entries(decomposition.blocks)
        self._most_candidates = K("CAND", int(np.clip(4 * 10**6 // max(entries, 1), 4, 16)))
        self.failures, self.last_stage = 0, self.stage

    @property
    def parts(self):
        return self.lp.parts

    @property
    def block_names(self):
        return self.lp.block_names

    def describe(self) -> list[str]:
        return [f"{self.lp.describe()[0]}, {len(self._scale):,} of them integer, in one search tree"]

    def new_history(self) -> History:
        return History(self.decomposition.link_names, self.block_names, tree=True)

    def referee(self, runner: Runner, patience: Callable[[], float]) -> Referee:
        from pdcut_dask.methods.benders.tree.referee import TreeReferee

        return TreeReferee(self, runner, patience)

    def fingerprint(self, runner: Runner, seconds: float) -> str:
        given = self.decomposition  # If it was made from listed blocks, nothing else has looked at those.
        return digest(given.original) if isinstance(given, Split) else super().fingerprint(runner, seconds)

    def arrange_as(self, state: Mapping[str, Any]) -> None:
        self.lp.arrange_as(state)

    def start_from(self, x: Floats, bases: Packed | None) -> None:
        self.lp.start_from(x, bases)
        self._candidates = [self._rounded(self.scaled(x))]

    def arrange(self, runner: Runner, seconds: float) -> None:
        self.lp.arrange(runner, seconds)

    def prepare(self, runner: Runner, seconds: float) -> None:
        self.lp.prepare(runner, seconds)

    def iteration(self) -> Graph:
        if self.stage != Stage.TREE:
            return self.lp.iteration()
        setting, self._sent = self.setting, self._sent or self._open.take(_NODES)
        accuracy = setting.allowed(self.upper if self.best else self.lower) / 20
        visits = 0 if self.lp.is_chain else K("VISITS", 4)
        limits = _NODES, self._most_candidates, visits
        errand = Errand(self._sent, self._open.bound, self.upper, setting.cutoff(self.upper), accuracy, *limits)
        return (
            self.lp.for_batches("evaluate_all", ([candidate.x for candidate in self._candidates],)),
            [Call(0, "master", "search", (setting, self._candidates, self._settled, errand))],
        )

    def absorb(self, reports: list[list[Report]]) -> Step:
        self.last_stage = self.stage
        step = self._absorb_search(reports) if self.stage == Stage.TREE else self._absorb_lp(reports)
        step.figures = {"nodes": self._solved, "open_nodes": len(self._open) + len(self._sent)}
        return step

    @property
    def setting(self) -> Setting:
        given, groups = self.decomposition, len(self.block_names)
        assert self._relaxed is not None
        return Setting(given.linking, given.integers, self._box, self.units, groups, self.options.tol, self._relaxed, self.has_ray)

    @property
    def has_ray(self) -> bool:
        return self._ray is not None

    @property
    def lower(self) -> float:
        if self.has_ray:
            return -math.inf
        return max(self._relaxed_bound, min(self._open.bound, self._floor, *(node.bound for node in self._sent)))

    @property
    def upper(self) -> float:
        return self.best[0] if self.best else math.inf

    @property
    def is_finished(self) -> bool:
        return self.stage == Stage.TREE and (not (self._open or self._sent) or (self.has_ray and bool(self.best)))

    @property
    def has_lost_a_node(self) -> bool:
        """Without a decision, only an infeasible node can be closed in good order."""
        return not self.best and self._floor < math.inf

    def lp_has_done_enough(self) -> bool:
        """The tree needs only a good start from the relaxation, and from a leaf only that it can be closed."""
        lp = self.lp
        if self.stage == Stage.RELAXATION:
            if lp.direction is not None:
                return lp.upper < math.inf
            size = abs(self.units.offset / self.units.value + lp.upper) + 1 / abs(self.units.value)
            return lp.upper - lp.lower <= _RELAXED_GAP * size < math.inf
        if self.has_ray:
            return bool(self.best)
        return self.stage == Stage.LEAF and lp.lower >= self.upper - self.setting.allowed(self.upper)

    def leave_lp(self, bound: float) -> None:
        """Go on with the tree. The bound is what the LP has proved."""
        if self.stage == Stage.LEAF:
            self._settled = [(self._leaf, bound)]
        else:
            self._relaxed, self._ray = self.lp.best_x, self.lp.direction
            if (self._box[0] > self._box[1]).any():
                self._open, self._candidates = OpenNodes(), []
            else:
                self._candidates += [self._rounded(self._relaxed), self._rounded(self._relaxed, np.ceil)]
                if np.isfinite(self._box[1]).all() and not self.lp.is_chain:
                    self._candidates.append(self._rounded(self._relaxed, lambda _: self._box[1]))
        self.stage = Stage.TREE

    def enter_lp(self, stage: Stage, x: Floats) -> None:
        self.stage, self._leaf = stage, self._decision(x)
        self.lp.restrict(self.decomposition.with_integers_at(self._leaf), x, self.setting.allowed(self.upper) / 2 if self.best else math.inf, self._ray)

    def solutions(self) -> dict[str, Solution | None]:
        def everywhere(x: Floats | None) -> Solution | None:
            return None if x is None else Solution(self.upper, [Share(None, x)] * len(self.parts))

        return {"point": everywhere(self.best and self.best[1]), "primal_ray": everywhere(self._ray)}

    def check_best(self, claim: Status, runner: Runner, seconds: float) -> Result:
        assert self.best
        found = {name: solution for name, solution in self.solutions().items() if solution}
        fixed = self.decomposition.with_integers_at(self._decision(self.best[1]))
        if claim != Status.UNBOUNDED:
            return self.conclude(claim, {"point": found["point"]}, runner, seconds, fixed)
        point = self.check_best(Status.ITERATION_LIMIT, runner, seconds).col_value
        return replace(self.conclude(claim, found, runner, seconds), col_value=point)

    def state(self) -> dict[str, Any]:
        state = {**self.lp.state(), "stage": str(self.stage), "solved": self._solved}
        state |= {f"open_{name}": value for name, value in self._open.to_fields(*self._sent).items()}
        state |= {"floor_value": self._floor, "relaxed_value": self._relaxed_bound, "decision_value": self.upper}
        points = {"relaxed_x": self._relaxed, "ray_x": self._ray, "leaf": self._leaf, "decision_x": self.best and self.best[1]}
        return state | {name: point for name, point in points.items() if point is not None}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.stage, self._solved = Stage(state["stage"]), state["solved"]
        self._open = OpenNodes.from_fields(section(state, "open_"))
        self._floor, self._relaxed_bound = state["floor_value"], state["relaxed_value"]
        self._relaxed, self._ray, self._leaf = map(state.get, ("relaxed_x", "ray_x", "leaf"))
        self.best = (state["decision_value"], state["decision_x"]) if "decision_x" in state else None
        if self.stage in (Stage.LEAF, Stage.PRICES):
            self.enter_lp(self.stage, state["trial_x"] if self.stage == Stage.LEAF else state["decision_x"])
        else:
            self.lp.restore(state)

    def _absorb_lp(self, reports: list[list[Report]]) -> Step:
        step, lp = self.lp.absorb(reports), self.lp
        if self.stage == Stage.RELAXATION:
            self._relaxed_bound = lp.lower
        elif self.stage == Stage.LEAF and lp.upper < self.upper:
            self._improve(0.0 if self.has_ray else lp.upper, lp.best_x)
        return step

    def _absorb_search(self, reports: list[list[Report]]) -> Step:
        first = self._candidates[0].x if self._candidates else self._relaxed * math.nan
        step = self.lp.step_of(first, [Evaluation.of_several(report.answer) for report in reports[0]])
        outcome: Outcome | None = reports[1][0].answer
        self.failures = 0 if outcome else self.failures + 1
        if outcome:
            self._open.add(*outcome.nodes)
            self._sent, self._candidates, self._settled = [], outcome.candidates, []
            self._floor, self._solved = min(self._floor, outcome.floor), self._solved + outcome.solved
            if outcome.best:
                self._improve(outcome.best[0], outcome.best[1].x)
            if outcome.leaf:
                self.enter_lp(Stage.LEAF, outcome.leaf.x)
        return step

    def _improve(self, value: float, x: Floats) -> None:
        self.best = value, x
        self._floor = min(self._floor, self._open.drop_from(self.setting.cutoff(value)))

    def _decision(self, x: Floats) -> Floats:
        return np.round(x[self.decomposition.integers] * self._scale) + 0.0

    def _rounded(self, x: Floats, how: Callable[[Floats], Floats] = np.round) -> Candidate:
        x, integers = x.copy(), self.decomposition.integers
        decision = np.clip(how(np.round(x[integers] * self._scale, 6)), *self._box) + 0.0
        x[integers] = decision / self._scale
        return Candidate(x, decision)
