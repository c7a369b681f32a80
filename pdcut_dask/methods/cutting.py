"""What the cutting-plane methods have in common: their outline, and turning solutions into a result."""

from __future__ import annotations

import time
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdcut_dask.blocks.decomposition import Decomposition, Piece, Polishings, Units, digest
from pdcut_dask.blocks.members import is_lazy
from pdcut_dask.blocks.split import Split
from pdcut_dask.methods.block_solver import Request, Share
from pdcut_dask.methods.method import Method, Referee
from pdcut_dask.methods.protocol import Call, Runner, answers_to, ask_all
from pdcut_dask.methods.referee import CutReferee
from pdcut_dask.model.arrays import Floats, Ints, Packed
from pdcut_dask.model.duality import homogeneous
from pdcut_dask.model.history import History
from pdcut_dask.model.options import Options
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Result, Status
from pdcut_dask.proof.check import Context, Vectors
from pdcut_dask.proof.verdict import Rejected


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


class CuttingMethod(Method):
    """It holds nothing but small vectors. Its `parts` are in the order of their blocks, the root first."""

    def __init__(self, decomposition: Decomposition, options: Options) -> None:
        self.decomposition, self.options = decomposition, options
        self.units, self.withholds, self.layout = (
            decomposition.units,
            decomposition.withholds,
            decomposition.layout,
        )
        self.edition = 0
        """Counts the times that the masters were to be rebuilt."""
        self.afresh = False

    @staticmethod
    @abstractmethod
    def split(problem: Problem, options: Options) -> Split:
        """Cut a whole LP into the blocks that suit this method."""

    @classmethod
    def of(cls, decomposition: Decomposition, options: Options) -> CuttingMethod:
        """Return the form of the method that suits these links."""
        return cls(decomposition, options)

    @staticmethod
    def count_blocks(given: int) -> int:
        """Return how many blocks it makes of these, and so how many workers it can use."""
        return given

    @staticmethod
    def row_blocks(split: Split) -> tuple[Ints, Sequence[str]]:
        """Return each row's block and the blocks' names, as the user should hear of them."""
        return split.layout["rows"], split.block_names

    @property
    @abstractmethod
    def lower(self) -> float: ...

    @property
    @abstractmethod
    def upper(self) -> float: ...

    @property
    def links_in_words(self) -> str:
        count = len(self.decomposition.linking)
        return f"{count:,} linking variable{'s' * (count != 1)}"

    def new_history(self) -> History:
        return History(self.decomposition.link_names, self.block_names)

    def referee(self, runner: Runner, patience: Callable[[], float]) -> Referee:
        return CutReferee(self, runner, patience)

    def fingerprint(self, runner: Runner, seconds: float) -> str:
        if self.layout:
            return ""
        blocks = [self.decomposition.root, *self.decomposition.blocks]
        if is_lazy(blocks):
            digests = [block for part in ask_all(runner, self.parts, seconds, "digests") for block in part]
        else:
            digests = [digest(block) for block in blocks]
        return digest(np.frombuffer("".join(digests).encode(), np.uint8))

    def version1_units(self) -> Units:
        return self.decomposition.version1_units()

    @abstractmethod
    def start_from(self, x: Floats, bases: Packed | None) -> None:
        """Begin at this `x`, in the user's units. No bound rests on it, nor on the scenarios' bases."""

    def scaled(self, x: Floats) -> Floats:
        linking = self.decomposition.linking
        return np.clip(x / self.units.links, linking.lower, linking.upper)

    def start_afresh(self) -> None:
        """Rebuild the masters from the store and take their next bounds, even if those are worse."""
        self.edition, self.afresh = self.edition + 1, True

    @abstractmethod
    def solutions(self) -> dict[str, Solution | None]:
        """Return the best of each kind so far, by their names in `Request`."""

    def conclude(
        self,
        claim: Status,
        wanted: Mapping[str, Solution],
        runner: Runner,
        seconds: float,
        fixed: Decomposition | None = None,
    ) -> Result:
        """Collect the vectors of these solutions, and check what they prove of the problem, or of `fixed`."""
        linking, wanted = self.decomposition.linking, dict(wanted)
        for name in wanted.keys() & {"point", "primal_ray"}:
            bounds = linking.lower, linking.upper
            x = np.clip(
                wanted[name].shares[0].question, *(bounds if name == "point" else map(homogeneous, bounds))
            )
            wanted[name] = Solution(
                wanted[name].value, [Share(share.mix, x) for share in wanted[name].shares]
            )
        requests = [
            Request(**{name: found.shares[part] for name, found in wanted.items()})
            for part in range(len(self.parts))
        ]
        point, ray = requests[0].point, requests[0].primal_ray
        shared = Vectors(point.question if point else None, primal_ray=ray.question if ray else None)
        parts = _Answers(self, runner, time.monotonic() + seconds, requests)
        result = (fixed or self.decomposition).judge(claim, shared, parts, self.options.tol)
        widths = {None if table is None else table.shape[1] for table in parts.bases}
        if len(widths) == 1 and None not in widths:
            result._bases = np.concatenate([table for table in parts.bases if table is not None])
        return result


@dataclass
class _Answers:
    method: CuttingMethod
    runner: Runner
    deadline: float
    requests: Sequence[Request]
    bases: Sequence[Packed | None] = ()

    def pieces(
        self, ray_scale: float = 1.0, polishings: Polishings = (), context: Context | None = None
    ) -> list[Piece]:
        found: list[list[Piece]] = [[] for _ in self.requests]
        while unfinished := [part for part, own in enumerate(found) if not (own and own[-1].is_last)]:
            portions = self._ask(
                unfinished, "answer", ray_scale, polishings, context, len(found[unfinished[0]])
            )
            for part, piece in zip(unfinished, portions, strict=True):
                found[part].append(piece)
        pieces = [piece for own in found for piece in own]
        self.bases = [table for piece in pieces for table in piece.bases]
        return pieces

    def on_links(self, ray_scale: float, polishings: Polishings, links: Ints) -> list[Floats]:
        return self._ask(range(len(self.requests)), "on_links", ray_scale, polishings, links)

    def _ask(self, parts: Iterable[int], step: str, *arguments: Any) -> list[Any]:
        names = [part.name for part in self.method.parts]
        calls = [
            Call(part, f"{step}_{names[part]}", step, (self.requests[part], *arguments)) for part in parts
        ]
        answers = answers_to(self.runner, calls, self.deadline - time.monotonic())
        if any(answer is None for answer in answers):
            raise Rejected("a vector of the answer could not be recovered")
        return answers
