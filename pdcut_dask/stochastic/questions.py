"""What a decision costs, what knowledge is worth, and how good a sample's decision is."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, Unpack

import numpy as np

from pdcut_dask.api import SolveOptions
from pdcut_dask.blocks.variation import BOUNDS
from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.block import block
from pdcut_dask.model.breakdown import by_block
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.lp import LP, if_any
from pdcut_dask.model.objective import scaled
from pdcut_dask.model.options import require_count
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.result import Result
from pdcut_dask.stochastic.appraiser import added
from pdcut_dask.stochastic.decision import as_decision, is_decision
from pdcut_dask.stochastic.outcome import Interval, Outcome, margin, require_share
from pdcut_dask.stochastic.rewrites import constant_stage, has_rest
from pdcut_dask.stochastic.sampling import sampler
from pdcut_dask.stochastic.session import Inquiry, require_scenarios, session

logger = logging.getLogger("pdcut_dask")

_LOOSER, _LEAST_TOL = 100, 1e-11
"""A difference of optima is right to so many times `tol` of itself, as far as a solve can be proved."""


def evaluate(problem: Problem, x: Any, **options: Unpack[SolveOptions]) -> Outcome:
    """Return what a first-stage decision costs in each scenario, and on average.

    Parameters
    ----------
    problem
        From an SMPS file, `Problem.from_blocks` or `Problem.from_pyomo`.
    x
        The decision: values in order or by name, such as `result.x`. It must meet the first stage's rows.
    **options
        Those of `solve`.
    """
    require_scenarios("evaluate", problem)
    x = as_decision(x, problem.lp)
    with session("evaluate", problem, options) as own:
        own.take(problem)
        return _outcome(own, problem, problem.lens.undo(x) if problem.lens else x)


def evpi(problem: Problem, **options: Unpack[SolveOptions]) -> float:
    """Return the expected value of perfect information: the gain from knowing the scenario beforehand.

    Parameters
    ----------
    problem
        It needs two stages, and scenarios with probabilities.
    **options
        Those of `solve`.
    """
    require_scenarios("evpi", problem, two_stages=True)
    first = problem.lp

    def gain(own: Inquiry, best: float) -> float:
        weights, share = own.weights(), 1 / own.weights().sum()
        optima = own.optima(replace(first, cost=share * first.cost, quadratic=scaled(first.quadratic, share)))
        return _loss(first, best, float(weights[weights > 0] @ optima[weights > 0]))

    with session("evpi", problem, options) as own:
        own.take(problem)
        own.weights()
        return _difference(own, problem, gain)


def vss(problem: Problem, **options: Unpack[SolveOptions]) -> float:
    """Return the value of the stochastic solution: the loss from planning for the mean scenario alone.

    It is infinite if that plan fails in some scenario.

    Parameters
    ----------
    problem
        It needs two stages, and scenarios of one shape with probabilities.
    **options
        Those of `solve`.
    """
    require_scenarios("vss", problem, two_stages=True)
    with session("vss", problem, options) as own:
        own.take(problem)
        mean = _mean_problem(own, without := _without_offset(problem))

        def loss(own: Inquiry, best: float) -> float:
            choices: dict[str, Any] = {
                "method": "direct",
                "cuts": "exact",
                "feasibility": "l1",
                "scheme": "fast",
            }
            plan = own.solve(mean, "the mean scenario", is_own=True, measure_eps=False, **choices)
            assert plan.x is not None
            return _loss(problem.lp, _outcome(own, without, plan.x.values).mean, best)

        return _difference(own, problem, loss)


def _difference(own: Inquiry, problem: Problem, against: Callable[[Inquiry, float], float]) -> float:
    """`against` compares the optimum, less the offset. If its gap is too wide, all is solved again."""
    best, offset = own.solve(problem, "the problem"), problem.lp.offset
    value = against(own, _objective(best) - offset)
    allowed = _LOOSER * own.tol * max(value, 1.0)
    size = max(abs(_objective(best) - offset), 1.0)
    is_exact = own.are_lps and problem.lp.integer is None and problem.lp.quadratic is None
    if max(best.upper_bound - best.lower_bound, 0.0 if is_exact else own.tol * size) <= allowed:
        return value
    own.tol = min(max(allowed / size / 2, _LEAST_TOL), own.tol)
    try:
        own.take(problem)
        return against(own, _objective(own.solve(_without_offset(problem), "the problem", is_own=True)))
    except RuntimeError:
        logger.warning(
            f"{own.function} may be off by {best.upper_bound - best.lower_bound:.3g}, the optimum's gap."
        )
        return value


def _without_offset(problem: Problem) -> Problem:
    return replace(problem, lp=replace(problem.lp, offset=0.0), lens=None)


def gap_interval(
    path: str | os.PathLike[str] | Callable[..., Any],
    x: Any,
    sample: int = 500,
    repeats: int = 20,
    *,
    confidence: float = 0.95,
    seed: int = 0,
    relax: bool = False,
    names: Any = None,
    first_stage: Sequence[str] | None = None,
    creator_kwargs: Mapping[str, Any] | None = None,
    **options: Unpack[SolveOptions],
) -> Interval:
    """Return `(0, high)`, a confidence interval for how much worse `x` is than the true optimum.

    Each repeat compares `x` with the optimum of a new sample (Mak, Morton and Wood, 1999).

    Parameters
    ----------
    path, relax
        A two-stage program that may have too many scenarios to solve: an SMPS file, or a Pyomo creator.
    x
        The decision, as in `evaluate`.
    sample, repeats
        The scenarios in each sample, and the number of samples.
    confidence, seed
        How often such an interval holds the true gap, and a seed. No sample is that of `read` with it.
    names
        The creator's scenarios to draw from: a list of equally likely ones, or a mapping to probabilities.
        Or a function that makes a name of a random whole number. By default that is `scen` and the number.
    first_stage, creator_kwargs
        As in `Problem.from_pyomo`.
    **options
        Those of `solve`.
    """
    require_count("sample", sample, 1)
    require_count("repeats", repeats, 2)
    require_count("seed", seed, 0)
    require_share("confidence", confidence)
    draw = sampler(path, sample, relax, names, first_stage, creator_kwargs)
    seeds = np.random.SeedSequence(seed).generate_state(repeats, np.uint64).tolist()
    problem, gaps = draw(seeds[0]), np.zeros(repeats)
    require_scenarios("gap_interval", problem, two_stages=True)
    x = as_decision(x, problem.lp)
    with session("gap_interval", problem, options) as own:
        for repeat in range(repeats):
            own.take(problem := _without_offset(draw(seeds[repeat]) if repeat else problem))
            if not (
                is_decision(x, first := problem.lp) and math.isfinite(mean := _outcome(own, problem, x).mean)
            ):
                return Interval(0.0, math.inf)
            best = own.solve(problem, "a sample", is_own=True)
            gaps[repeat] = _loss(first, mean, best.upper_bound if first.maximize else best.lower_bound)
    return Interval(0.0, max(float(gaps.mean()) + margin(gaps, np.ones(repeats), confidence), 0.0))


def _outcome(own: Inquiry, problem: Problem, x: Floats) -> Outcome:
    first = problem.lp
    costs = own.optima(constant_stage(first, x), is_decided=True)
    certain = first.offset + float(first.cost_terms(x).sum())
    worst, weights = -math.inf if first.maximize else math.inf, own.probabilities
    infeasible = [own.names[at] for at in np.flatnonzero(costs == worst).tolist()]
    if infeasible:
        more = f" and {len(infeasible) - 1:,} more" * (len(infeasible) > 1)
        logger.warning(f"The decision is infeasible in the scenario {infeasible[0]!r}{more}.")
        mean = worst
    else:
        mean = certain + float(costs.sum() if weights is None else weights[weights > 0] @ costs[weights > 0])
    return Outcome(mean, by_block(certain + costs, own.names, weights, "cost"), infeasible, problem.stages)


def _mean_problem(own: Inquiry, problem: Problem) -> Problem:
    """Return the problem with one scenario, whose every number is the mean of that number."""
    total, scenario, layouts = float(own.weights().sum()), 0, []
    for sketch in own.sketches:
        extra = has_rest(sketch.col_names)
        sizes = sketch.rows - extra, len(sketch.cost) - extra
        layouts.append(
            [
                sizes,
                [] if sketch.integer is None else np.flatnonzero(sketch.integer).tolist(),
                *(
                    names and names[:size]
                    for names, size in zip((sketch.row_names, sketch.col_names), sizes, strict=True)
                ),
            ]
        )
        if layouts[-1] != layouts[0]:
            cause = (
                f"{own.names[scenario]!r} has other rows or columns than {own.names[0]!r}, or another order"
            )
            raise InputError(f"vss needs a mean scenario, but {cause}")
        scenario += sketch.count
    mean = {name: array / total for name, array in reduce(added, own.ask("sums")).items()}
    one = block(
        *(mean[name] for name in ("cost", "A", "B", *BOUNDS)), probability=total, quadratic=mean["quadratic"]
    )
    one = replace(one, integer=if_any(np.isin(np.arange(one.columns), layouts[0][1])))
    return Problem(problem.lp, f"{problem.name}, mean scenario", block_names=["mean"], blocks=[one])


def _objective(result: Result) -> float:
    assert result.objective is not None
    return result.objective


def _loss(first: LP, value: float, better: float) -> float:
    return max(float(better - value if first.maximize else value - better), 0.0)
