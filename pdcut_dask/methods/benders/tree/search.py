"""A stretch of the tree search, on the master's worker. It ends when the blocks have enough to evaluate."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pdcut_dask.methods.benders.tree.branching import Pseudocosts
from pdcut_dask.methods.benders.tree.knobs import K
from pdcut_dask.methods.benders.tree.node_lp import NodeLP
from pdcut_dask.methods.benders.tree.nodes import Node, OpenNodes
from pdcut_dask.model.arrays import Floats
from pdcut_dask.proof.integers import is_whole

_NUDGE = K("NUDGE", 1e-3)
_ROUNDS_AT_ROOT, _ROOT_VISITS, _WORTH_A_VISIT = K("RR", 10), K("RV", 50), K("WV", 1e-3)
_ROUNDING_DEPTH = K("RD", 5)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A point at which the blocks are to be evaluated."""

    x: Floats
    decision: Floats | None = None
    """Its integer variables, if they are whole."""


@dataclass(frozen=True, eq=False)
class Errand:
    """What the client asks of a stretch."""

    nodes: Sequence[Node]
    others: float
    """The least bound of the open nodes that were not sent."""
    best: float
    cutoff: float
    accuracy: float
    most_nodes: int
    most_candidates: int
    visits: int
    """How often a decision is evaluated before its continuous links get an LP of their own."""


@dataclass
class Outcome:
    nodes: list[Node] = field(default_factory=list)
    """Those that are open now, in place of the ones that were sent."""
    candidates: list[Candidate] = field(default_factory=list)
    leaf: Candidate | None = None
    """A decision whose LP has to be solved before the search can go on."""
    floor: float = math.inf
    """The least bound of the nodes that were closed."""
    solved: int = 0
    best: tuple[float, Candidate] | None = None


