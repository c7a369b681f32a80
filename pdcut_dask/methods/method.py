"""What the decomposition methods have in common: their outline, and turning solutions into a result."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdcut_dask.methods.holder import Request, Share
from pdcut_dask.methods.protocol import Call, Graph, Part, Report, Runner, Step
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.errors import Stopped
from pdcut_dask.model.options import Options
from pdcut_dask.model.result import Result, Status
from pdcut_dask.structure.check import Vectors
from pdcut_dask.structure.decomposition import Decomposition, Piece
from pdcut_dask.structure.verdict import Rejected


@dataclass(frozen=True, eq=False)
class Solution:
    """A primal or dual vector of the whole LP, or a ray, as a share for each part."""

    value: float
    shares: Sequence[Share]


class Repeats:
    """Notices when a method asks what it has just asked."""

    def __init__(self) -> None:
        self._recent: deque[Floats] = deque(maxlen=8)

    def include(self, question: Floats) -> bool:
        seen = any(np.allclose(question, before, rtol=1e-11, atol=1e-11) for before in self._recent)
        self._recent.append(question)
        return seen


class Method(ABC):
    """Decides what to ask next. It runs in the client, and holds nothing but small vectors."""

    name: str
    parts: list[Part]
    """In the order of their blocks, the root first."""
    block_names: Sequence[str]
    """The labels of the history's dimension `block`."""

    def __init__(self, decomposition: Decomposition, options: Options) -> None:
        self.decomposition, self.options = decomposition, options
        self.edition = 0
        """Counts the times that the masters were to be rebuilt."""
        self.afresh = False

    @property
    @abstractmethod
    def lower(self) -> float: ...

    @property
    @abstractmethod
    def upper(self) -> float: ...

    def arrange(self, runner: Runner, seconds: float) -> None:
        """Tell the runner the parts, which a method may fit to the workers."""
        runner.assign(self.parts)

    def prepare(self, runner: Runner, seconds: float) -> None:
        """Do what has to come before the next iteration."""
        self.arrange(runner, seconds)

    @abstractmethod
    def iteration(self) -> Graph: ...

    @abstractmethod
    def absorb(self, reports: list[list[Report]]) -> Step: ...

    def start_afresh(self) -> None:
        """Rebuild the masters from the store and take their next bounds, even if those are worse."""
        self.edition, self.afresh = self.edition + 1, True

    @abstractmethod
    def proof(self, claim: Status) -> dict[str, Solution | None]:
        """Return the solutions that the claim rests on, by their names in `Request`."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """Return what a checkpoint needs besides the facts, in a form that `pack` takes."""

    @abstractmethod
    def restore(self, state: Mapping[str, Any]) -> None: ...

    def ask_all(
        self, runner: Runner, seconds: float, step: str, arguments: Sequence[tuple[Any, ...]]
    ) -> list[Any]:
        """Call one step of every part, side by side."""
        calls = [
            Call(index, f"{step}_{part.name}", step, arguments[index])
            for index, part in enumerate(self.parts)
        ]
        (reports,) = runner.run([calls], 0, seconds)
        if any(report.stopped for report in reports):
            raise Stopped
        return [report.answer for report in reports]

    def conclude(self, claim: Status, runner: Runner, seconds: float) -> Result:
        """Collect and check the vectors that prove the claim; for an unproved one, the best point."""
        wanted = self.proof(claim)
        shared, pieces = self._collect(runner, seconds, wanted, 1.0)
        if self.decomposition.intake.audits and claim in (Status.INFEASIBLE, Status.UNBOUNDED):
            # The parts check a ray at its final scale, which none of them knows alone.
            owners = [shared, *(piece.vectors for piece in pieces)]
            rays = [ray for own in owners for ray in (own.dual_ray, own.primal_ray) if ray is not None]
            shared, pieces = self._collect(
                runner, seconds, wanted, 1 / (np.abs(np.concatenate(rays)).max(initial=0) or 1)
            )
        return self.decomposition.judge(claim, shared, pieces, self.options.tol)

    def _collect(
        self, runner: Runner, seconds: float, wanted: Mapping[str, Solution | None], ray_scale: float
    ) -> tuple[Vectors, list[Piece]]:
        requests = [
            Request(ray_scale, **{name: found.shares[part] for name, found in wanted.items() if found})
            for part in range(len(self.parts))
        ]
        pieces = self.ask_all(runner, seconds, "answer", [(request,) for request in requests])
        if None in pieces:
            raise Rejected("a vector of the answer could not be recovered")
        point, ray = requests[0].point, requests[0].primal_ray
        shared = Vectors(
            point.question if point else None, primal_ray=ray_scale * ray.question if ray else None
        )
        return shared, pieces
