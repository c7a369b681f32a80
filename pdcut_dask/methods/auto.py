"""What `auto` chooses, and why."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pdcut_dask.blocks.shape import Shape
from pdcut_dask.methods.method import Estimate, method_named
from pdcut_dask.model.options import METHODS, Options

_NEVER_MIND = 3.0
"""A method that has begun does not hand over to save fewer seconds."""
_MOST_TO_RACE = 2_000_000
"""On more non-zeros, HiGHS's presolve alone would take the client seconds and a gigabyte."""
_MOST_CURVED_FOR_HIGHS = 300
"""With more columns, its dense reduced Hessian can take longer than the kernels take to load."""


@dataclass(frozen=True)
class Choice:
    method: str
    reason: str
    budget: float
    races: bool
    """Both are as in `Attempt`."""


def choose(shape: Shape, options: Options, checkpoint: bool = False, without: str = "") -> Choice:
    """Ask each method for its estimate, the quickest to give first."""
    asks_for_iterations = checkpoint or options.about_cuts or options.max_iterations
    if shape.is_curved:
        is_small = shape.columns <= _MOST_CURVED_FOR_HIGHS and not (shape.is_lazy or asks_for_iterations)
        if without == "barrier" or (is_small and without != "direct"):
            return Choice("direct", "HiGHS's active-set method suits a small QP", math.inf, False)
        return Choice("barrier", "the objective is quadratic", math.inf, False)
    left_out = {without, "direct" * bool(asks_for_iterations), "barrier" * bool(options.about_cuts)}
    estimates: dict[str, Estimate] = {}
    for name in reversed(METHODS):
        if name not in left_out:
            to_beat = min((estimate.seconds for estimate in estimates.values()), default=math.inf)
            estimates[name] = method_named(name).estimate(shape, options, to_beat)
    best = min(estimates, key=lambda name: estimates[name].seconds)
    # HiGHS has no reason of its own: it is chosen for that of the first method to decline.
    reason = estimates[best].reason or next(filter(None, (each.reason for each in estimates.values())), "")
    if options.about_cuts:
        reason = f"the option {options.about_cuts[0]} asks for cuts, and {reason}"
    elif asks_for_iterations and best != "barrier":
        reason = f"the options ask for iterations, which direct has not, and {reason}"
    by_simplex = estimates.get("direct", Estimate()).seconds
    races = best == "barrier" and by_simplex < math.inf and shape.entries <= _MOST_TO_RACE
    return Choice(best, reason, max(by_simplex, _NEVER_MIND), races)
