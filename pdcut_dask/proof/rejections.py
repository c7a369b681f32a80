"""The reasons for which the check turns vectors down."""

from __future__ import annotations

from pdcut_dask.model.result import Result


class Rejected(Exception):
    """The vectors do not prove what was claimed. The message says why."""


class PointRejected(Rejected):
    """The point is not feasible, so the bound that rests on it may be false."""


class DualsRejected(Rejected):
    """The multipliers are not dual feasible, so the bound that rests on them may be false."""


class HugeBoundBinds(PointRejected):
    """The point or the ray breaks a bound that looked like a stand-in for infinity."""


class Unpolished(Rejected):
    """Faint reduced costs spoil the multipliers or the ray, as they do when they meet huge bounds."""


class BarelyInfeasible(Rejected):
    """The ray is sound, but a point that misses each row by this `share` of its tolerance might defeat it."""

    def __init__(self, margin: float, share: float) -> None:
        super().__init__(f"the rows contradict each other by {margin:.1e}, which is within their tolerance")
        self.share = share


class GapOpen(Rejected):
    """Both vectors are feasible, and prove no more than the bounds of `partial`."""

    def __init__(self, partial: Result) -> None:
        super().__init__(f"the solution has a duality gap of {partial.gap:.1e}")
        self.partial = partial


class Lost(Rejected):
    def __init__(self) -> None:
        super().__init__("a vector of the answer could not be recovered")
