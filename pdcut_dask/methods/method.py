"""The contract between a method and the driver."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, ClassVar, Protocol

import numpy as np

from pdcut_dask.blocks.decomposition import Units
from pdcut_dask.blocks.scaling import Relaxation
from pdcut_dask.blocks.shape import Shape
from pdcut_dask.methods.checkpoint import Checkpoint
from pdcut_dask.methods.protocol import Call, Demand, Graph, Report, Runner
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.history import History
from pdcut_dask.model.options import METHODS, Options
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Result, Status
from pdcut_dask.proof.answer import Answer
from pdcut_dask.proof.rejections import Rejected


@dataclass(frozen=True)
class Estimate:
    """How long a method expects to take. Only the order of the estimates matters."""

    seconds: float = math.inf
    """Infinite if it declines."""
    reason: str = ""


@dataclass(frozen=True)
class Attempt:
    """One try at a problem. After a failure, the route decides whether there is another."""

    method: str
    relaxation: Relaxation = field(default_factory=Relaxation)
    saved: Checkpoint | None = None
    budget: float = math.inf
    """The seconds that another method would take. One that finds that it needs more raises TooSlow."""
    in_one_shard: bool = False
    races: bool = False
    """Whether the simplex method runs beside it."""
    is_cold: bool = False
    """Whether it goes without the user's start."""


@dataclass
class Step:
    """What one iteration did, in the user's units."""

    reports: list[list[Report]]
    x: Floats = field(default_factory=lambda: np.zeros(0))
    p: Floats = field(default_factory=lambda: np.zeros(0))
    loads: Floats | None = None
    """A row for each of LOADS, and a column for each block. By default each task is a block."""
    block_parts: Ints | None = None
    """The part that holds each block."""
    figures: dict[str, Any] = field(default_factory=dict)
    """More for the history."""


@dataclass(frozen=True)
class Claim:
    """Vectors for the check. With an unproved status, they are to prove bounds alone."""

    status: Status
    answer: Answer
    backs: Collection[str] = ()
    """Which of the method's `bounds` rest on them: "duals", "point", or both."""
    is_trial: bool = False
    """Whether the method can go on even if the vectors show that its relaxation will not do."""
    polish: bool = True
    is_basic: bool = False
    """Whether they are those of a basis of the simplex method."""
    block_costs: Callable[[], Floats | None] = lambda: None
    """After the check, gives each listed block's cost, if its values have stayed on the workers."""


@dataclass(frozen=True)
class Judgement:
    """What the check made of a claim. It is true if the claim has passed."""

    result: Result | None = None
    rejection: Rejected | None = None
    is_conclusive: bool = False
    """Whether it settles the user's problem. The LP of one integer decision does not."""

    def __bool__(self) -> bool:
        return self.result is not None


class Driver(Protocol):
    """What a method may ask for. A call that would pass a limit of the run raises Stopped."""

    shape: Shape
    options: Options
    attempt: Attempt
    start: Result | None
    runner: Runner
    """There is one once the method has connected."""
    iteration: int
    needs_leeway: bool
    """Whether a ray has shown that the rows miss each other by less than their tolerance."""

    def seconds_left(self) -> float:
        """Past the limit, there are a few more for collecting vectors."""

    def in_time(self, work: Callable[[], Any]) -> Any:
        """Do work in the client that looks at no clock."""

    def extensive_form(self) -> Problem:
        """Return the problem as one LP in the client."""

    def connect(self, demand: Demand) -> None: ...

    def ask(self, calls: Sequence[Call]) -> list[Any]:
        """Run tasks that are no iteration, and return their answers."""

    def iterate(self, graph: Graph) -> list[list[Report]]: ...

    def expect(self, seconds: float, is_sure: bool = False) -> None:
        """Say how much longer it will take. In a race, this may wait for the rival, or end the attempt."""

    def record(self, step: Step) -> None:
        """Count an iteration, for the history, the log and the checkpoint."""

    def check(self, claim: Claim) -> Judgement: ...

    def doubt(self, side: str) -> None:
        """Take back the method's bound on this side, "duals" or "point"."""

    def close_search(self, incumbent: Judgement | None) -> Judgement:
        """Conclude a finished search over integers, from the optimum of its incumbent's LP, if any."""


class Method(ABC):
    """Decides what to ask next. It runs in the client, and never decides a status."""

    name: ClassVar[str]
    blocks, linking = 1, 0
    """The figures for the result."""
    withholds = has_border = is_warm = False
    """Whether huge bounds are left out, the LP lies in several shards, and a start may have led it astray."""
    is_interior = False
    """Whether its optimum lies inside the optimal face, and is not quite on any bound."""
    units: Units | None = None
    """Those of its facts and its state, if a resumed run may have others."""

    def __init__(self, driver: Driver) -> None:
        self.driver, self.options = driver, driver.options
        self.layout: dict[str, Any] = {}
        """The choices that a resumed run has to repeat."""

    @classmethod
    def of(cls, driver: Driver) -> Method:
        """Return the form of the method that suits the problem."""
        return cls(driver)

    @staticmethod
    def estimate(shape: Shape, options: Options, to_beat: float) -> Estimate:
        """It builds no solver, and need not look closely if it cannot beat so many seconds."""
        return Estimate()

    @staticmethod
    def count_blocks(given: int) -> int:
        """Return how many blocks it makes of these, and so how many workers it can use."""
        return given

    @abstractmethod
    def start(self) -> History:
        """Connect, hand out the problem, and return an empty history with the labels of the run."""

    @abstractmethod
    def run(self) -> Judgement | str:
        """The main loop. Return a conclusive judgement, or why there is none."""

    def clean(self, seconds: float) -> Result | None:
        """After a proved interior optimum, return a checked one that is on its bounds, or None."""
        return None

    def salvage(self) -> None:  # noqa: B027
        """Have the best vectors checked, as the run ends unproved."""

    def bounds(self) -> tuple[float, float]:
        """Return the lower and upper bound that it vouches for without a check."""
        return -math.inf, math.inf

    def fingerprint(self) -> str:
        """Return a digest of whatever its state depends on, besides the problem's `lp`. It is asked often."""
        return ""

    def state(self) -> dict[str, Any]:
        """Return what a checkpoint needs besides the facts, in a form that `pack` takes."""
        return {}

    def restore(self, saved: Checkpoint) -> None:  # noqa: B027
        """Take up the state, after `start`."""


def method_named(name: str) -> type[Method]:
    return import_module(METHODS[name]).METHOD
