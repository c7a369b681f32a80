"""A stretch of the tree search, on the master's worker. It ends when the blocks have enough to evaluate."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pdcut_dask.methods.benders import parameters as tuned
from pdcut_dask.methods.benders.tree.branching import Pseudocosts
from pdcut_dask.methods.benders.tree.candidates import Candidate, Candidates
from pdcut_dask.methods.benders.tree.node_lp import NodeLP
from pdcut_dask.methods.benders.tree.nodes import Errand, Node, OpenNodes
from pdcut_dask.model.arrays import Floats
from pdcut_dask.proof.integers import is_whole


@dataclass
class Outcome:
    nodes: list[Node] = field(default_factory=list)
    """Those that are open now, in place of the ones that were sent."""
    candidates: list[Candidate] = field(default_factory=list)
    leaf: Floats | None = None
    """The `x` of a decision whose LP has to be solved before the search can go on."""
    floor: float = math.inf
    """The least bound of the nodes that were closed."""
    solved: int = 0
    best: tuple[float, Floats] | None = None
    """A better value among the last candidates, and its `x`."""


class Search:
    """All that it keeps is a cache: the open nodes live in the client, and the cuts in the store."""

    def __init__(self, lp: NodeLP, box: Floats, core: Floats) -> None:
        self.lp, self.candidates, self._root = lp, Candidates(lp, box, core), box
        self._pseudocosts = Pseudocosts(box.shape[1])

    def run(self, errand: Errand, new_best: Floats | None) -> Outcome:
        self.candidates.begin(errand, new_best)
        self._errand, self._open = errand, OpenNodes(errand.nodes)
        self._waiting: list[tuple[float, Floats]] = []
        self._outcome = outcome = Outcome(candidates=self.candidates.chosen)
        while self._open and self._open.bound <= errand.others and outcome.leaf is None:
            self._dive(self._open.take(1)[0])
            if outcome.solved >= errand.most_nodes or len(outcome.candidates) >= errand.most_candidates:
                break
        if self._waiting and errand.affords_leaf and outcome.leaf is None and not outcome.candidates:
            outcome.leaf = min(self._waiting, key=lambda each: each[0])[1]
        outcome.nodes += self._open.take()
        return outcome

    def _dive(self, first: Node) -> None:
        """Follow the better child for as long as it stays promising, as that needs few pivots."""
        errand, node = self._errand, first
        origin: tuple[int, int, float] | None = None
        while True:
            box = node.box(self._root)
            bound = node.bound if node.bound >= errand.cutoff else self._solve(node, box)
            if origin:
                self._pseudocosts.note(*origin, min(bound, errand.cutoff) - node.bound)
            gain, node = bound - node.bound, replace(node, bound=max(bound, node.bound))
            if node.bound >= errand.cutoff:
                return self._close(node.bound)
            point = np.clip(self.lp.point(), *box)
            if not len(fractional := np.flatnonzero(~is_whole(point))):
                return self._at_decision(node, box, point, is_first=not origin)
            if not node.depth and self._wants_cuts_at_root(node, gain):
                self.candidates.add_root(point)
                return self._outcome.nodes.append(node)
            if not origin:
                self.candidates.add_fractional()
            self._tighten(box, point, bound)
            variable, upwards = self._pseudocosts.choose(
                self.lp, box, fractional, bound, errand.cutoff - bound
            )
            children = self._children(node, box, variable, below := math.floor(point[variable]))
            self._open.add(children[1 - upwards])
            node, origin = children[upwards], (variable, upwards, abs(below + upwards - point[variable]))
            least = min(self._open.bound, errand.others)
            is_poor = node.bound > least + tuned.DIVING_SHARE * (errand.cutoff - least)
            if is_poor or node.depth > first.depth + 2 * len(point):
                return self._open.add(node)

    def _solve(self, node: Node, box: Floats) -> float:
        errand, lp, share = self._errand, self.lp, tuned.ROUGHLY if node.depth else 0.0
        self._outcome.solved += 1
        bound = lp.solve(box, errand.cutoff, errand.accuracy, share)
        for _ in range(int(node.depth <= tuned.ROUNDING_DEPTH) if node.depth else tuned.ROUNDS_AT_ROOT):
            if bound >= errand.cutoff or is_whole(lp.point()).all() or not lp.round_cuts():
                break
            bound = lp.solve(box, errand.cutoff, errand.accuracy, share)
        return bound

    def _close(self, bound: float) -> None:
        self._outcome.floor = min(self._outcome.floor, bound)

    def _wants_cuts_at_root(self, node: Node, gain: float) -> bool:
        (fewest, most), room = tuned.ROOT_VISITS, min(self._errand.cutoff - node.bound, abs(node.bound))
        allowed = most if gain > tuned.WORTH_A_VISIT * room else fewest
        return self._errand.visits > 0 and self._errand.solved < allowed

    def _at_decision(self, node: Node, box: Floats, point: Floats, is_first: bool) -> None:
        """Being nearly whole closes no node, or a big M could hide its optimum. Only a bound does."""
        decision, outcome = np.round(point), self._outcome
        if (known := self.candidates.settled_at(decision)) is None:
            is_due = not outcome.candidates and (is_first or math.isinf(self._errand.best))
            if not self.candidates.add_decision(decision):
                self._waiting.append((node.bound, x := self.lp.x(decision)))
                outcome.leaf = x if is_due else None
            outcome.nodes.append(node)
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
        """Cut off the values whose reduced cost alone takes them past the best decision."""
        if not math.isfinite(room := self._errand.best - bound + self._errand.accuracy):
            return
        reduced = self.lp.reduced_costs()
        counts = np.abs(reduced) * tuned.LONGEST_REACH > room
        reach = np.floor(room / np.where(counts, np.abs(reduced), 1.0))
        at_lower, at_upper = (
            counts & (reduced > 0) & (point == box[0]),
            counts & (reduced < 0) & (point == box[1]),
        )
        box[1] = np.where(at_lower, np.minimum(box[1], point + reach), box[1])
        box[0] = np.where(at_upper, np.maximum(box[0], point - reach), box[0])
