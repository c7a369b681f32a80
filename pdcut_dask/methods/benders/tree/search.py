"""A stretch of the tree search, on the master's worker. It ends when the blocks have enough to evaluate."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.methods.benders.tree.branching import Pseudocosts
from pdcut_dask.methods.benders.tree.candidates import Candidate, Candidates
from pdcut_dask.methods.benders.tree.node_lp import NodeLP
from pdcut_dask.methods.benders.tree.nodes import Node, NodeBatch, OpenNodes
from pdcut_dask.model.arrays import Floats
from pdcut_dask.proof.integers import is_whole


@dataclass
class SearchReport:
    nodes: list[Node] = field(default_factory=list)
    """Those that are open now, in place of the ones that were sent."""
    candidates: list[Candidate] = field(default_factory=list)
    subproblem: Floats | None = None
    """The `x` of a decision whose fixed-integer subproblem has to be solved before the search can go on."""
    floor: float = math.inf
    """The least bound of the nodes that were closed."""
    solved: int = 0
    best: tuple[float, Floats] | None = None
    """The value and the `x` of a new incumbent among the last candidates."""


class NodeSearch:
    """All that it keeps is a cache: the open nodes live in the client, and the cuts in the store."""

    def __init__(self, lp: NodeLP, box: Floats, core: Floats) -> None:
        self.lp, self.candidates, self._root = lp, Candidates(lp, box, core), box
        self._pseudocosts = Pseudocosts(box.shape[1])

    def run(self, batch: NodeBatch, new_incumbent: Floats | None) -> SearchReport:
        self.candidates.begin(batch, new_incumbent)
        self._batch, self._open = batch, OpenNodes(batch.nodes)
        self._waiting: list[tuple[float, Floats]] = []
        self._report = report = SearchReport(candidates=self.candidates.chosen)
        while self._open and self._open.bound <= batch.others and report.subproblem is None:
            self._dive(self._open.take(1)[0])
            if report.solved >= tuned.NODES_PER_ITERATION or len(report.candidates) >= batch.most_candidates:
                break
        if self._waiting and batch.affords_subproblem and report.subproblem is None and not report.candidates:
            report.subproblem = min(self._waiting, key=lambda each: each[0])[1]
        report.nodes += self._open.take()
        return report

    def _dive(self, first: Node) -> None:
        """Follow the better child for as long as it stays promising, as that needs few pivots."""
        batch, node = self._batch, first
        origin: tuple[int, int, float] | None = None
        while True:
            box = node.box(self._root)
            bound = node.bound if node.bound >= batch.cutoff else self._solve(node, box)
            if origin:
                self._pseudocosts.note(*origin, min(bound, batch.cutoff) - node.bound)
            gain, node = bound - node.bound, replace(node, bound=max(bound, node.bound))
            if node.bound >= batch.cutoff:
                return self._close(node.bound)
            point = np.clip(self.lp.point(), *box)
            if not len(fractional := np.flatnonzero(~is_whole(point))):
                return self._at_decision(node, box, point, is_first=not origin)
            if not node.depth and self._wants_cuts_at_root(node, gain):
                self.candidates.add_root(point)
                return self._report.nodes.append(node)
            if not origin:
                self.candidates.add_fractional()
            self._tighten(box, point, bound)
            variable, upwards = self._pseudocosts.choose(
                self.lp, box, fractional, bound, batch.cutoff - bound
            )
            children = self._children(node, box, variable, below := math.floor(point[variable]))
            self._open.add(children[1 - upwards])
            node, origin = children[upwards], (variable, upwards, abs(below + upwards - point[variable]))
            least = min(self._open.bound, batch.others)
            is_poor = node.bound > least + tuned.DIVING_SHARE * (batch.cutoff - least)
            if is_poor or node.depth > first.depth + 2 * len(point):
                return self._open.add(node)

    def _solve(self, node: Node, box: Floats) -> float:
        batch, lp, share = self._batch, self.lp, tuned.ROUGHLY if node.depth else 0.0
        self._report.solved += 1
        bound = lp.solve(box, batch.cutoff, batch.accuracy, share)
        for _ in range(int(node.depth <= tuned.ROUNDING_DEPTH) if node.depth else tuned.ROUNDS_AT_ROOT):
            if bound >= batch.cutoff or is_whole(lp.point()).all() or not lp.round_cuts():
                break
            bound = lp.solve(box, batch.cutoff, batch.accuracy, share)
        return bound

    def _close(self, bound: float) -> None:
        self._report.floor = min(self._report.floor, bound)

    def _wants_cuts_at_root(self, node: Node, gain: float) -> bool:
        (fewest, most), room = tuned.ROOT_VISITS, min(self._batch.cutoff - node.bound, abs(node.bound))
        allowed = most if gain > tuned.WORTH_A_VISIT * room else fewest
        return self._batch.visits > 0 and self._batch.solved < allowed

    def _at_decision(self, node: Node, box: Floats, point: Floats, is_first: bool) -> None:
        """Being nearly whole closes no node, or a big M could hide its optimum. Only a bound does."""
        decision, report = np.round(point), self._report
        if (known := self.candidates.settled_at(decision)) is None:
            is_due = not report.candidates and (is_first or math.isinf(self._batch.best))
            if not self.candidates.add_decision(decision):
                self._waiting.append((node.bound, x := self.lp.x(decision)))
                report.subproblem = x if is_due else None
            report.nodes.append(node)
        elif (box[0] == box[1]).all():
            self._close(max(known, node.bound))
        else:
            variable = int(np.where(box[0] < box[1], np.abs(point - decision), -1).argmax())
            is_above = point[variable] < decision[variable] or decision[variable] == box[1, variable]
            self._open.add(*self._children(node, box, variable, decision[variable] - is_above))

    def _children(self, node: Node, box: Floats, variable: int, below: float) -> list[Node]:
        lower, upper = box.copy(), box.copy()
        lower[1, variable], upper[0, variable] = below, below + 1
        return [node.child(each, self._root) for each in (lower, upper)]

    def _tighten(self, box: Floats, point: Floats, bound: float) -> None:
        """Cut off the values whose reduced cost alone takes them past the incumbent."""
        if not math.isfinite(room := self._batch.best - bound + self._batch.accuracy):
            return
        reduced = self.lp.reduced_costs()
        counts = np.abs(reduced) * tuned.LONGEST_REACH > room
        reach = np.floor(room / np.where(counts, np.abs(reduced), 1.0))
        at_lower = counts & (reduced > 0) & (point == box[0])
        at_upper = counts & (reduced < 0) & (point == box[1])
        box[1] = np.where(at_lower, np.minimum(box[1], point + reach), box[1])
        box[0] = np.where(at_upper, np.maximum(box[0], point - reach), box[0])
