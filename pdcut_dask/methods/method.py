"""What the driver needs of a decomposition method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any, Protocol

from pdcut_dask.blocks.decomposition import Units
from pdcut_dask.methods.protocol import Graph, Part, Report, Runner, Step
from pdcut_dask.model.history import History
from pdcut_dask.model.options import Options
from pdcut_dask.model.result import Result, Status


class Referee(Protocol):
    """Brings a method's vectors to the final check, and so decides when a run is over."""

    def review(self, iteration: int, step: Step) -> tuple[float, float]:
        """Return the bounds that may be reported after this iteration, in the user's terms."""

    def conclude(self, step: Step) -> Result | None:
        """Return the result if the run is over."""

    def give_up(self, status: Status) -> Result:
        """Return the best point, and the bounds as far as there is time to check them."""


class Method(ABC):
    """Decides what to ask next. It runs in the client."""

    name: str
    options: Options
    parts: list[Part]
    block_names: Sequence[str]
    """The labels of the history's dimension `block`."""
    units: Units
    withholds: bool
    """Whether huge bounds were left out, so that a point counts only once it has been checked."""
    layout: dict[str, Any]
    """The choices that a resumed run has to repeat."""

    @abstractmethod
    def describe(self) -> list[str]:
        """Return the lines that open the log."""

    @abstractmethod
    def new_history(self) -> History: ...

    def arrange_as(self, state: Mapping[str, Any]) -> None:  # noqa: B027
        """Take those choices of a saved run that its history and its facts depend on."""

    def arrange(self, runner: Runner, seconds: float) -> None:
        """Tell the runner the parts, which a method may fit to the workers."""
        runner.assign(self.parts)

    def prepare(self, runner: Runner, seconds: float) -> None:
        """Do what has to come before the next iteration."""
        self.arrange(runner, seconds)
        runner.rebalance(lambda: None)

    @abstractmethod
    def iteration(self) -> Graph: ...

    @abstractmethod
    def absorb(self, reports: list[list[Report]]) -> Step | None:
        """Return what the iteration did, or None if it has to be made again."""

    @abstractmethod
    def referee(self, runner: Runner, patience: Callable[[], float]) -> Referee:
        """`patience` gives the seconds that are left for collecting vectors."""

    @abstractmethod
    def fingerprint(self, runner: Runner, seconds: float) -> str:
        """Return a digest of the problem's blocks, or nothing if they follow from its LP."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """Return what a checkpoint needs besides the facts, in a form that `pack` takes."""

    @abstractmethod
    def restore(self, state: Mapping[str, Any]) -> None: ...

    def version1_units(self) -> Units:
        """Return the units of a checkpoint of version 1, which did not save them."""
        return self.units


def method_named(name: str) -> Any:
    """Each decomposition method of `METHODS` is the class `METHOD` of the folder with its name."""
    return import_module(f"{__package__}.{name}").METHOD