class Search:
    """All that it keeps is a cache: the open nodes live in the client, and the cuts in the store."""

    def __init__(self, lp: NodeLP, box: Floats, core: Floats) -> None:
        """`core` is the `x` towards which a candidate is nudged."""
        self.lp, self.box, self._core = lp, box, core
        self._pseudocosts, self._visits = Pseudocosts(box.shape[1]), Counter[bytes]()
        self._settled: dict[bytes, float] = {}
        self._root_visits = 0

    def settle(self, decision: Floats, bound: float) -> None:
        """Note a lower bound for a decision that no more work would improve."""
        self._settled[_key(decision)] = bound

    def run(self, errand: Errand, near: Floats | None) -> Outcome:
        """`near` is a new best decision, whose neighbours are to be tried."""
        self._errand, self._outcome, self._asked = errand, Outcome(), set[bytes]()
        outcome, self._open = self._outcome, OpenNodes(errand.nodes)
        if near is not None and K("NEAR", 1):
            self._try_neighbours(near)
        while self._open and self._has_room() and self._open.bound <= errand.others:
            self._dive(self._open.take(1)[0])
        outcome.nodes += self._open.take()
        return outcome

    def _has_room(self) -> bool:
        errand, outcome = self._errand, self._outcome
        return outcome.solved < errand.most_nodes and len(outcome.candidates) < errand.most_candidates and not outcome.leaf

    def _dive(self, node: Node) -> None:
        """Follow the better child for as long as it stays promising, as that needs few pivots."""
        errand, first, origin = self._errand, node, None
        while True:
            box = node.box(self.box)
            bound = node.bound if node.bound >= errand.cutoff else self._solve(node, box)
            if origin:
                self._pseudocosts.note(*origin, min(bound, errand.cutoff) - node.bound)
            gain, node = bound - node.bound, replace(node, bound=max(bound, node.bound))
            if node.bound >= errand.cutoff:
                self._outcome.floor = min(self._outcome.floor, node.bound)
                return
            point = np.clip(self.lp.point(), *box)
            if not len(fractional := np.flatnonzero(~is_whole(point))):
                return self._at_decision(node, box, point, is_first=origin is None)
            if not node.depth and self._stays_at_root(node, point, gain):
                return None
            if origin is None and K("FRAC", 0.5) * errand.most_candidates > len(self._outcome.candidates) and errand.visits:
                self._outcome.candidates.append(Candidate(self.lp.x()))
            self._tighten(box, point, bound)
            variable, upwards = self._pseudocosts.choose(self.lp, box, fractional, bound, errand.cutoff - bound)
            children = self._children(node, box, variable, math.floor(point[variable]))
            self._open.add(children[1 - upwards])
            node, origin = children[upwards], (variable, upwards, abs(math.floor(point[variable]) + upwards - point[variable]))
            least = min(self._open.bound, errand.others)
            if node.bound > least + K("DIVE", 0.5) * (errand.cutoff - least) or node.depth > first.depth + 2 * len(point):
                return self._open.add(node)

    def _solve(self, node: Node, box: Floats) -> float:
        errand, lp = self._errand, self.lp
        self._outcome.solved += 1
        bound = lp.solve(box, errand.cutoff, errand.accuracy)
        for _ in range(_ROUNDS_AT_ROOT if not node.depth else int(node.depth <= _ROUNDING_DEPTH or self._outcome.solved % K("EVERY", 10**9) == 0)):
            if bound >= errand.cutoff or is_whole(lp.point()).all() or not lp.round_cuts(self.box):
                break
            bound = lp.solve(box, errand.cutoff, errand.accuracy)
        return bound

    def _stays_at_root(self, node: Node, point: Floats, gain: float) -> bool:
        """Cuts at the root serve the whole tree, so it is evaluated until its bound stops rising."""
        self._root_visits += 1
        room = min(self._errand.cutoff - node.bound, abs(node.bound))
        if self._root_visits > 2 and (gain <= _WORTH_A_VISIT * room or self._root_visits > _ROOT_VISITS):
            return False
        if not self._errand.visits:
            return False
        x = self.lp.x()
        self._outcome.candidates += [Candidate(x), Candidate(x + K("INOUT", 0.1) * (self._core - x))]
        for threshold in (1e-6, 0.2, 0.5):
            self._try(np.clip(np.ceil(point - threshold), *self.box))
        self._outcome.nodes.append(node)
        return True

    def _at_decision(self, node: Node, box: Floats, point: Floats, is_first: bool) -> None:
        """No tolerance closes a node: the blocks see the rounded point, and its bound must bear that out."""
        decision = np.round(point) + 0.0
        if (known := self._settled.get(_key(decision))) is None:
            if not self._propose(decision) and not self._outcome.candidates and (is_first or math.isinf(self._errand.best)):
                self._outcome.leaf = Candidate(self.lp.x(decision), decision)
            self._outcome.nodes.append(node)
        elif (box[0] == box[1]).all():
            self._outcome.floor = min(self._outcome.floor, max(known, node.bound))
        else:
            variable = int(np.where(box[0] < box[1], np.abs(point - decision), -1).argmax())
            is_above = point[variable] < decision[variable] or decision[variable] == box[1, variable]
            self._open.add(*self._children(node, box, variable, decision[variable] - is_above))

    def _children(self, node: Node, box: Floats, variable: int, below: float) -> list[Node]:
        lower, upper = box.copy(), box.copy()
        lower[1, variable], upper[0, variable] = below, below + 1
        return [node.within(each, self.box, deeper=True) for each in (lower, upper)]

    def _tighten(self, box: Floats, point: Floats, bound: float) -> None:
        """Cut off the values whose reduced cost alone takes them past the best decision."""
        if not math.isfinite(room := self._errand.best - bound + self._errand.accuracy):
            return
        reduced = self.lp.reduced_costs()
        reach = np.floor(room / np.maximum(np.abs(reduced), 1e-6 * room) + 1e-6)
        reach[reach >= 1e6] = np.inf
        at_lower, at_upper = (reduced > 0) & (point == box[0]), (reduced < 0) & (point == box[1])
        box[1] = np.where(at_lower, np.minimum(box[1], point + reach), box[1])
        box[0] = np.where(at_upper, np.maximum(box[0], point - reach), box[0])

    def _propose(self, decision: Floats) -> bool:
        """Ask for the last optimum's evaluation, unless this decision has had its share of those.

        The first is nudged towards the core. That picks a Pareto-optimal cut among those that are tight.
        """
        if (key := _key(decision)) in self._asked:
            return True
        if self._visits[key] >= self._errand.visits:
            return False
        x, is_nudged = self.lp.x(decision), _NUDGE and not self._visits[key]
        self._asked.add(key)
        self._visits[key] += 1
        if is_nudged:
            self._outcome.candidates.append(Candidate(x + _NUDGE * (self._core - x)))
        if not is_nudged or math.isinf(self._errand.best):
            self._outcome.candidates.append(Candidate(x, decision))
        return True

    def _try(self, decision: Floats) -> None:
        """Evaluate a guess, if the cuts leave it a chance."""
        errand = self._errand
        if _key(decision) not in self._settled and self.lp.solve(np.array([decision, decision]), errand.cutoff, errand.accuracy) < errand.cutoff:
            self._visits[_key(decision)] = max(self._visits[_key(decision)], 1)
            self._propose(decision)

    def _try_neighbours(self, decision: Floats) -> None:
        """Move one variable by a step, first those whose reduced costs promise most."""
        errand = self._errand
        if not errand.visits or math.isinf(self.lp.solve(np.array([decision, decision]), math.inf, errand.accuracy)):
            return
        reduced = self.lp.reduced_costs()
        moved = decision - np.sign(reduced)
        promise = np.abs(reduced) * ((moved >= self.box[0]) & (moved <= self.box[1]))
        for variable in np.argsort(-promise)[: min(np.count_nonzero(promise), 4 * errand.most_candidates)]:
            if 2 * len(self._outcome.candidates) < errand.most_candidates:
                self._try(np.where(np.arange(len(moved)) == variable, moved, decision))


def _key(decision: Floats) -> bytes:
    return (decision + 0.0).tobytes()
