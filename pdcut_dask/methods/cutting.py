"""What the cutting-plane methods have in common: their blocks, and their way to the check."""

from __future__ import annotations

import logging
import math
from abc import abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pdcut_dask.blocks.decomposition import Decomposition, Intake, Units, digest
from pdcut_dask.blocks.given import GivenBlocks, take_in
from pdcut_dask.blocks.integers import inner_count
from pdcut_dask.blocks.locating import locate_in_rows
from pdcut_dask.blocks.scaling import Survey
from pdcut_dask.blocks.split import Split, split_as_before
from pdcut_dask.blocks.variation import as_read
from pdcut_dask.methods.block_solver import Delivery, Request, Share, joined_bases
from pdcut_dask.methods.checkpoint import Checkpoint, in_units
from pdcut_dask.methods.method import Claim, Driver, Judgement, Method
from pdcut_dask.methods.protocol import Call, Demand, Part, calls_to
from pdcut_dask.model.arrays import Floats, Ints, Packed
from pdcut_dask.model.duality import homogeneous
from pdcut_dask.model.history import History
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Status
from pdcut_dask.proof.answer import Amendments, Piece
from pdcut_dask.proof.check import Context
from pdcut_dask.proof.rejections import Lost

logger = logging.getLogger("pdcut_dask")


@dataclass(frozen=True, eq=False)
class Solution:
    """A primal or dual vector of the whole LP, or a ray, as a share for each part."""

    value: float
    shares: Sequence[Share]


def allowed_gap(units: Units, tol: float, value: float) -> float:
    """Return the gap near this value, in a method's units, that the user sees as a relative one of `tol`."""
    size = abs(units.offset + units.value * value) if math.isfinite(value) else 0.0
    return tol * max(1.0, size) / abs(units.value)


class CuttingMethod(Method):
    """It holds nothing but small vectors. Its `parts` are in the order of their blocks, the root first."""

    decomposition: Decomposition
    parts: list[Part]
    block_names: Sequence[str]
    """The labels of the history's dimension `block`."""
    units: Units

    def __init__(self, driver: Driver) -> None:
        super().__init__(driver)
        self.edition, self.afresh = 0, False
        """Counts the times that the masters were to be rebuilt, and says whether that is to come."""
        self._next_check, self._checked_upper = 1, math.inf

    @abstractmethod
    def split(self, problem: Problem) -> Split:
        """Cut a whole LP into the blocks that suit this method."""

    @abstractmethod
    def set_up(self) -> None:
        """Make the parts and the first question, and describe the run in the log."""

    @abstractmethod
    def start_from(self, x: Floats, bases: Packed | None) -> None:
        """Begin at this `x`, in the method's units. No bound rests on it, nor on the scenarios' bases."""

    @abstractmethod
    def take_up(self, state: Mapping[str, Any]) -> None: ...

    @abstractmethod
    def solutions(self) -> dict[str, Solution | None]:
        """Return the best of each kind so far, by their names in `Request`."""

    @property
    @abstractmethod
    def lower(self) -> float: ...

    @property
    @abstractmethod
    def upper(self) -> float: ...

    @staticmethod
    def row_blocks(split: Split) -> tuple[Ints, Sequence[str]]:
        """Return each row's block and the blocks' names, as the user should hear of them."""
        return split.layout["rows"], split.block_names

    @property
    def links_in_words(self) -> str:
        return f"{self.linking:,} linking variable{'s' * (self.linking != 1)}"

    def start(self) -> History:
        driver = self.driver
        given = self.decomposition = self._decomposed()
        self.units, self.withholds, self.layout = given.units, given.withholds, given.layout
        self.blocks, self.linking = self.count_blocks(len(given.block_names)), len(given.linking)
        driver.connect(Demand(self.blocks))
        self.set_up()
        if (start := driver.start) and start.col_value is not None and not driver.attempt.saved:
            logger.info("Start    from the point of an earlier result")
            x = given.links_at(start.col_value) / self.units.links
            self.start_from(np.clip(x, given.linking.lower, given.linking.upper), start._bases)
        return History(given.link_names, self.block_names)

    def bounds(self) -> tuple[float, float]:
        """It prices its own residuals. But a point found without the huge bounds may break one."""
        return self.units.bounds(min(self.lower, self.upper), math.inf if self.withholds else self.upper)

    def check_withheld_point(self) -> None:
        """The gaps between these checks grow, so that they cost little."""
        iteration = self.driver.iteration + 1
        if self.withholds and self.upper != self._checked_upper and iteration >= self._next_check:
            self._next_check, self._checked_upper = 1 + iteration * 3 // 2, self.upper
            self.check(Status.ITERATION_LIMIT, self.solutions_of("point"), is_trial=True)

    def salvage(self) -> None:
        for name, bound in (("point", self.upper), ("duals", self.lower)):
            if math.isfinite(bound):
                self.check(Status.ITERATION_LIMIT, self.solutions_of(name), [name], is_trial=True)

    def fingerprint(self) -> str:
        return self._fingerprint

    def restore(self, saved: Checkpoint) -> None:
        self.take_up(self.converted(saved).state)

    def converted(self, saved: Checkpoint) -> Checkpoint:
        """Give the store the saved facts, and return the checkpoint in this run's units."""
        saved = in_units(saved, saved.units or self.decomposition.version1_units(), self.units)
        self.driver.runner.add_facts(saved.facts)
        return saved

    def start_afresh(self) -> None:
        """Rebuild the masters from the store and take their next bounds, even if those are worse."""
        self.edition, self.afresh = self.edition + 1, True

    def solutions_of(self, *names: str) -> dict[str, Solution]:
        return {name: found for name, found in self.solutions().items() if name in names and found}

    def check(
        self,
        status: Status,
        wanted: Mapping[str, Solution],
        backs: Collection[str] = (),
        *,
        is_trial: bool = False,
        of: Decomposition | None = None,
    ) -> Judgement:
        """Ask the driver what these solutions prove of the problem, or `of` one with fixed integers."""
        given, wanted = of or self.decomposition, dict(wanted)
        for name in wanted.keys() & {"point", "primal_ray"}:
            bounds, shares = (given.linking.lower, given.linking.upper), wanted[name].shares
            x = np.clip(shares[0].question, *(bounds if name == "point" else map(homogeneous, bounds)))
            wanted[name] = replace(wanted[name], shares=[Share(share.mix, x) for share in shares])
        requests = [
            Request(**{name: found.shares[part] for name, found in wanted.items()})
            for part in range(len(self.parts))
        ]
        parts = _PartsOfCuts(self, requests)
        claim = Claim(status, given.answer(parts), backs, is_trial, block_costs=lambda: parts.costs)
        try:
            judgement = self.driver.check(claim)
        except Lost as rejection:
            return Judgement(rejection=rejection)
        if result := judgement.result:
            result._bases = joined_bases(parts.bases)
            if isinstance(given, Split) and not self.driver.shape.problem.block_names:
                locate_in_rows(result, given.lp, *self.row_blocks(given))
        return judgement

    def _decomposed(self) -> Decomposition:
        driver, shape, problem = self.driver, self.driver.shape, self.driver.shape.problem
        saved, relaxation = driver.attempt.saved, driver.attempt.relaxation
        if problem.blocks and not inner_count(problem.blocks):
            intake = Intake(problem.lp.columns)
            surveys = shape.surveys or [
                driver.in_time(lambda: Survey(take_in(problem.blocks, intake), intake.width))
            ]
            return GivenBlocks(problem, surveys, relaxation)
        whole = driver.extensive_form()
        if saved:
            return driver.in_time(lambda: split_as_before(whole, saved.layout_for(whole.lp), relaxation))
        return driver.in_time(lambda: self.split(whole))

    @cached_property
    def _fingerprint(self) -> str:
        if self.layout:
            return ""
        if self.driver.shape.is_lazy:
            digests = [block for part in self.driver.ask(calls_to(self.parts, "digests")) for block in part]
        else:
            digests = [
                digest(block) for block in (self.decomposition.root, *as_read(self.decomposition.blocks))
            ]
        return digest(np.frombuffer("".join(digests).encode(), np.uint8))


@dataclass
class _PartsOfCuts:
    method: CuttingMethod
    requests: Sequence[Request]
    bases: Sequence[Packed | None] = ()
    costs: Floats | None = None

    def pieces(self, amendments: Amendments, context: Context | None) -> list[Piece]:
        found: list[list[Delivery]] = [[] for _ in self.requests]
        while unfinished := [part for part, own in enumerate(found) if not (own and own[-1].is_last)]:
            deliveries = self._ask(unfinished, "answer", amendments, context, len(found[unfinished[0]]))
            for part, delivery in zip(unfinished, deliveries, strict=True):
                found[part].append(delivery)
        self.bases = [table for own in found for delivery in own for table in delivery.bases]
        costs = [delivery.costs for own in found for delivery in own if delivery.costs is not None]
        self.costs = np.concatenate(costs)[1:] if costs else None  # The first is the root's.
        return [delivery.piece for own in found for delivery in own]

    def on_links(self, amendments: Amendments, links: Ints) -> Floats:
        return np.sum(self._ask(range(len(self.requests)), "on_links", amendments, links), axis=0)

    def _ask(self, parts: Iterable[int], step: str, *arguments: Any) -> list[Any]:
        names = [part.name for part in self.method.parts]
        calls = [
            Call(part, f"{step}_{names[part]}", step, (self.requests[part], *arguments)) for part in parts
        ]
        answers = self.method.driver.ask(calls)
        if any(answer is None for answer in answers):
            raise Lost
        return answers
